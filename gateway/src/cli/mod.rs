//! The command line.

mod agents;
mod certs;
mod check;
mod completions;
mod explain;
mod grpc;
mod init;
mod input;
mod run;
mod sample;
mod schema;
mod sign;
mod token;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use clap::Parser;

type Fallible<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;
pub type Outcome = Fallible<()>;

const EXAMPLES: &str = "Examples:
  a2a-gateway run --agent http://127.0.0.1:9999     front an agent now, with no files
  a2a-gateway init --agent http://127.0.0.1:9999    write a policy with mTLS and a rate limit
  a2a-gateway run -c a2a-policy                     serve that policy
  a2a-gateway help explain                          the options and examples of one command";

/// An edge proxy for A2A agents: each message runs at most once, and each task is seen only by its owner.
#[derive(Parser)]
#[command(name = "a2a-gateway", version, after_help = EXAMPLES)]
enum Command {
    /// Serve a policy, or front agents with no files
    Run(run::Args),
    /// Read agents' cards and write a policy folder with mTLS, an access rule and a rate limit
    Init(init::Args),
    /// Validate a policy, and print every error with its file and line
    Check(check::Args),
    /// Show the route, rule and limits for a request, without sending it
    Explain(explain::Args),
    /// Print the JSON Schema of policy files, for editors
    Schema(schema::Args),
    /// Make a development CA, a server certificate and named client certificates
    Certs(certs::Args),
    /// Print the headers of a signed request, or a signed envelope
    Sign(sign::Args),
    /// Print a development JWT that a policy accepts
    Token(token::Args),
    /// Print a shell's completion script
    Completions(completions::Args),
}

pub fn main() -> ExitCode {
    // Dependencies bring in two providers, and rustls will not choose between them.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    execute(Command::parse()).unwrap_or_else(|error| {
        eprintln!("{error}");
        ExitCode::FAILURE
    })
}

fn execute(command: Command) -> Fallible<ExitCode> {
    match command {
        Command::Run(args) => run::run(args),
        Command::Init(args) => init::run(args),
        Command::Check(args) => check::run(args),
        Command::Explain(args) => return explain::run(args),
        Command::Schema(_) => print(&schema::text()),
        Command::Certs(args) => certs::run(args),
        Command::Sign(args) => sign::run(args),
        Command::Token(args) => token::run(args),
        Command::Completions(args) => completions::run(args),
    }
    .map(|()| ExitCode::SUCCESS)
}

/// A reader that stops early, as `head` does, is no failure.
fn print(text: &str) -> Outcome {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Text from a card or a request must neither start a line nor drive the terminal.
fn one_line(text: &str) -> String {
    text.replace(
        |c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}' | '\u{fffe}' | '\u{ffff}'),
        " ",
    )
}
