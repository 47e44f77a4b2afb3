//! What is remembered about a message, a task and a context.

use std::sync::Arc;

use crate::{
    digest::digest,
    wire::{
        TaskState,
        answer::Answer,
        call::{Fingerprint, TaskId},
    },
};

/// A digest of (caller, addressee as the request names it, message id). It is part of the stored format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct MessageKey(pub [u8; 16]);

impl MessageKey {
    pub fn new(parts: &[&str]) -> Self {
        Self(digest(parts))
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Record {
    pub fingerprint: Fingerprint,
    /// The agent that has, or may have, the message.
    pub agent: Arc<str>,
    pub progress: Progress,
    pub task: Option<TaskId>,
    /// Absent when it was too large to keep, or has made room for others.
    pub answer: Option<Answer>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    /// A live node is waiting for the agent.
    Running,
    /// It may have run, and no answer will come.
    Unknown,
    Answered,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Held {
    Task,
    Context,
}

/// A task or a context, with whose it is and where it lives.
#[derive(Debug, Clone, PartialEq)]
pub struct Holding {
    pub kind: Held,
    pub id: Arc<str>,
    pub place: Arc<Place>,
    /// A task's context.
    pub context: Option<Arc<str>>,
    pub state: TaskState,
    /// Unix seconds: when the gateway first saw the task.
    pub created: u32,
    /// Unix milliseconds: when the gateway last saw its state change.
    pub updated: u64,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Place {
    pub owner: Arc<str>,
    pub agent: Arc<str>,
    /// The endpoint's URL. Absent while an id that the client chose is only reserved.
    pub replica: Option<Arc<str>>,
    pub skill: Option<Arc<str>>,
}

impl Holding {
    /// Whether this takes the place of an older holding of the same kind and id.
    ///
    /// A replica that hands a task id out again has lost the old task. A context may be given to many callers.
    pub fn replaces(&self, old: &Place) -> bool {
        let new = &self.place;
        let reused = self.kind == Held::Task && new.replica.is_some() && new.replica == old.replica;
        new.agent == old.agent && (new.owner == old.owner || reused)
    }
}
