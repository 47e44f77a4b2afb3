//! The outbox's copy on the disk, in two keyspaces of the ledger's database.
//!
//! `webhooks` maps a name to an expiry and a record, and `notifications` a queue and a number to a record.
//! Numbers are big-endian, so that a queue is read back in order. Turns are not kept: after a start all is due.

use std::sync::Arc;

use bytes::Bytes;

use super::{Name, QueueId, memory::State, unreadable};
use crate::{base::refusal::Refusal, ledger::Disk};

const REGISTRATIONS: &str = "webhooks";
const QUEUES: &str = "notifications";

#[derive(Clone)]
pub struct Journal(Arc<Disk>);

pub fn load(disk: Arc<Disk>, budget: usize) -> Result<State, Refusal> {
    let mut state = State::new(budget, Some(Journal(disk.clone())));
    for (name, value) in disk.entries(REGISTRATIONS)? {
        let (expires, record) = value.split_first_chunk().ok_or_else(unreadable)?;
        let name = Name::try_from(&*name).map_err(|_| unreadable())?;
        state.adopt_registration(name, u64::from_be_bytes(*expires), Bytes::copy_from_slice(record));
    }
    for (key, record) in disk.entries(QUEUES)? {
        let (queue, number) = key.split_last_chunk().ok_or_else(unreadable)?;
        let queue = QueueId::from_bytes(queue).ok_or_else(unreadable)?;
        state.adopt_queued(queue, u64::from_be_bytes(*number), Bytes::copy_from_slice(&record));
    }
    Ok(state)
}

impl Journal {
    pub fn register(&self, name: Name, expires: u64, record: &[u8]) -> Result<(), Refusal> {
        self.0.with_keyspace(REGISTRATIONS, |it| it.insert(name, [&expires.to_be_bytes(), record].concat()))
    }

    pub fn unregister(&self, name: Name) -> Result<(), Refusal> {
        self.0.with_keyspace(REGISTRATIONS, |it| it.remove(name))
    }

    pub fn enqueue(&self, queue: QueueId, number: u64, record: &[u8]) -> Result<(), Refusal> {
        self.0.with_keyspace(QUEUES, |it| it.insert(key(queue, number), record))
    }

    pub fn dequeue(&self, queue: QueueId, number: u64) -> Result<(), Refusal> {
        self.0.with_keyspace(QUEUES, |it| it.remove(key(queue, number)))
    }

    pub async fn sync(&self) -> Result<(), Refusal> {
        self.0.sync().await
    }
}

fn key(queue: QueueId, number: u64) -> Vec<u8> {
    [&queue.to_bytes()[..], &number.to_be_bytes()].concat()
}
