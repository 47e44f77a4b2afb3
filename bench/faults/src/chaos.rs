//! Which fault comes when. The load is let out in batches, so that each fault meets traffic on any machine.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use e2e::Signal;
use fastrand::Rng;
use tokio::time::sleep;

use crate::clients::{Load, Plan};
use crate::rig::{Entry, Merchant, Place, Rig};
use crate::setup::{Flaw, Setup};
use crate::wait::patiently;

const PAUSE: Duration = Duration::from_millis(10);
/// How long replication is cut before a master dies, unless clients succeed meanwhile.
const LAG: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    KillNode,
    StopNode,
    KillMerchant,
    KillBehindEnvoy,
    KillBehindNginx,
    KillGrpc,
    KillGrpcBehindEnvoy,
    ReuseIds,
    ResetClients,
    ResetMerchant,
    ResetGrpc,
    ResetRedis,
    KillRedis,
    FailOver,
    Reload,
}

#[derive(Default)]
pub struct Injected {
    pub counts: BTreeMap<Fault, usize>,
    /// The messages that a merchant was holding when it was killed or cut off.
    pub cut_short: Vec<(Fault, usize)>,
    /// How often an id's old owner asked for it while another caller's message was running under it.
    pub asks_by_old_owners: usize,
}

pub struct Chaos<'a> {
    rig: &'a mut Rig,
    load: &'a Load,
    setup: &'a Setup,
    rng: Rng,
    injected: Injected,
}

impl<'a> Chaos<'a> {
    pub fn new(rig: &'a mut Rig, load: &'a Load, setup: &'a Setup, seed: u64) -> Self {
        Self { rig, load, setup, rng: Rng::with_seed(seed), injected: Injected::default() }
    }

    pub async fn run(mut self, messages: usize, faults: usize) -> Result<Injected> {
        let (mut deck, batch) = (Vec::new(), messages / (faults + 1));
        for turn in 0..faults {
            // Dealt from a deck, so that a short run has every kind too.
            if deck.is_empty() {
                deck = self.setup.deck();
                self.rng.shuffle(&mut deck);
            }
            let fault = deck.swap_remove(0);
            self.load.release_up_to((turn + 1) * batch);
            self.load.await_begun(turn * batch + self.rng.usize(batch / 4..batch / 2)).await;

            let first = self.load.begun();
            self.upgrade((turn + 1) * self.rig.nodes.len() / faults).await?;
            self.inject(fault).await?;
            self.load.suspect(first);
            *self.injected.counts.entry(fault).or_default() += 1;
        }
        self.load.release_up_to(messages);
        self.load.close().await;
        Ok(self.injected)
    }

    async fn inject(&mut self, fault: Fault) -> Result<()> {
        let (node, downtime) =
            (self.rng.usize(..self.rig.nodes.len()), Duration::from_millis(self.rng.u64(..300)));
        match fault {
            Fault::KillNode => self.rig.nodes[node].restart(Signal::KILL, downtime).await?,
            Fault::StopNode => self.rig.nodes[node].restart(Signal::TERM, downtime).await?,
            Fault::KillMerchant => self.rig.merchant(Place::Direct)?.restart(downtime).await?,
            Fault::KillBehindEnvoy => self.kill_mid_call(fault, Place::Envoy, downtime).await?,
            Fault::KillBehindNginx => self.kill_mid_call(fault, Place::Nginx, downtime).await?,
            Fault::KillGrpc => self.kill_mid_call(fault, Place::GrpcDirect, downtime).await?,
            Fault::KillGrpcBehindEnvoy => self.kill_mid_call(fault, Place::GrpcEnvoy, downtime).await?,
            Fault::ReuseIds => {
                let place = Place::Counter(self.rng.u8(..2));
                while !self.reuse_ids(place, downtime).await? {}
            }
            Fault::ResetClients => self.load.doors[node].reset(),
            Fault::ResetMerchant => self.rig.merchant(Place::Relayed)?.reset_connections()?,
            Fault::ResetGrpc => {
                let merchant = self.catch_mid_call(fault, Place::GrpcRelayed).await?;
                merchant.reset_connections()?;
                merchant.let_go()?;
            }
            Fault::ResetRedis => self.rig.store.append_only()?.relay.reset(),
            Fault::KillRedis => self.rig.store.append_only()?.server.restart(downtime).await?,
            Fault::FailOver => self.fail_over().await?,
            Fault::Reload => self.rig.reload().await?,
        }
        Ok(())
    }

