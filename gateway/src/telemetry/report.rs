//! What the pipeline tells telemetry.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use super::Trace;
use crate::{
    base::refusal::Reason,
    wire::{
        Dialect, Operation, TaskState,
        call::{ContextId, MessageId, TaskId},
    },
};

/// What is known of one call. Each stage fills in its part.
#[derive(Debug, Clone)]
pub struct Report {
    pub trace: Trace,
    pub started: Instant,
    pub client: IpAddr,
    pub status: u16,
    pub caller: Option<Arc<str>>,
    pub dialect: Option<Dialect>,
    pub operation: Option<Operation>,
    /// An envelope's verb. It becomes a label, so it is set only when it is a known skill.
    pub verb: Option<Arc<str>>,
    pub agent: Option<Arc<str>>,
    pub replica: Option<Arc<str>>,
    /// It becomes a label, so it comes from the policy or a card.
    pub skill: Option<Arc<str>>,
    /// How the agent was chosen.
    pub route: Option<&'static str>,
    pub rule: Option<Arc<str>>,
    /// The gateway's refusal.
    pub reason: Option<Reason>,
    /// The agent's JSON-RPC error code, which may come with HTTP 200.
    pub agent_error: Option<i64>,
    pub dedup: Option<Dedup>,
    pub message_id: Option<MessageId>,
    pub task: Option<TaskId>,
    pub context: Option<ContextId>,
    pub state: Option<TaskState>,
    pub request_bytes: usize,
    pub response_bytes: usize,
}

impl Report {
    pub fn new(trace: Trace, client: IpAddr) -> Self {
        Self {
            trace,
            started: Instant::now(),
            client,
            status: 0,
            caller: None,
            dialect: None,
            operation: None,
            verb: None,
            agent: None,
            replica: None,
            skill: None,
            route: None,
            rule: None,
            reason: None,
            agent_error: None,
            dedup: None,
            message_id: None,
            task: None,
            context: None,
            state: None,
            request_bytes: 0,
            response_bytes: 0,
        }
    }

    pub(super) fn verb_name(&self) -> Option<&str> {
        self.verb.as_deref().or(self.operation.map(Operation::name))
    }

    /// Why the call failed, if it did.
    pub(super) fn failure(&self) -> Option<&'static str> {
        // An error over REST has a status and no code. 499 is the customary mark of a client that left.
        let bad_status = self.agent.is_some() && self.status >= 400 && self.status != 499;
        self.reason.map(Reason::name).or((self.agent_error.is_some() || bad_status).then_some("agent_error"))
    }
}

/// What the ledger made of a message's id.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dedup {
    New,
    Replayed,
    Joined,
    Reused,
    Unknown,
    AlreadyProcessed,
}

impl Dedup {
    pub(super) const ALL: [Self; 6] =
        [Self::New, Self::Replayed, Self::Joined, Self::Reused, Self::Unknown, Self::AlreadyProcessed];

    pub fn name(self) -> &'static str {
        match self {
            Self::New => "new",
            Self::Replayed => "replayed",
            Self::Joined => "joined",
            Self::Reused => "reused",
            Self::Unknown => "unknown",
            Self::AlreadyProcessed => "already_processed",
        }
    }

    /// The same message came again and did not run again. A reused id is a different message.
    pub(super) fn stopped_a_duplicate(self) -> bool {
        !matches!(self, Self::New | Self::Reused)
    }
}

pub struct TaskChange<'a> {
    pub trace: &'a Trace,
    pub caller: &'a str,
    pub agent: &'a Arc<str>,
    pub skill: Option<&'a str>,
    pub task: &'a str,
    pub context: Option<&'a str>,
    pub state: TaskState,
    /// Since the task was first seen.
    pub age: Duration,
}
