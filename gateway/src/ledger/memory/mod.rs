//! The store that lives and dies with the process.

mod answers;
mod eviction;
mod messages;
mod ownerships;
mod packed;
mod places;
mod table;

#[cfg(test)]
mod tests;

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use async_trait::async_trait;
use parking_lot::Mutex;

use self::{
    messages::Messages,
    ownerships::Ownerships,
    table::{Entry, Table},
};
use super::{
    Charge, ClaimRequest, IdKind, MessageKey, Ownership, Record, Store, Ticket, Usage, store::Claimed,
};
use crate::{
    base::{
        clock,
        refusal::{Reason, Refusal},
    },
    policy::{Dedup, Tasks},
};

/// Busy shards sweep themselves as they fill. The rest are swept once in this many calls of `tidy`.
const SWEEP_ROUNDS: usize = 30;

pub struct Memory {
    messages: Messages,
    ownerships: Arc<Ownerships>,
    round: AtomicUsize,
    /// One listing at a time, since each reads the whole table.
    listing: tokio::sync::Mutex<()>,
}

impl Memory {
    pub fn new(dedup: &Dedup, tasks: &Tasks) -> Self {
        Self {
            messages: Messages::new(dedup),
            ownerships: Arc::new(Ownerships::new(tasks)),
            round: AtomicUsize::new(0),
            listing: tokio::sync::Mutex::default(),
        }
    }
}

#[async_trait]
impl Store for Memory {
    async fn claim(&self, request: &ClaimRequest<'_>) -> Result<Claimed, Refusal> {
        request.charges.iter().try_for_each(Charge::take_locally)?;
        self.messages.claim(request)
    }

    async fn update(&self, claim: Ticket, record: &Record, ownerships: &[Ownership]) -> Result<(), Refusal> {
        let now = now();
        self.ownerships.record_owners(ownerships, now);
        self.messages.update(claim.key, record, now);
        Ok(())
    }

    async fn release(&self, claim: Ticket) -> Result<(), Refusal> {
        self.messages.release(claim.key);
        Ok(())
    }

    async fn record(&self, key: MessageKey) -> Result<Option<Record>, Refusal> {
        Ok(self.messages.record(key))
    }

    async fn siblings(&self, key: MessageKey) -> Result<Vec<MessageKey>, Refusal> {
        Ok(self.messages.siblings(key))
    }

    async fn record_owners(&self, ownerships: &[Ownership]) -> Result<(), Refusal> {
        self.ownerships.record_owners(ownerships, now());
        Ok(())
    }

    async fn reserve(&self, ownership: &Ownership) -> Result<Vec<Ownership>, Refusal> {
        Ok(self.ownerships.reserve(ownership))
    }

    async fn ownerships(&self, kind: IdKind, id: &str) -> Result<Vec<Ownership>, Refusal> {
        Ok(self.ownerships.find(kind, id))
    }

    async fn tasks_of(&self, owner: &str, most: usize) -> Result<Vec<Ownership>, Refusal> {
        let _turn = self.listing.lock().await;
        let (ownerships, owner) = (self.ownerships.clone(), owner.to_owned());
        let listed = tokio::task::spawn_blocking(move || ownerships.tasks_of(&owner, most)).await;
        listed.map_err(|error| Reason::StoreUnavailable.because(format!("cannot list tasks: {error}")))
    }

    fn tidy(&self) {
        let (round, now) = (self.round.fetch_add(1, Relaxed) % SWEEP_ROUNDS, now());
        sweep(self.messages.shards(), round, self.messages.oldest(now));
        sweep(self.ownerships.shards(), round, self.ownerships.oldest(now));
        if round == 0 {
            self.messages.answers.expire(self.messages.oldest(now));
        }
    }

    fn usage(&self) -> Usage {
        let (messages, message_bytes) = measure(self.messages.shards());
        let (ownerships, ownership_bytes) = measure(self.ownerships.shards());
        Usage {
            messages: Some(messages),
            ownerships: Some(ownerships),
            bytes: Some(message_bytes + ownership_bytes + self.messages.answers.bytes()),
            window: self.messages.window(),
            is_up: true,
        }
    }
}

fn sweep<E: Entry>(shards: &[Mutex<Table<E>>], round: usize, oldest: u32) {
    shards.iter().skip(round).step_by(SWEEP_ROUNDS).for_each(|shard| shard.lock().expire(oldest));
}

/// Entries and bytes.
fn measure<E: Entry>(shards: &[Mutex<Table<E>>]) -> (u64, u64) {
    shards.iter().map(Mutex::lock).fold((0, 0), |(entries, bytes), shard| {
        (entries + shard.entries().len() as u64, bytes + shard.bytes() as u64)
    })
}

fn now() -> u32 {
    u32::try_from(clock::unix_seconds()).unwrap_or(u32::MAX)
}

fn whole_seconds(span: Duration) -> u32 {
    u32::try_from(span.as_millis().div_ceil(1000)).unwrap_or(u32::MAX)
}
