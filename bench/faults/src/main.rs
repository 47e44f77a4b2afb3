//! The fault run. docs/fault-run.md has its method.

mod chaos;
mod clients;
mod idle;
mod judge;
mod rig;
mod setup;
mod wait;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::{Parser, ValueEnum, value_parser};
use futures_util::FutureExt;
use tokio::signal::unix::{SignalKind, signal};

use crate::chaos::Chaos;
use crate::clients::Load;
use crate::judge::Verdict;
use crate::rig::Rig;
use crate::setup::{Flaw, Setup};

/// A control has only to be caught, which takes few messages.
const CONTROL_MESSAGES: usize = 300;

/// Sends messages through gateways that are being broken, and checks that none ran twice.
///
/// It runs a2a-gateway and merchant from $A2A_BIN_DIR, and redis-server, envoy and nginx from the PATH, all on
/// loopback.
#[derive(Parser)]
struct Options {
    /// The parts to run
    #[arg(value_enum, default_values = ["redis", "disk", "control", "idle"])]
    parts: Vec<Part>,
    /// Fixes the order of faults and each message's retries, though not their timing
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Messages for each store. A fault that has not met traffic yet adds a few
    #[arg(long, default_value_t = 1_000_000, value_parser = value_parser!(u32).range(2000..))]
    messages: u32,
    /// Faults for each store, spread evenly over its messages. Every kind comes at least once
    #[arg(long, default_value_t = 100)]
    faults: usize,
    /// Messages under way at once
    #[arg(long, default_value_t = 128, value_parser = value_parser!(u32).range(8..=1000))]
    clients: u32,
    /// Make `redis` a rolling upgrade from this a2a-gateway
    #[arg(long, value_name = "PATH")]
    old_binary: Option<PathBuf>,
    /// Sends near the agent's keep-alive timeout
    #[arg(long, default_value_t = 20_000, value_parser = value_parser!(u32).range(500..))]
    idle_sends: u32,
    /// That timeout. It must be well above the stalls of a busy machine, as real ones are
    #[arg(long, default_value = "500ms", value_parser = humantime::parse_duration)]
    keep_alive: Duration,
    /// Fail if the whole run takes longer
    #[arg(long, default_value = "60m", value_parser = humantime::parse_duration)]
    limit: Duration,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Three nodes: half of the messages on a Redis that is killed, and half through Sentinel failovers
    Redis,
    /// One node on disk
    Disk,
    /// Four unsafe policies, each of which must be caught
    Control,
    /// Agents that close idle connections
    Idle,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let Err(failure) = run_bounded(Options::parse()).await else { return ExitCode::SUCCESS };
    eprintln!("FAILED: {failure:#}");
    ExitCode::FAILURE
}

async fn run_bounded(options: Options) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    // Dropping the run kills its processes.
    tokio::select! {
        ended = tokio::time::timeout(options.limit, run(&options)) => ended.context("--limit is over")?,
        _ = tokio::signal::ctrl_c() => bail!("interrupted"),
        _ = terminate.recv() => bail!("terminated"),
    }
}

async fn run(options: &Options) -> Result<()> {
    if let Some(path) = &options.old_binary {
        ensure!(options.parts.contains(&Part::Redis), "--old-binary needs the part `redis`");
        ensure!(path.is_file(), "--old-binary: {} is not a file", path.display());
    }
    println!("seed {}", options.seed);
    // A broken promise in one storm does not hide what the others would find.
    let mut failures = Vec::new();
    for &part in &options.parts {
        let setups = setups(part, options);
        for setup in &setups {
            println!("\n{setup}");
            failures.extend(report(storm(options, setup, setups.len())).await);
        }
        if part == Part::Idle {
            failures.extend(report(idle::run(options.idle_sends, options.keep_alive, options.seed)).await);
        }
    }
    ensure!(failures.is_empty(), "{}", failures.join("; "));
    Ok(())
}

fn setups(part: Part, options: &Options) -> Vec<Setup> {
    match (part, &options.old_binary) {
        (Part::Redis, Some(old)) => vec![Setup::Upgrade(old.clone())],
        (Part::Redis, None) => vec![Setup::AppendOnly, Setup::Sentinel],
        (Part::Disk, _) => vec![Setup::Disk],
        (Part::Control, _) => {
            [Flaw::Unprotected, Flaw::Trusts503, Flaw::TrustsUnavailable, Flaw::Unreplicated]
                .map(Setup::Control)
                .into()
        }
        (Part::Idle, _) => Vec::new(),
    }
}

/// Returns the failure, if any.
async fn report(work: impl Future<Output = Result<()>>) -> Option<String> {
    let started = Instant::now();
    let failure = work.await.err().map(|failure| format!("{failure:#}"));
    match &failure {
        Some(failure) => println!("  FAILED after {:.0?}: {failure}", started.elapsed()),
        None => println!("  passed in {:.0?}", started.elapsed()),
    }
    failure
}

/// It gets one of so many shares of the messages and faults.
async fn storm(options: &Options, setup: &Setup, shares: usize) -> Result<()> {
    let (messages, faults) = match setup {
        Setup::Control(_) => (CONTROL_MESSAGES, 0),
        _ => ((options.messages as usize).div_ceil(shares), options.faults.div_ceil(shares)),
    };
    let faults = faults.max(setup.deck().len());
    ensure!(faults <= messages / 20, "--faults is too high: each needs 20 messages");

    let mut rig = Rig::start(setup).await?;
    let load = Load::new(&rig.addresses(), setup, options.clients as usize, options.seed);
    let chaos = Chaos::new(&mut rig, &load, setup, options.seed);
    let traffic = async {
        let ((), injected) = tokio::try_join!(load.run().map(Ok), chaos.run(messages, faults))?;
        load.revisit().await;
        anyhow::Ok(injected)
    };
    let injected = tokio::select! {
        injected = traffic => injected?,
        never = load.show_progress() => match never {},
    };

    let verdict = Verdict::new(setup, &load.into_history(), &rig.lives(), &injected)?;
    print!("{verdict}");
    match setup {
        Setup::Control(flaw) => verdict.check_caught(*flaw),
        _ => verdict.check(),
    }
}
