//! Sends that reach an agent just as it closes an idle connection. None is retried, and none may be lost.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Result, ensure};
use e2e::Version::V1;
use e2e::{Client, MockAgent, Policy};
use fastrand::Rng;
use futures_util::future::join_all;
use tokio::time::sleep;

use crate::clients::Seen;

/// Each has one sender, so that its connection idles for just that sender's pause.
const AGENTS: u32 = 100;
/// Enough to show what a plain connection pool loses.
const MOST_DIRECT: u32 = 2000;

pub async fn run(sends: u32, keep_alive: Duration, seed: u64) -> Result<()> {
    println!("\n{AGENTS} agents that close connections after {keep_alive:?} idle");
    let start = |_| MockAgent::named("idler").closing_idle_connections_after(keep_alive).start();
    let agents: Vec<_> = (0..AGENTS).map(start).collect();
    let policy = Policy::default().set("telemetry.access_log", false);
    let policy =
        agents.iter().zip(0..).fold(policy, |policy, (it, n)| policy.endpoint(&format!("a{n}"), &it.url()));
    let gateway = policy.start().await;

    let each = sends.div_ceil(AGENTS);
    let through = (0..AGENTS).map(|n| (gateway.caller("alice"), format!("/a2a/a{n}")));
    let lost = losses(through, each, keep_alive, seed).await;
    let (mut runs, mut distinct, mut connections) = (0, 0, 0);
    for calls in agents.iter().map(MockAgent::calls) {
        runs += calls.len();
        distinct += calls.iter().map(|call| &call.body).collect::<HashSet<_>>().len();
        connections += calls.iter().map(|call| call.peer).collect::<HashSet<_>>().len();
    }
    let sends = (each * AGENTS) as usize;
    println!("{sends:>9} sends\n{runs:>9} runs\n{connections:>9} connections\n{:>9} lost", lost.len());

    let each = each.min(MOST_DIRECT / AGENTS);
    let direct =
        losses(agents.iter().map(|agent| (Client::new(&agent.url()), "/".into())), each, keep_alive, seed)
            .await;
    println!("{:>9} lost of {} by a pooling client with no gateway", direct.len(), each * AGENTS);

    ensure!(lost.is_empty(), "{} sends were lost, the first to: {}", lost.len(), lost[0]);
    ensure!(runs == sends && distinct == sends, "{sends} sends made {runs} runs of {distinct} messages");
    ensure!(connections > sends / 10, "the agents hardly closed a connection, so nothing was tested");
    Ok(())
}

/// What came of each send that did not complete.
async fn losses(
    senders: impl Iterator<Item = (Client, String)>,
    each: u32,
    keep_alive: Duration,
    seed: u64,
) -> Vec<String> {
    let mut rng = Rng::with_seed(seed);
    let send_all = async |(client, path): (Client, String), mut rng: Rng| {
        let mut lost = Vec::new();
        for number in 0..each {
            match client.try_call(&path, &V1.send(&number.to_string())).await {
                Ok(answer) if Seen::of(None, &answer.body).is_done => {}
                Ok(answer) => lost.push(answer.text()),
                Err(error) => lost.push(error.to_string()),
            }
            // The short pauses keep connections in use, as real traffic does.
            let share = if rng.u8(..5) == 0 { rng.f64() } else { 0.95 + rng.f64() / 10.0 };
            sleep(keep_alive.mul_f64(share)).await;
        }
        lost
    };
    join_all(senders.map(|sender| send_all(sender, rng.fork()))).await.concat()
}
