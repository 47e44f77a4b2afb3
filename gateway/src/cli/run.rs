//! `run`: serves a policy.

use std::path::PathBuf;

use crate::{node, policy, telemetry};

#[derive(clap::Args)]
pub struct Args {
    /// A policy file, or a folder whose *.yaml and *.yml files merge
    #[arg(short, long, value_name = "PATH", env = "A2A_CONFIG")]
    config: PathBuf,
}

pub fn run(args: Args) -> super::Outcome {
    let loaded = policy::load(&args.config)?;
    telemetry::init_logging();
    node::serve(loaded, Some(&args.config), |_, urls| {
        tracing::info!(gateway = urls.gateway, admin = urls.admin, "ready")
    })
}
