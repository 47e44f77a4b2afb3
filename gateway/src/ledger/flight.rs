//! The messages that this node is handling now, where their duplicates wait.

use std::{
    collections::{VecDeque, hash_map::Entry},
    sync::Arc,
};

use bytes::Bytes;
use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{MessageKey, Record};
use crate::{
    base::{budget::Lease, refusal::Refusal},
    wire::{
        answer::{Answer, Content, Payload},
        call::{Fingerprint, TaskId},
    },
};

const SHARDS: usize = 64;

pub struct Flights {
    shards: [Mutex<HashMap<MessageKey, Arc<Flight>>>; SHARDS],
}

/// The attempt that started a flight. Dropping it ends the flight.
pub struct Leader<'a> {
    flights: &'a Flights,
    key: MessageKey,
    flight: Arc<Flight>,
    has_ended: bool,
}

#[derive(Default)]
pub struct Flight {
    state: Mutex<State>,
    changed: Notify,
}

#[derive(Default)]
struct State {
    /// Absent until the store has granted the claim.
    fingerprint: Option<Fingerprint>,
    has_retry: bool,
    log: Option<Box<Log>>,
    ending: Option<Box<Ending>>,
}

/// The latest events of a stream.
struct Log {
    head: Answer,
    events: VecDeque<Payload>,
    dropped: usize,
    bytes: usize,
    most_bytes: usize,
    lease: Lease,
    task: Option<TaskId>,
}

#[derive(Clone)]
pub enum Ending {
    Settled(Record),
    Failed(Refusal),
    /// Nothing was sent, or nothing is known here: ask the store.
    Left,
}

pub enum Next {
    /// The flight is of another message with the same id.
    OtherContent,
    Events(Answer),
    /// Some events are no longer held.
    Missed(Option<TaskId>),
    Ended(Ending),
}

impl Default for Flights {
    fn default() -> Self {
        Self { shards: std::array::from_fn(|_| Mutex::default()) }
    }
}

impl Flights {
    /// Starts a flight, or returns the one under way.
    pub fn start(&self, key: MessageKey) -> Result<Leader<'_>, Arc<Flight>> {
        match self.shard(key).lock().entry(key) {
            Entry::Occupied(entry) => Err(entry.get().clone()),
            Entry::Vacant(entry) => Ok(Leader {
                flights: self,
                key,
                flight: entry.insert(Arc::default()).clone(),
                has_ended: false,
            }),
        }
    }

    fn shard(&self, key: MessageKey) -> &Mutex<HashMap<MessageKey, Arc<Flight>>> {
        &self.shards[usize::from(key.digest[0]) % SHARDS]
    }
}

impl Leader<'_> {
    pub fn flight(&self) -> &Flight {
        &self.flight
    }

    pub fn watch_for_retry(&self) -> impl Fn() -> bool + Send + Sync + use<> {
        let flight = Arc::downgrade(&self.flight);
        move || flight.upgrade().is_some_and(|flight| flight.state.lock().has_retry)
    }

    pub fn end(&mut self, ending: impl FnOnce() -> Ending) {
        if std::mem::replace(&mut self.has_ended, true) {
            return;
        }
        self.flights.shard(self.key).lock().remove(&self.key);
        // Out of the map it can gain no more followers, and mostly it has none.
        if Arc::strong_count(&self.flight) > 1 {
            self.flight.change(|state| state.ending = Some(Box::new(ending())));
        }
    }
}

impl Drop for Leader<'_> {
    fn drop(&mut self) {
        self.end(|| Ending::Left);
    }
}

impl Flight {
    /// Waits for news. A follower that wants events says how many it has `seen`.
    pub async fn next(&self, is_same: impl Fn(Fingerprint) -> bool, seen: Option<usize>) -> Next {
        loop {
            let changed = self.changed.notified();
            if let Some(next) = self.state.lock().news(&is_same, seen) {
                return next;
            }
            changed.await;
        }
    }

    pub(super) fn begin(&self, fingerprint: Fingerprint) {
        self.change(|state| state.fingerprint = Some(fingerprint));
    }

    pub(super) fn open_stream(&self, head: Answer, lease: Lease, most_bytes: usize) {
        let log = Log { head, events: VecDeque::new(), dropped: 0, bytes: 0, most_bytes, lease, task: None };
        self.state.lock().log = Some(Box::new(log));
    }

    pub(super) fn publish(&self, event: &Payload, task: Option<&TaskId>) {
        self.change(|state| state.log.iter_mut().for_each(|log| log.push(event, task)));
    }

    pub(super) fn whole_stream(&self) -> Option<Answer> {
        self.state.lock().log.as_ref().filter(|log| log.dropped == 0).map(|log| log.since(0))
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state.lock());
        self.changed.notify_waiters();
    }
}

impl State {
    fn news(&mut self, is_same: impl Fn(Fingerprint) -> bool, seen: Option<usize>) -> Option<Next> {
        if self.fingerprint.is_some_and(|first| !is_same(first)) {
            return Some(Next::OtherContent);
        }
        self.has_retry = true;
        match (&self.log, seen) {
            (Some(log), Some(seen)) if seen < log.dropped => Some(Next::Missed(log.task.clone())),
            (Some(log), Some(seen)) if seen < log.dropped + log.events.len() => {
                Some(Next::Events(log.since(seen)))
            }
            _ => self.ending.as_deref().cloned().map(Next::Ended),
        }
    }
}

impl Log {
    fn push(&mut self, event: &Payload, task: Option<&TaskId>) {
        let weight = |event: &Payload| event.bytes.len() + size_of::<Payload>();
        if self.task.is_none() {
            self.task = task.cloned();
        }
        self.bytes += weight(event);
        // A copy, since a slice would keep its whole read buffer alive.
        self.events.push_back(Payload { bytes: Bytes::copy_from_slice(&event.bytes), id: event.id.clone() });
        while self.bytes > self.most_bytes || self.lease.resize(self.bytes).is_err() {
            let Some(oldest) = self.events.pop_front() else { break };
            self.bytes -= weight(&oldest);
            self.dropped += 1;
        }
    }

    fn since(&self, seen: usize) -> Answer {
        let events = self.events.range(seen - self.dropped..).cloned().collect();
        Answer { content: Content::Events(events), ..self.head.clone() }
    }
}
