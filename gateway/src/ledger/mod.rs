//! Which messages have run, what they answered, and whose each task is.

mod allowance;
mod disk;
mod flight;
mod key;
mod memory;
mod record;
pub mod redis;
mod store;

#[cfg(test)]
mod contract;

use std::sync::Arc;

pub use self::{
    allowance::{Charge, Limit},
    disk::Disk,
    flight::{Ending, Flight, Next},
    key::{Addressee, MOST_SIBLINGS, MessageKey},
    record::{Effect, IdKind, Ownership, Ownerships, Place, Progress, Record},
    store::{ClaimRequest, Store, Ticket, Usage},
};
use self::{flight::Flights, store::Claimed};
use crate::{
    base::{budget::Lease, refusal::Refusal},
    policy::{Policy, StoreKind},
    wire::{
        answer::{Answer, Payload},
        call::TaskId,
    },
};

pub struct Ledger {
    store: Arc<dyn Store>,
    flights: Flights,
    backend: Backend,
}

/// The store as what it is, for those who keep other things in it.
pub enum Backend {
    Memory,
    Disk(Arc<Disk>),
    Redis(Arc<redis::Redis>),
}

/// What an attempt at a message may do.
pub enum Turn<'a> {
    /// Send it, unless one of these siblings is the same message.
    First(Claim<'a>, Vec<MessageKey>),
    /// Wait for another attempt on this node.
    Behind(Arc<Flight>),
    /// Make do with what an earlier attempt left.
    Known(Record),
}

impl Ledger {
    pub async fn open(policy: &Policy) -> Result<Self, String> {
        let Policy { store, dedup, tasks, .. } = policy;
        let backend = match (store.kind, &store.path) {
            (StoreKind::Memory, _) => Backend::Memory,
            (StoreKind::Disk, Some(path)) => {
                Backend::Disk(Disk::open(path, store.fsync, dedup, tasks)?.into())
            }
            (StoreKind::Disk, None) => return Err("the disk store needs a `path`".into()),
            (StoreKind::Redis, _) => Backend::Redis(redis::Redis::open(store, dedup, tasks).await?.into()),
        };
        let store: Arc<dyn Store> = match &backend {
            Backend::Memory => Arc::new(memory::Memory::new(dedup, tasks)),
            Backend::Disk(disk) => disk.clone(),
            Backend::Redis(redis) => redis.clone(),
        };
        Ok(Self { store, flights: Flights::default(), backend })
    }

    pub fn backend(&self) -> &Backend {
        &self.backend
    }

    pub fn store(&self) -> &Arc<dyn Store> {
        &self.store
    }

    pub async fn turn(&self, request: &ClaimRequest<'_>) -> Result<Turn<'_>, Refusal> {
        let leader = match self.flights.start(request.key) {
            Ok(leader) => leader,
            Err(flight) => return self.store.charge(request.charges).await.map(|()| Turn::Behind(flight)),
        };
        Ok(match self.store.claim(request).await? {
            Claimed::Known(record) => Turn::Known(record),
            Claimed::Won(ticket, siblings) => {
                leader.flight().begin(request.fingerprint);
                let record = Record {
                    fingerprint: request.fingerprint,
                    agent: request.agent.clone(),
                    progress: Progress::Running,
                    task: None,
                    answer: None,
                };
                Turn::First(Claim { store: &self.store, leader, ticket, record }, siblings)
            }
        })
    }
}

/// The sole right to send a message. Dropped unsettled, it leaves the outcome unknown: never a second run.
#[must_use]
pub struct Claim<'a> {
    store: &'a Arc<dyn Store>,
    leader: flight::Leader<'a>,
    ticket: Ticket,
    record: Record,
}

impl Claim<'_> {
    pub fn is_retake(&self) -> bool {
        self.ticket.is_retake
    }

    /// Call before the message goes to another agent than it was claimed for. Returns its siblings by now.
    pub async fn redirect(&mut self, agent: &Arc<str>) -> Result<Vec<MessageKey>, Refusal> {
        self.record.agent = agent.clone();
        self.store.update(self.ticket, &self.record, &[]).await?;
        self.store.siblings(self.ticket.key).await
    }

    /// Records what a stream has shown so far, so that a retry can find its task.
    pub async fn note(&mut self, task: Option<&TaskId>, ownerships: &[Ownership]) -> Result<(), Refusal> {
        self.record.task = task.cloned();
        self.store.update(self.ticket, &self.record, ownerships).await
    }

    /// Starts the log of events that duplicates follow. `head` has no events yet.
    pub fn open_stream(&self, head: Answer, lease: Lease, most_bytes: usize) {
        self.leader.flight().open_stream(head, lease, most_bytes);
    }

    /// Tells, when called, whether a retry of the message has come to this node.
    pub fn watch_for_retry(&self) -> impl Fn() -> bool + Send + Sync + use<> {
        self.leader.watch_for_retry()
    }

    pub fn publish(&self, event: &Payload) {
        self.leader.flight().publish(event, self.record.task.as_ref());
    }

    /// The stream so far, unless it has outgrown its log.
    pub fn whole_stream(&self) -> Option<Answer> {
        self.leader.flight().whole_stream()
    }

    /// Duplicates that are waiting get the answer even when it is over `most_stored` bytes.
    pub async fn settle(
        mut self,
        answer: Option<Answer>,
        task: Option<&TaskId>,
        ownerships: &[Ownership],
        most_stored: usize,
    ) -> Result<(), Refusal> {
        (self.record.progress, self.record.task, self.record.answer) =
            (Progress::Answered, task.cloned(), answer);
        let oversize = self.record.answer.take_if(|answer| answer.stored_len() > most_stored);
        let stored = self.store.update(self.ticket, &self.record, ownerships).await;
        self.record.answer = self.record.answer.take().or(oversize);
        self.leader.end(|| Ending::Settled(self.record.clone()));
        stored
    }

    /// The message was sent, and no whole answer came.
    pub async fn abandon(mut self, failure: &Refusal) {
        self.record.progress = Progress::Unknown;
        // The store treats a claim that is never settled the same way.
        let _ = self.store.update(self.ticket, &self.record, &[]).await;
        self.leader.end(|| Ending::Failed(failure.clone()));
    }

    /// The message provably did not run.
    pub async fn release(mut self) {
        self.record.progress = Progress::Unknown;
        // After a retake an earlier attempt may have run, so the message must not be forgotten.
        let released = match self.ticket.is_retake {
            true => self.store.update(self.ticket, &self.record, &[]).await,
            false => self.store.release(self.ticket).await,
        };
        if let Err(refusal) = released {
            tracing::warn!(%refusal, "a message that did not run stays claimed");
        }
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        if self.record.progress == Progress::Running
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let (store, ticket) = (self.store.clone(), self.ticket);
            let record = Record { progress: Progress::Unknown, ..self.record.clone() };
            runtime.spawn(async move { store.update(ticket, &record, &[]).await });
        }
    }
}
