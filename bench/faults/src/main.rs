//! The fault run. docs/at-most-once.md has its method.

mod chaos;
mod idle;
mod judge;
mod load;
mod rig;
mod seen;

use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::{Parser, ValueEnum, value_parser};
use fastrand::Rng;
use futures_util::FutureExt;
use tokio::signal::unix::{SignalKind, signal};

use crate::judge::Verdict;
use crate::load::Load;
use crate::rig::{Rig, Setup};

/// The control has only to be caught, which takes few messages.
const CONTROL_MESSAGES: u32 = 500;

/// Sends messages through gateways that are being broken, and checks that none ran twice.
///
/// It runs a2a-gateway and merchant from $A2A_BIN_DIR and redis-server from the PATH, all on loopback.
#[derive(Parser)]
struct Options {
    /// The parts to run
    #[arg(value_enum, default_values = ["redis", "disk", "control", "idle"])]
    parts: Vec<Part>,
    /// Fixes the order of faults and each message's retries, though not their timing
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Messages for each store
    #[arg(long, default_value_t = 100_000, value_parser = value_parser!(u32).range(100..))]
    messages: u32,
    /// Faults for each store, spread evenly over its messages
    #[arg(long, default_value_t = 100)]
    faults: u32,
    /// Messages under way at once
    #[arg(long, default_value_t = 64, value_parser = value_parser!(u32).range(1..=1000))]
    clients: u32,
    /// Sends near the agent's keep-alive timeout
    #[arg(long, default_value_t = 20_000, value_parser = value_parser!(u32).range(500..))]
    idle_sends: u32,
    /// That timeout. It must be well above the stalls of a busy machine, as real ones are
    #[arg(long, default_value = "500ms", value_parser = humantime::parse_duration)]
    keep_alive: Duration,
    /// Fail if the whole run takes longer
    #[arg(long, default_value = "30m", value_parser = humantime::parse_duration)]
    limit: Duration,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Three nodes on Redis
    Redis,
    /// One node on disk
    Disk,
    /// One node with deduplication and task privacy off, which must be caught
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
    let &Options { seed, messages, faults, .. } = options;
    println!("seed {seed}");
    for part in &options.parts {
        let started = Instant::now();
        match part {
            Part::Redis => storm(options, Setup::Redis, messages, faults).await?.check()?,
            Part::Disk => storm(options, Setup::Disk, messages, faults).await?.check()?,
            Part::Control => {
                let verdict = storm(options, Setup::Unprotected, CONTROL_MESSAGES, faults.min(5)).await?;
                let is_caught = verdict.ran_twice > 0 && verdict.leaks > 0;
                match verdict.check() {
                    Err(failure) if is_caught => println!("  caught, as it must be: {failure}"),
                    _ => bail!("the control was not caught, so the other parts prove nothing"),
                }
            }
            Part::Idle => idle::run(options.idle_sends, options.keep_alive, seed).await?,
        }
        println!("  passed in {:.0?}", started.elapsed());
    }
    Ok(())
}

async fn storm(options: &Options, setup: Setup, messages: u32, faults: u32) -> Result<Verdict> {
    ensure!(faults <= messages / 20, "--faults can be {} at most for {messages} messages", messages / 20);
    println!("\n{setup}");
    let mut rig = Rig::start(setup).await?;
    let load = Load::new(&rig.urls(), messages, options.seed);
    let (_, injected) = tokio::try_join!(
        load.run(options.clients).map(Ok),
        chaos::run(&mut rig, &load, faults, Rng::with_seed(options.seed)),
    )?;
    load.revisit_tasks(options.clients).await;
    let verdict = Verdict::new(&load.into_history(), &rig.executions()?);
    let injected: Vec<_> = injected.iter().map(|(fault, count)| format!("{fault:?} {count}")).collect();
    print!("  faults: {}\n{verdict}", injected.join(", "));
    Ok(verdict)
}
