//! This gateway as the others see it: its heartbeat, its running claims, and the writes that it still owes.

use std::{
    collections::VecDeque,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use foldhash::HashMap;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::time::sleep;

use super::{
    format::Author,
    link::{Fault, Lane, Link},
    steps::{self, SCRIPT, Step, Steps},
    upgrade::Upgrade,
    watch::Watch,
};
use crate::ledger::{MessageKey, Ticket};

const HEARTBEAT: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(200);
const MOST_OWED_BYTES: usize = 64 << 20;
/// Only tries while Redis seemed up count, so an outage of any length uses none.
const MOST_TRIES: u8 = 10;
pub const BATCH: usize = 256;

pub struct Node {
    pub link: Link,
    pub steps: Steps,
    pub upgrade: Upgrade,
    pub watch: Watch,
    id: AtomicU64,
    /// By token.
    running: [Mutex<HashMap<u64, Running>>; 64],
    owed: Mutex<Owed>,
    /// A write that would have ended a claim was dropped.
    has_defaulted: AtomicBool,
}

struct Running {
    key: MessageKey,
    /// The id of this node in its record.
    node: u64,
    /// When its record's life was last set.
    since: Instant,
}

#[derive(Default)]
struct Owed {
    debts: VecDeque<Debt>,
    bytes: usize,
}

struct Debt {
    steps: Vec<Step>,
    ends_claim: bool,
    tries: u8,
}

impl Node {
    pub fn new(link: Link, steps: Steps) -> Self {
        Self {
            link,
            watch: Watch::new(&steps),
            steps,
            upgrade: Upgrade::default(),
            id: AtomicU64::new(random_id()),
            running: std::array::from_fn(|_| Mutex::default()),
            owed: Mutex::default(),
            has_defaulted: AtomicBool::new(false),
        }
    }

    pub fn id(&self) -> u64 {
        self.id.load(Relaxed)
    }

    pub fn author(&self, token: u64) -> Author {
        Author { node: self.id(), token }
    }

    pub fn start(&self, claim: Ticket, author: Author) {
        let running = Running { key: claim.key, node: author.node, since: Instant::now() };
        self.shard(claim).lock().insert(claim.token, running);
    }

    pub fn finish(&self, claim: Ticket) {
        self.shard(claim).lock().remove(&claim.token);
    }

    /// Runs the steps in the background, as soon as Redis lets it.
    pub fn owe(&self, steps: Vec<Step>, ends_claim: bool) {
        if !steps.is_empty() {
            self.enqueue(Debt { steps, ends_claim, tries: 0 });
        }
    }

    /// Ends an outage, but only once this node reads as alive and knows what Redis has lost.
    pub async fn revive(&self) -> Result<(), Fault> {
        self.link.locate().await?;
        self.upgrade.learn(&self.link, &self.steps).await;
        for step in [self.steps.beat(self.id()), self.steps.probe(self.link.probe_key())] {
            self.link.attempt(Lane::Plain, &SCRIPT, &steps::command(&[step])).await?;
        }
        // A marker that cannot be read is no outage: each claim will name that cause.
        if self.watch.look(&self.link).await == Err(Fault::Down) {
            return Err(Fault::Down);
        }
        self.link.count_as_up();
        Ok(())
    }

    /// Never returns. The loops are apart so that nothing delays a heartbeat.
    pub async fn keep_up(&self) {
        tokio::join!(self.beat(), self.renew(), self.repay(), self.keep_watch(), self.link.follow_masters());
    }

    async fn beat(&self) {
        let mut last = Instant::now();
        loop {
            sleep(RETRY).await;
            if !self.link.is_up() {
                let _ = self.revive().await;
            } else if last.elapsed() >= HEARTBEAT {
                last = Instant::now();
                // Under a new id, the claims whose end it gave up or Redis lost become unknown. `renew` moves the
                // running ones to that id, and late updates still count.
                let has_defaulted = self.has_defaulted.swap(false, Relaxed);
                let id = if self.watch.take_new_master() || has_defaulted { random_id() } else { self.id() };
                let _ = steps::run_one(&self.link, self.steps.beat(id)).await;
                self.id.store(id, Relaxed);
                if has_defaulted {
                    tracing::warn!("writes to Redis were given up: their messages' outcomes become unknown");
                }
            }
        }
    }

    async fn keep_watch(&self) {
        loop {
            sleep(RETRY).await;
            if self.link.is_up() && self.watch.is_due(&self.link) {
                let _ = self.watch.look(&self.link).await;
            }
        }
    }

    async fn renew(&self) {
        loop {
            sleep(HEARTBEAT).await;
            for shard in &self.running {
                let node = self.id();
                let is_due = |it: &Running| it.node != node || it.since.elapsed() >= self.steps.window / 4;
                let due: Vec<_> = shard
                    .lock()
                    .iter()
                    .filter(|(_, running)| is_due(running))
                    .map(|(token, running)| (*token, running.key))
                    .collect();
                for batch in due.chunks(BATCH) {
                    let renewals: Vec<_> = batch
                        .iter()
                        .flat_map(|&(token, key)| self.steps.renew(key, Author { node, token }))
                        .collect();
                    if steps::run(&self.link, &renewals).await.is_ok() {
                        let mut shard = shard.lock();
                        for (token, _) in batch {
                            shard.entry(*token).and_modify(|it| (it.node, it.since) = (node, Instant::now()));
                        }
                    }
                }
            }
        }
    }

    async fn repay(&self) {
        loop {
            let batch = if self.link.is_up() { self.take_debts() } else { Vec::new() };
            let results = join_all(batch.iter().map(|debt| steps::run(&self.link, &debt.steps))).await;
            let may_go_on = !batch.is_empty() && !results.contains(&Err(Fault::Down));
            for (debt, _) in batch.into_iter().zip(results).filter(|(_, result)| *result == Err(Fault::Down))
            {
                self.enqueue(Debt { tries: debt.tries + 1, ..debt });
            }
            if !may_go_on {
                sleep(RETRY).await;
            }
        }
    }

    /// Few enough to be written within the timeout.
    fn take_debts(&self) -> Vec<Debt> {
        let (mut owed, mut batch, mut bytes) = (self.owed.lock(), Vec::new(), 0);
        while bytes < 64 << 10
            && let Some(debt) = owed.debts.pop_front()
        {
            bytes += steps::size(&debt.steps);
            batch.push(debt);
        }
        owed.bytes -= bytes;
        batch
    }

    /// Ownerships alone may fill only half of the queue.
    fn enqueue(&self, debt: Debt) {
        let (mut owed, size) = (self.owed.lock(), steps::size(&debt.steps));
        let room = if debt.ends_claim { MOST_OWED_BYTES } else { MOST_OWED_BYTES / 2 };
        if debt.tries < MOST_TRIES && owed.bytes + size <= room {
            owed.bytes += size;
            owed.debts.push_back(debt);
        } else if debt.ends_claim {
            self.has_defaulted.store(true, Relaxed);
        }
    }

    fn shard(&self, claim: Ticket) -> &Mutex<HashMap<u64, Running>> {
        &self.running[usize::from(claim.key.digest[0]) % self.running.len()]
    }
}

/// std seeds this from the system. `fastrand` seeds from the clock, which two nodes may share.
fn random_id() -> u64 {
    std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0_u8)
}

/// Never zero, which is the token of the memory store's tickets.
pub fn new_token() -> u64 {
    random_id().max(1)
}