    /// Gives the first `count` nodes the current binary, where they lack it.
    async fn upgrade(&mut self, count: usize) -> Result<()> {
        for (node, door) in self.rig.nodes.iter_mut().zip(&self.load.doors).take(count) {
            if node.old_binary.take().is_some() {
                node.stop(Signal::TERM).await?;
                door.is_upgraded.set(true);
                node.start().await?;
            }
        }
        Ok(())
    }

    async fn kill_mid_call(&mut self, fault: Fault, place: Place, downtime: Duration) -> Result<()> {
        self.catch_mid_call(fault, place).await?.restart(downtime).await
    }

    /// A stream has its status and its task before the fault, so only a plain send is left in doubt.
    async fn catch_mid_call(&mut self, fault: Fault, place: Place) -> Result<&mut Merchant> {
        let held = self.hold(place, |run| !Plan::is_stream(run.message)).await?;
        self.injected.cut_short.push((fault, held.message));
        self.rig.merchant(place)
    }

    /// Restarts a merchant that counts its ids. While it runs a plain send, of which the gateway has seen no
    /// id yet, the id's old owner asks for it. Returns whether that came about.
    async fn reuse_ids(&mut self, place: Place, downtime: Duration) -> Result<bool> {
        const ENOUGH: usize = 12;
        let load = self.load;
        let life = self.rig.merchant(place)?.life()?;
        let mut old = Vec::new();
        let fill = async {
            let mut log = life.runs()?;
            while old.len() < ENOUGH {
                load.feed().await;
                old.extend(log.by_ref().take(200).collect::<Result<Vec<_>>>()?);
            }
            Ok(())
        };
        patiently("messages to reach a merchant that counts", fill).await?;
        self.rig.merchant(place)?.restart(downtime).await?;

        let before = |run: &Entry| old.iter().find(|old| old.task == run.task);
        let suits = |run: &Entry| {
            !Plan::is_stream(run.message) && before(run).is_none_or(|old| old.caller != run.caller)
        };
        let held = self.hold(place, suits).await?;
        let mut has_asked = false;
        if let Some(old) = before(&held) {
            has_asked = load.ask_in_every_way(old.message).await;
        }
        self.injected.asks_by_old_owners += usize::from(has_asked);
        self.rig.merchant(place)?.let_go()?;
        Ok(has_asked)
    }

    /// Returns a message that suits, which the merchant has logged and is still holding.
    async fn hold(&mut self, place: Place, suits: impl Fn(&Entry) -> bool) -> Result<Entry> {
        let (merchant, load) = (self.rig.merchant(place)?, self.load);
        let search = async {
            loop {
                let (mut log, mut held) = (merchant.hold()?, Vec::new());
                while held.is_empty() {
                    load.feed().await;
                    held = log.by_ref().collect::<Result<_>>()?;
                }
                if let Some(run) = held.into_iter().find(&suits) {
                    return Ok(run);
                }
                // The gateway sends new messages to the least busy replica.
                merchant.let_go()?;
                sleep(PAUSE).await;
            }
        };
        patiently(&format!("a message to reach the merchant at {place:?}"), search).await
    }

    /// On loopback, replicas are never behind. So replication is cut first, as it is when a master's host fails.
    async fn fail_over(&mut self) -> Result<()> {
        let (group, load) = (self.rig.store.sentinel()?, self.load);
        // The control must not escape because a busy machine got nothing done in that time.
        let lag = if self.setup.has(Flaw::Unreplicated) { LAG * 8 } else { LAG };
        let master = group.cut_replication().await?;
        let (cut, first) = (Instant::now(), load.begun());
        while cut.elapsed() < lag && load.succeeded_from(first) < 5 {
            load.feed().await;
        }
        load.suspect(first);
        group.replace(master).await
    }
}
