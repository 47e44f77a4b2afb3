//! The outbox of one node. All of it is in memory; with a journal, each change goes to the disk first.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use async_trait::async_trait;
use bytes::Bytes;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::{Full, Name, Next, OVERHEAD, Outbox, QueueId, Room, SHARES, Turn, disk::Journal};
use crate::base::{
    clock,
    refusal::{Reason, Refusal},
};

pub struct Local {
    state: Arc<Mutex<State>>,
    journal: Option<Journal>,
}

/// Times are Unix milliseconds.
#[derive(Default)]
pub struct State {
    journal: Option<Journal>,
    budget: usize,
    registered_bytes: usize,
    registrations: HashMap<Name, (u64, Bytes)>,
    by_expiry: BTreeSet<(u64, Name)>,
    queues: HashMap<QueueId, Queue>,
    by_due: BTreeSet<(u64, QueueId)>,
    queued_bytes: usize,
    bytes_by_receiver: HashMap<Name, usize>,
    /// Numbers records and turns.
    counter: u64,
}

#[derive(Default)]
struct Queue {
    records: VecDeque<(u64, Bytes)>,
    due: u64,
    holder: Option<u64>,
}

impl Local {
    pub fn new(state: State) -> Self {
        Self { journal: state.journal.clone(), state: Arc::new(Mutex::new(state)) }
    }

    async fn run<T: Send + 'static>(
        &self,
        step: impl FnOnce(&mut State) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        if self.journal.is_none() {
            return step(&mut self.state.lock());
        }
        let state = self.state.clone();
        let done = tokio::task::spawn_blocking(move || step(&mut state.lock())).await;
        done.map_err(|error| Reason::StoreUnavailable.because(format!("the outbox failed: {error}")))?
    }

    async fn synced<T>(&self, done: T) -> Result<T, Refusal> {
        match &self.journal {
            Some(journal) => journal.sync().await.map(|()| done),
            None => Ok(done),
        }
    }
}

#[async_trait]
impl Outbox for Local {
    async fn register(&self, name: Name, record: Bytes, life: Duration) -> Result<Bytes, Refusal> {
        let register = move |state: &mut State| match state.renew(name, life)? {
            Some(known) => Ok(known),
            None => state.keep(name, after(life), record.clone()).map(|()| record),
        };
        self.synced(self.run(register).await?).await
    }

    async fn registration(&self, name: Name, life: Duration) -> Result<Option<Bytes>, Refusal> {
        self.run(move |state| state.renew(name, life)).await
    }

    async fn unregister(&self, name: Name) -> Result<(), Refusal> {
        self.synced(self.run(move |state| state.unregister(name)).await?).await
    }

    async fn enqueue(&self, queue: QueueId, record: Bytes, room: Room) -> Result<(), Refusal> {
        self.synced(self.run(move |state| state.enqueue(queue, record, room)).await?).await
    }

    async fn take(&self, most: usize, lease: Duration) -> Result<Vec<Turn>, Refusal> {
        self.run(move |state| {
            let now = after(Duration::ZERO);
            let due = state.by_due.iter().take_while(|(due, _)| *due <= now).take(most);
            state.counter += 1;
            let turns: Vec<_> = due.map(|&(_, queue)| Turn { queue, holder: state.counter }).collect();
            turns.iter().for_each(|turn| state.schedule(turn.queue, after(lease), Some(turn.holder)));
            Ok(turns)
        })
        .await
    }

    async fn first(&self, queue: QueueId) -> Result<Option<Bytes>, Refusal> {
        self.run(move |state| Ok(state.queues.get(&queue).and_then(|it| Some(it.records.front()?.1.clone()))))
            .await
    }

    async fn release(&self, Turn { queue, holder }: Turn, next: Next) -> Result<(), Refusal> {
        self.run(move |state| {
            if state.queues.get(&queue).is_some_and(|found| found.holder == Some(holder)) {
                let pause = match next {
                    Next::Advance => state.pop(queue).map(|()| Duration::ZERO)?,
                    Next::Again(pause) => pause,
                };
                state.schedule(queue, after(pause), None);
            }
            Ok(())
        })
        .await
    }

    async fn clear(&self, queue: QueueId) -> Result<(), Refusal> {
        let clear = move |state: &mut State| {
            while state.queues.contains_key(&queue) {
                state.pop(queue)?;
            }
            Ok(())
        };
        self.synced(self.run(clear).await?).await
    }
}

