//! A bounded store of tasks, and their event streams.

mod ids;
mod progress;
mod record;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::mpsc::UnboundedReceiver;

pub(crate) use self::ids::Ids;
pub use self::progress::Progress;
use self::record::Record;
use crate::Call;
use crate::a2a::{Event, Message, State, Task};
use crate::rpc::RpcError;

type SharedRecord = Arc<Mutex<Record>>;

pub(crate) struct Tasks {
    capacity: usize,
    ids: Ids,
    index: Mutex<Index>,
}

#[derive(Default)]
struct Index {
    by_id: HashMap<String, SharedRecord>,
    oldest_first: VecDeque<SharedRecord>,
}

/// A task as it was, and all that happens to it from then until it ends or needs input.
pub(crate) struct Subscription {
    pub task: Task,
    pub events: UnboundedReceiver<Event>,
}

impl Tasks {
    pub fn new(capacity: usize, ids: Ids) -> Self {
        Self { capacity, ids, index: Mutex::default() }
    }

    /// Starts a task for the message, or resumes the one that it names.
    pub fn begin_turn(
        &self,
        message: Message,
        call: &mut Call,
    ) -> Result<(Progress, Subscription), RpcError> {
        let record = match message.task_id.as_deref().filter(|id| !id.is_empty()) {
            Some(id) => self.find(id)?,
            None => self.insert(Record::new(&self.ids, message.context_id.clone()))?,
        };
        let subscription = record.lock().begin_turn(message, call)?;
        Ok((Progress::of(record), subscription))
    }

    pub fn get(&self, id: &str) -> Result<Task, RpcError> {
        Ok(self.find(id)?.lock().task.clone())
    }

    pub fn cancel(&self, id: &str) -> Result<Task, RpcError> {
        self.find(id)?.lock().cancel()
    }

    pub fn subscribe(&self, id: &str) -> Result<Subscription, RpcError> {
        self.find(id)?.lock().subscribe()
    }

    /// What `select` makes of each task that it accepts.
    pub fn select<T>(&self, select: impl Fn(&Task) -> Option<T>) -> Vec<T> {
        self.index.lock().oldest_first.iter().filter_map(|record| select(&record.lock().task)).collect()
    }

    fn find(&self, id: &str) -> Result<SharedRecord, RpcError> {
        self.index.lock().by_id.get(id).cloned().ok_or(RpcError::TaskNotFound)
    }

    fn insert(&self, record: Record) -> Result<SharedRecord, RpcError> {
        let mut index = self.index.lock();
        if index.by_id.len() >= self.capacity {
            index.evict().ok_or(RpcError::Busy)?;
        }
        let id = record.task.id.clone();
        let record = Arc::new(Mutex::new(record));
        index.by_id.insert(id, record.clone());
        index.oldest_first.push_back(record.clone());
        Ok(record)
    }
}

impl Index {
    /// Drops the oldest finished task, else the oldest that waits for input; never a running one.
    fn evict(&mut self) -> Option<()> {
        let oldest = |accept: fn(State) -> bool| {
            self.oldest_first.iter().position(|record| accept(record.lock().task.status.state))
        };
        let position = oldest(State::is_terminal).or_else(|| oldest(|state| !state.is_running()))?;
        let record = self.oldest_first.remove(position)?;
        self.by_id.remove(&record.lock().task.id);
        Some(())
    }
}
