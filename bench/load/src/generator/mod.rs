//! The load generator. The first wrong answer ends the run, so a count is a count of right answers.

mod check;
mod client;
mod dial;
mod options;
mod request;

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::timeout;

use client::{Client, Tally};
use dial::Dialer;
pub use options::Options;

/// How long a phase may overrun before the proxy counts as stuck.
const PATIENCE: Duration = Duration::from_secs(60);
/// A run of a fixed number of requests is given this long for each.
const PATIENCE_PER_REQUEST: Duration = Duration::from_millis(100);

pub async fn run(options: Options) -> Result<()> {
    let options = Arc::new(options);
    let clients = timeout(PATIENCE, connect(&options)).await.context("connecting took too long")??;
    let mut clients = run_for(clients, options.warmup, &options).await?;
    for client in &mut clients {
        client.tally = Tally::default();
    }
    println!("{}", json!({"ready": true}));
    io::stdin().read_line(&mut String::new())?;

    let start = Instant::now();
    let clients = match options.requests {
        Some(requests) => run_counted(clients, requests).await?,
        None => run_for(clients, options.seconds.unwrap_or_default(), &options).await?,
    };
    println!("{}", summary(&clients, start.elapsed()));
    io::copy(&mut io::stdin(), &mut io::sink())?;

    each(clients, Duration::ZERO, |mut client| async { client.confirm().await.map(|()| client) }).await?;
    Ok(())
}

async fn connect(options: &Arc<Options>) -> Result<Vec<Client>> {
    let dialer = Dialer::new(options.port, options.certs.as_deref())?;
    let path = options.credentials.display();
    let credentials =
        fs::read_to_string(&options.credentials).with_context(|| format!("cannot read {path}"))?;
    ensure!(!credentials.trim().is_empty(), "{path} is empty");
    let mut clients = Vec::new();
    for credential in credentials.lines().cycle().take(options.connections.get()) {
        clients.push(Client::connect(options.clone(), dialer.clone(), credential).await?);
    }
    Ok(clients)
}

async fn run_counted(clients: Vec<Client>, requests: u64) -> Result<Vec<Client>> {
    let expected = PATIENCE_PER_REQUEST.mul_f64(requests as f64);
    each(clients, expected, |mut client| async move {
        for _ in 0..requests {
            client.send().await?;
        }
        Ok(client)
    })
    .await
}

async fn run_for(clients: Vec<Client>, length: Duration, options: &Options) -> Result<Vec<Client>> {
    if let Some(rate) = options.rate {
        return run_at_rate(clients, length, rate.get()).await;
    }
    let end = Instant::now() + length;
    each(clients, length, |mut client| async move {
        while Instant::now() < end {
            client.send().await?;
        }
        Ok(client)
    })
    .await
}

/// Latency counts from when a request was due, so a stall is charged to every request that it delayed.
async fn run_at_rate(clients: Vec<Client>, length: Duration, rate: u32) -> Result<Vec<Client>> {
    let (queues, schedules): (Vec<_>, Vec<_>) = clients.iter().map(|_| mpsc::unbounded_channel()).unzip();
    // A thread keeps the time, because tokio's timer rounds to milliseconds and would send in bursts.
    thread::spawn(move || {
        let start = Instant::now();
        let count = (length.as_secs_f64() * f64::from(rate)) as u32;
        for (number, queue) in (1..=count).zip(queues.iter().cycle()) {
            let due = start + Duration::from_secs(number.into()) / rate;
            thread::sleep(due.saturating_duration_since(Instant::now()));
            if queue.send(due).is_err() {
                return;
            }
        }
    });
    each(clients.into_iter().zip(schedules), length, |(mut client, mut schedule)| async move {
        while let Some(due) = schedule.recv().await {
            client.send().await?;
            client.tally.latencies.push(due.elapsed());
        }
        Ok(client)
    })
    .await
}

/// Runs `work` on all `items` at once.
async fn each<T, F>(
    items: impl IntoIterator<Item = T>,
    expected: Duration,
    work: impl FnMut(T) -> F,
) -> Result<Vec<Client>>
where
    F: Future<Output = Result<Client>> + Send + 'static,
{
    let mut tasks: JoinSet<_> = items.into_iter().map(work).collect();
    let finish = async {
        let mut clients = Vec::new();
        while let Some(client) = tasks.join_next().await {
            clients.push(client??);
        }
        Ok(clients)
    };
    timeout(expected + PATIENCE, finish).await.context("some requests were never answered")?
}

fn summary(clients: &[Client], elapsed: Duration) -> Value {
    let total = |count: fn(&Tally) -> u64| clients.iter().map(|client| count(&client.tally)).sum::<u64>();
    let mut summary = json!({
        "seconds": elapsed.as_secs_f64(),
        "requests": total(|tally| tally.requests),
        "replayed": total(|tally| tally.replayed),
        "answer_bytes": total(|tally| tally.answer_bytes),
    });
    let mut latencies: Vec<_> = clients.iter().flat_map(|client| &client.tally.latencies).collect();
    latencies.sort_unstable();
    for (name, per_mille) in [("p50_us", 500), ("p90_us", 900), ("p99_us", 990), ("p999_us", 999)] {
        if let Some(latency) = latencies.get(latencies.len() * per_mille / 1000) {
            summary[name] = json!(latency.as_secs_f64() * 1e6);
        }
    }
    summary
}