impl State {
    pub fn new(budget: usize, journal: Option<Journal>) -> Self {
        Self { budget, journal, ..Self::default() }
    }

    /// Notes a registration that the journal has.
    pub fn adopt_registration(&mut self, name: Name, expires: u64, record: Bytes) {
        self.forget(name);
        self.registered_bytes += record.len() + OVERHEAD;
        self.by_expiry.insert((expires, name));
        self.registrations.insert(name, (expires, record));
    }

    /// Notes a queued record that the journal has.
    pub fn adopt_queued(&mut self, id: QueueId, number: u64, record: Bytes) {
        self.counter = self.counter.max(number);
        self.queued_bytes += record.len() + OVERHEAD;
        *self.bytes_by_receiver.entry(id.receiver).or_default() += record.len() + OVERHEAD;
        let queue = self.queues.entry(id).or_default();
        queue.records.push_back((number, record));
        if queue.records.len() == 1 {
            self.schedule(id, after(Duration::ZERO), None);
        }
    }

    fn renew(&mut self, name: Name, life: Duration) -> Result<Option<Bytes>, Refusal> {
        let found = self.registrations.get(&name).filter(|(expires, _)| *expires > after(Duration::ZERO));
        let Some((expires, record)) = found.cloned() else { return Ok(None) };
        // Not on every read, since it costs a write.
        if expires < after(life - life / 64) {
            self.keep(name, after(life), record.clone())?;
        }
        Ok(Some(record))
    }

    /// Makes room by dropping those that have expired, and then those that have been unused longest.
    fn keep(&mut self, name: Name, expires: u64, record: Bytes) -> Result<(), Refusal> {
        self.journal.iter().try_for_each(|journal| journal.register(name, expires, &record))?;
        self.adopt_registration(name, expires, record);
        while let Some(&(expires, oldest)) = self.by_expiry.first().filter(|(_, oldest)| *oldest != name) {
            if expires > after(Duration::ZERO) && self.registered_bytes <= self.budget {
                break;
            }
            self.unregister(oldest)?;
        }
        Ok(())
    }

    fn unregister(&mut self, name: Name) -> Result<(), Refusal> {
        self.journal.iter().try_for_each(|journal| journal.unregister(name))?;
        self.forget(name);
        Ok(())
    }

    fn forget(&mut self, name: Name) {
        if let Some((expires, record)) = self.registrations.remove(&name) {
            self.by_expiry.remove(&(expires, name));
            self.registered_bytes -= record.len() + OVERHEAD;
        }
    }

    fn enqueue(&mut self, id: QueueId, record: Bytes, room: Room) -> Result<(), Refusal> {
        let size = record.len() + OVERHEAD;
        if self.queues.get(&id).is_some_and(|queue| queue.records.len() >= room.in_queue) {
            return Err(Full::Queue.into());
        }
        if self.bytes_by_receiver.get(&id.receiver).unwrap_or(&0) + size > room.bytes / SHARES {
            return Err(Full::Receiver.into());
        }
        if self.queued_bytes + size > room.bytes {
            return Err(Full::Outbox.into());
        }
        self.counter += 1;
        self.journal.iter().try_for_each(|journal| journal.enqueue(id, self.counter, &record))?;
        self.adopt_queued(id, self.counter, record);
        Ok(())
    }

    fn pop(&mut self, id: QueueId) -> Result<(), Refusal> {
        let Some(queue) = self.queues.get_mut(&id) else { return Ok(()) };
        if let Some((number, record)) = queue.records.front() {
            self.journal.iter().try_for_each(|journal| journal.dequeue(id, *number))?;
            let size = record.len() + OVERHEAD;
            self.queued_bytes -= size;
            match self.bytes_by_receiver.get_mut(&id.receiver) {
                Some(bytes) if *bytes > size => *bytes -= size,
                _ => drop(self.bytes_by_receiver.remove(&id.receiver)),
            }
            queue.records.pop_front();
        }
        if queue.records.is_empty() {
            self.by_due.remove(&(queue.due, id));
            self.queues.remove(&id);
        }
        Ok(())
    }

    fn schedule(&mut self, id: QueueId, due: u64, holder: Option<u64>) {
        let Some(queue) = self.queues.get_mut(&id) else { return };
        self.by_due.remove(&(queue.due, id));
        self.by_due.insert((due, id));
        (queue.due, queue.holder) = (due, holder);
    }
}

fn after(span: Duration) -> u64 {
    (clock::since_epoch() + span).as_millis() as u64
}
