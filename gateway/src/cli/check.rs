//! `check`: validates a policy without serving it.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use crate::{policy, state};

#[derive(clap::Args)]
#[command(after_help = "Example:
  a2a-gateway check -c a2a-policy")]
pub struct Args {
    /// A policy file, or a folder whose *.yaml and *.yml files merge
    #[arg(short, long, value_name = "PATH", env = "A2A_CONFIG")]
    config: PathBuf,
}

pub fn run(args: Args) -> super::Outcome {
    let loaded = policy::load(&args.config)?;
    for warning in &loaded.warnings {
        eprintln!(
            "{}",
            policy::Problem { message: format!("warning: {}", warning.message), ..warning.clone() }
        );
    }
    state::check(&loaded)?;

    let policy = &loaded.policy;
    let counts = [
        (policy.listeners.len(), "listener"),
        (policy.agents.len(), "agent"),
        (policy.routes.len(), "route"),
        (policy.access.as_ref().map_or(0, Vec::len), "access rule"),
        (policy.rate_limits.len(), "rate limit"),
        (loaded.warnings.len(), "warning"),
    ];
    let counts = counts.map(|(count, noun)| format!("{count} {noun}{}", if count == 1 { "" } else { "s" }));
    writeln!(io::stdout(), "{} is valid: {}", args.config.display(), counts.join(", "))?;
    let of_agents = policy.agents.iter().flat_map(|(name, agent)| agent.summary(name));
    for line in policy.summary().into_iter().chain(of_agents) {
        writeln!(io::stdout(), "  {line}")?;
    }
    Ok(())
}
