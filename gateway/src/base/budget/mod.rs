//! The memory that all calls on this node may hold at once.
//!
//! What can be asked for again waits a moment for room, and is then refused. Finished work waits as long as it
//! takes, and one lease at a time may overdraw the budget, so that those who wait cannot block each other.

mod offload;
#[cfg(test)]
mod tests;

use std::{
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::{
    select,
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{sleep, timeout},
};

use super::refusal::{Reason, Refusal};

/// Up to this size a body may use all of the budget, so that large ones cannot crowd out ordinary calls.
const SMALL: usize = 64 << 10;
/// Long enough for stalled clients to be cut.
const PATIENCE: Duration = Duration::from_secs(3);
/// Those who wait look again this often, so that giving memory back costs no wake-up.
const POLL: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub struct Budget {
    counts: Arc<Counts>,
}

struct Counts {
    used: AtomicUsize,
    overdrawn: AtomicUsize,
    overdraft: Arc<Semaphore>,
    waiting: Waiters,
}

/// A share of the budget, given back when dropped.
///
/// While it is overdrawn, its holder must not wait for another lease to `insist`.
pub struct Lease {
    budget: Budget,
    limit: usize,
    is_finished_work: bool,
    /// Not counting the overdraft.
    bytes: usize,
    overdraft: Option<OwnedSemaphorePermit>,
}

/// How much of the budget may be in use for a request's body of this size to be taken.
pub fn room_for(bytes: usize, limit: usize) -> usize {
    if bytes <= SMALL { limit } else { limit / 4 * 3 }
}

impl Default for Budget {
    fn default() -> Self {
        let (used, overdrawn, waiting) = Default::default();
        Self { counts: Arc::new(Counts { used, overdrawn, waiting, overdraft: Arc::new(Semaphore::new(1)) }) }
    }
}

impl Budget {
    pub fn lease(&self, limit: usize) -> Lease {
        Lease { budget: self.clone(), limit, is_finished_work: false, bytes: 0, overdraft: None }
    }

    pub fn used(&self) -> usize {
        self.counts.used.load(Relaxed) + self.counts.overdrawn.load(Relaxed)
    }

    /// Someone is waiting for room.
    pub fn is_short(&self) -> bool {
        self.counts.waiting.any()
    }
}

impl Lease {
    /// For the answer to a call that has changed something, which is never refused.
    pub fn for_answer(mut self) -> Self {
        self.is_finished_work = true;
        self
    }

    pub fn size(&self) -> usize {
        self.bytes + self.overdraft.as_ref().map_or(0, |_| self.budget.counts.overdrawn.load(Relaxed))
    }

    /// Takes this size if there is room for it now.
    pub fn resize(&mut self, bytes: usize) -> Result<(), Refusal> {
        if self.fit(bytes) { Ok(()) } else { Err(overloaded()) }
    }

    /// Takes this size, once there is room.
    pub async fn reserve(&mut self, bytes: usize) -> Result<(), Refusal> {
        if self.fit(bytes) {
            return Ok(());
        }
        match (self.is_finished_work, &self.overdraft) {
            (true, _) => Box::pin(self.insist(bytes)).await,
            // Finished work may be waiting for the overdraft.
            (false, Some(_)) => return Err(overloaded()),
            (false, None) => Box::pin(self.wait_briefly(bytes)).await?,
        }
        Ok(())
    }

    /// Takes this size, within the budget or as the overdraft, whichever comes first.
    pub async fn insist(&mut self, bytes: usize) {
        if self.fit(bytes) {
            return;
        }
        let counts = self.budget.counts.clone();
        if self.overdraft.is_none() {
            let turn = pin!(counts.overdraft.clone().acquire_owned());
            self.overdraft = select! {
                biased;
                permit = turn => permit.ok(),
                () = self.until_it_fits(bytes) => return,
            };
        }
        counts.overdrawn.store(bytes - self.bytes, Relaxed);
    }

    /// Ends an overdraft, for a holder that is going to wait for others.
    pub async fn repay(&mut self) -> Result<(), Refusal> {
        self.wait_briefly(self.size()).await
    }

    /// `other` must not be overdrawn.
    pub fn absorb(&mut self, mut other: Self) {
        self.bytes += std::mem::take(&mut other.bytes);
    }

    /// Appends to a body that will be `most` bytes at most. Room is taken as bytes arrive, not as they
    /// are promised, so a client that stalls holds little.
    pub async fn append(&mut self, body: &mut Vec<u8>, chunk: &[u8], most: usize) -> Result<(), Refusal> {
        self.make_room(body, chunk.len(), most).await?;
        body.extend_from_slice(chunk);
        Ok(())
    }

    /// Makes room for at least `more` bytes in such a body.
    pub async fn make_room(&mut self, body: &mut Vec<u8>, more: usize, most: usize) -> Result<(), Refusal> {
        let needed = body.len() + more;
        if needed > body.capacity() {
            let capacity = (body.capacity() * 4).min(most).max(needed);
            self.reserve(self.size() + capacity - body.capacity()).await?;
            body.reserve_exact(capacity - body.len());
        }
        Ok(())
    }

    async fn wait_briefly(&mut self, bytes: usize) -> Result<(), Refusal> {
        if bytes > self.bytes.max(self.room(bytes)) {
            return Err(overloaded());
        }
        timeout(PATIENCE, self.until_it_fits(bytes)).await.map_err(|_| overloaded())
    }

    async fn until_it_fits(&mut self, bytes: usize) {
        let counts = self.budget.counts.clone();
        while !self.fit(bytes) {
            let _waiting = counts.waiting.enter();
            sleep(POLL).await;
        }
    }

    /// Takes all of this size from within the budget, or changes nothing.
    fn fit(&mut self, bytes: usize) -> bool {
        let counts = &self.budget.counts;
        if bytes < self.bytes {
            counts.used.fetch_sub(self.bytes - bytes, Relaxed);
        } else if bytes > self.bytes {
            let (more, room) = (bytes - self.bytes, self.room(bytes));
            let grow = |used: usize| used.checked_add(more).filter(|&total| total <= room);
            if counts.used.fetch_update(Relaxed, Relaxed, grow).is_err() {
                return false;
            }
        }
        self.bytes = bytes;
        if let Some(_permit) = self.overdraft.take() {
            counts.overdrawn.store(0, Relaxed);
        }
        true
    }

    fn room(&self, bytes: usize) -> usize {
        room_for(bytes, self.limit).max(if self.is_finished_work { self.limit / 8 * 7 } else { 0 })
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.fit(0);
    }
}

fn overloaded() -> Refusal {
    let cause = "the gateway holds as many bodies as it may (limits.body_memory)";
    Reason::Overloaded.because(cause).retry_after(Duration::from_secs(1))
}

#[derive(Default)]
struct Waiters(AtomicUsize);

struct Waiting<'a>(&'a Waiters);

impl Waiters {
    fn enter(&self) -> Waiting<'_> {
        self.0.fetch_add(1, Relaxed);
        Waiting(self)
    }

    fn any(&self) -> bool {
        self.0.load(Relaxed) > 0
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Relaxed);
    }
}
