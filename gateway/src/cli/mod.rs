//! The command line.

mod certs;
mod check;
mod run;

use std::process::ExitCode;

use clap::Parser;

pub type Outcome = Result<(), Box<dyn std::error::Error + Send + Sync>>;

/// An edge proxy for A2A agents: each message runs at most once, and each task is seen only by its owner.
#[derive(Parser)]
#[command(name = "a2a-gateway", version)]
enum Command {
    /// Serve a policy
    Run(run::Args),
    /// Validate a policy, and print every error with its file and line
    Check(check::Args),
    /// Make a development CA, a server certificate and named client certificates
    Certs(certs::Args),
}

pub fn main() -> ExitCode {
    // Dependencies bring in two providers, and rustls will not choose between them.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let outcome = match Command::parse() {
        Command::Run(args) => run::run(args),
        Command::Check(args) => check::run(args),
        Command::Certs(args) => certs::run(args),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
