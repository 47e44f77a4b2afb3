//! Where the relay keeps registrations and undelivered notifications: beside the ledger, in the same store.

#[cfg(test)]
mod contract;
mod disk;
mod memory;
mod redis;

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{
    base::refusal::{Reason, Refusal},
    ledger::Backend,
};

/// The first byte of every record.
const VERSION: u8 = 1;
/// One receiver may fill this part of the room for notifications.
const SHARES: usize = 4;
/// What a record costs beyond its bytes.
const OVERHEAD: usize = 256;

pub type Name = [u8; 16];

/// Each method is one atomic step, also between nodes. What it wrote is safe when it returns.
#[async_trait]
pub trait Outbox: Send + Sync {
    /// Keeps the record unless the name has one, and returns the one that it then has.
    async fn register(&self, name: Name, record: Bytes, life: Duration) -> Result<Bytes, Refusal>;

    /// Reading a registration starts its life again.
    async fn registration(&self, name: Name, life: Duration) -> Result<Option<Bytes>, Refusal>;

    async fn unregister(&self, name: Name) -> Result<(), Refusal>;

    /// Adds the record at the end. A queue that was empty is due at once.
    async fn enqueue(&self, queue: QueueId, record: Bytes, room: Room) -> Result<(), Refusal>;

    /// The queues that have been due longest. Nobody else gets them until they are released or `lease` is over.
    async fn take(&self, most: usize, lease: Duration) -> Result<Vec<Turn>, Refusal>;

    async fn first(&self, queue: QueueId) -> Result<Option<Bytes>, Refusal>;

    /// Does nothing if the queue has since been taken again or cleared.
    async fn release(&self, turn: Turn, next: Next) -> Result<(), Refusal>;

    async fn clear(&self, queue: QueueId) -> Result<(), Refusal>;
}

/// The notifications about one task for one webhook.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct QueueId {
    /// Stands for the webhook's origin.
    pub receiver: Name,
    pub line: Name,
}

/// The sole right to deliver from a queue.
#[derive(Debug, Clone, Copy)]
pub struct Turn {
    pub queue: QueueId,
    holder: u64,
}

#[derive(Debug, Clone, Copy)]
pub enum Next {
    /// The first record is done with, and the next is due at once.
    Advance,
    Again(Duration),
}

#[derive(Clone, Copy)]
pub struct Room {
    pub in_queue: usize,
    /// For all queues together.
    pub bytes: usize,
}

enum Full {
    Queue,
    Receiver,
    Outbox,
}

/// `budget` bounds the registrations of a store that holds them in memory.
pub fn open(backend: &Backend, budget: usize) -> Result<Box<dyn Outbox>, Refusal> {
    Ok(match backend {
        Backend::Memory => Box::new(memory::Local::new(memory::State::new(budget, None))),
        Backend::Disk(store) => Box::new(memory::Local::new(disk::load(store.clone(), budget)?)),
        Backend::Redis(store) => Box::new(redis::Shared(store.clone())),
    })
}

pub fn write_record(value: &impl Serialize) -> Result<Bytes, Refusal> {
    let written = postcard::to_extend(value, vec![VERSION]).map(Bytes::from);
    written.map_err(|error| Reason::StoreUnavailable.because(format!("cannot write a record: {error}")))
}

pub fn read_record<'a, T: Deserialize<'a>>(record: &'a [u8]) -> Result<T, Refusal> {
    record.strip_prefix(&[VERSION]).and_then(|rest| postcard::from_bytes(rest).ok()).ok_or_else(unreadable)
}

fn unreadable() -> Refusal {
    let cause = "the store holds a webhook record in a format that this version of the gateway cannot read";
    Reason::StoreUnavailable.because(cause)
}

impl QueueId {
    fn to_bytes(self) -> Vec<u8> {
        [self.receiver, self.line].concat()
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (receiver, line) = bytes.split_first_chunk()?;
        Some(Self { receiver: *receiver, line: line.try_into().ok()? })
    }
}

impl From<Full> for Refusal {
    fn from(full: Full) -> Self {
        let cause = match full {
            Full::Queue => "too many notifications about this task are waiting (push.max_queue)",
            Full::Receiver => "this receiver's undelivered notifications fill its share of push.queue_size",
            Full::Outbox => "undelivered notifications fill push.queue_size",
        };
        Reason::StoreFull.because(cause).retry_after(Duration::from_secs(5))
    }
}
