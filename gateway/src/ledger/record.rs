//! What is remembered about a message, a task and a context.

use std::{sync::Arc, time::Duration};

use crate::wire::{
    TaskState,
    answer::Answer,
    call::{Fingerprint, TaskId},
};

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
pub enum IdKind {
    Task,
    Context,
}

/// A task or a context, with whose it is and where it lives.
#[derive(Debug, Clone, PartialEq)]
pub struct Ownership {
    pub kind: IdKind,
    pub id: Arc<str>,
    pub place: Arc<Place>,
    /// A task's context.
    pub context: Option<Arc<str>>,
    pub state: TaskState,
    /// Unix seconds: when the gateway first saw the task.
    pub created: u32,
    /// Unix milliseconds: when the gateway last saw its state change.
    pub updated: u64,
    /// Its replica has lost it. The ownership stays, so that the id is never taken for an unknown one.
    pub is_closed: bool,
    /// Tags of the task's first and latest message, to know it from a later task with the same id. 0 is none.
    pub messages: [u32; 2],
}

/// Mostly a task and its context.
pub type Ownerships = smallvec::SmallVec<[Ownership; 2]>;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Place {
    pub owner: Arc<str>,
    pub agent: Arc<str>,
    /// The endpoint's URL. Absent while an id that the client chose is only reserved.
    pub replica: Option<Arc<str>>,
    pub skill: Option<Arc<str>>,
}

/// What a write does to a stored ownership of the same kind and id. `steps.lua` has the same rules.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Effect {
    /// Both are kept.
    Joins,
    Replaces,
    /// The write is about a task whose id has since gone to another, and is dropped.
    Yields,
}

impl Ownership {
    pub fn new(kind: IdKind, id: &Arc<str>, place: &Arc<Place>, now: Duration) -> Self {
        Self {
            kind,
            id: id.clone(),
            place: place.clone(),
            context: None,
            state: TaskState::Unknown,
            created: u32::try_from(now.as_secs()).unwrap_or(u32::MAX),
            updated: now.as_millis() as u64,
            is_closed: false,
            messages: [0; 2],
        }
    }

    /// A context has one ownership for each agent and owner, since an agent may give it to many callers. A task
    /// has one for each agent and replica, since a replica that hands an id out again has lost the old task.
    pub fn effect_on(&self, old: &Self) -> Effect {
        let (place, is_own) = (&self.place, self.place.owner == old.place.owner);
        if place.agent != old.place.agent {
            return Effect::Joins;
        }
        if self.kind == IdKind::Context || old.place.replica.is_none() {
            return if is_own { Effect::Replaces } else { Effect::Joins };
        }
        if place.replica != old.place.replica {
            return Effect::Joins;
        }
        let closes_another = self.is_closed && !(is_own && self.messages[0] == old.messages[0]);
        if self.created < old.created || closes_another { Effect::Yields } else { Effect::Replaces }
    }
}
