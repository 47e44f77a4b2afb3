//! Which fault comes when. The load is let out in batches, so that each fault meets traffic on any machine.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use e2e::{Relay, Signal};
use fastrand::Rng;

use crate::load::Load;
use crate::rig::{MORTAL_REPLICAS, Rig};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    KillNode,
    StopNode,
    KillReplica,
    ResetClients,
    ResetReplica,
    ResetRedis,
    Reload,
}

/// Returns how often each fault came.
pub async fn run(rig: &mut Rig, load: &Load, faults: u32, mut rng: Rng) -> Result<BTreeMap<Fault, u32>> {
    use Fault::*;
    let (mut deck, mut injected) = (Vec::new(), BTreeMap::new());
    for _ in 0..faults {
        // Dealt from a deck, so that a short run has every kind too.
        if deck.is_empty() {
            deck = vec![KillNode, KillNode, StopNode, KillReplica, ResetClients, ResetReplica, Reload];
            deck.extend(rig.to_redis.as_ref().map(|_| ResetRedis));
            rng.shuffle(&mut deck);
        }
        let fault = deck.swap_remove(0);
        let (node, downtime) = (rng.usize(..rig.nodes.len()), Duration::from_millis(rng.u64(..300)));
        let batch = load.messages / faults;
        load.release(batch, rng.u32(batch / 4..batch / 2)).await;
        match fault {
            KillNode => rig.restart_node(node, Signal::KILL, downtime).await?,
            StopNode => rig.restart_node(node, Signal::TERM, downtime).await?,
            KillReplica => rig.restart_replica(rng.usize(..MORTAL_REPLICAS), downtime).await,
            ResetClients => rig.nodes[node].from_clients.reset(),
            ResetReplica => rig.to_replica.reset(),
            ResetRedis => rig.to_redis.iter().for_each(Relay::reset),
            Reload => rig.reload().await,
        }
        *injected.entry(fault).or_default() += 1;
    }
    load.release(load.messages, 0).await;
    Ok(injected)
}
