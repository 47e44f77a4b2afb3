//! A call whose answer has begun.

use std::{io, sync::Arc, time::Duration};

use bytes::Bytes;

use super::{
    Outcome,
    body::{Body, Unread},
    outcome::Evidence,
};
use crate::{
    base::{
        budget::{Budget, Lease},
        refusal::{Reason, Refusal},
    },
    directory::{Agent, Busy, ReplicaRef, probe::Denial},
    policy::Limits,
    wire::{
        Dialect, Operation,
        answer::{self, Answer, Content, Payload, Summary},
        head::Head,
        sse, translate,
    },
};

const TASK_NOT_FOUND: i64 = -32001;
pub const CUT: &str = "it closed the stream inside an event";

pub struct AgentResponse<'a> {
    pub agent: &'a Arc<Agent>,
    pub replica: ReplicaRef<'a>,
    /// As sent in the agent's `session_header`.
    pub session: Option<Arc<str>>,
    /// Given up while other replicas are tried, or the call would take two of `max_concurrent`.
    pub busy: Option<Busy<'a>>,
    pub operation: Operation,
    pub dialect: Dialect,
    pub head: Head,
    pub body: Body,
    /// The answer, if it had to be read to choose between replicas.
    pub read: Option<Box<(Payload, Summary, Lease)>>,
    pub(super) limits: &'a Limits,
    pub(super) memory: &'a Budget,
}

impl AgentResponse<'_> {
    pub fn answer(&self, content: Content) -> Answer {
        Answer {
            dialect: self.dialect,
            status: self.head.status,
            headers: self.head.headers.clone(),
            content,
        }
    }

    pub fn is_stream(&self) -> bool {
        self.head.is_event_stream && self.head.status == 200
    }

    pub fn outcome(&self, body: &[u8], summary: &Summary) -> Outcome {
        let by_http = || self.evidence(body, summary).outcome(&self.agent.settings.not_run);
        self.grpc_outcome().unwrap_or_else(by_http)
    }

    /// Its status says that the call has failed, whatever the body says.
    pub fn has_failed(&self) -> bool {
        self.head.status >= 300 || self.grpc_outcome().is_some_and(|outcome| outcome != Outcome::Answered)
    }

    /// The agent itself says that it has no such task. A proxy's 404 says nothing.
    pub fn denies_task(&self, body: &[u8], summary: &Summary) -> bool {
        let is_error = summary.error.is_some() || self.head.status >= 400;
        // The 0.3 SDK on REST gives no code, and its 404 differs from an API gateway's only in words.
        let says_so =
            || translate::is_about_missing_task(&String::from_utf8_lossy(&body[..body.len().min(1024)]));
        is_error
            && self.evidence(body, summary).agents_error() == Some(TASK_NOT_FOUND)
            && (self.dialect != Dialect::Rest03 || self.grpc_outcome().is_some() || says_so())
    }

    /// The JSON-RPC code of the agent's own error.
    pub fn error_code(&self, body: &[u8], summary: &Summary) -> Option<i64> {
        let is_error = summary.error.is_some() || self.head.status >= 400;
        self.evidence(body, summary).agents_error().filter(|_| is_error)
    }

    /// Whether the agent may lack the dialect or the path that it was called by, and not just one method.
    pub fn denial(&self, body: &[u8], summary: &Summary) -> Option<Denial> {
        let (dialect, operation, status) = (self.dialect, self.operation, self.head.status);
        let code = self.evidence(body, summary).agents_error();
        let is_denied = match code {
            Some(-32601 | -32009) => true,
            // A REST agent has the same status for a task that it lacks.
            Some(_) if dialect.is_rpc() || !operation.is_message() => false,
            _ if self.denies_task(body, summary) => false,
            // python-a2a answers JSON-RPC with a message of its own.
            _ => matches!(status, 404 | 405) || (status == 500 && summary.is_message),
        };
        let is_standard = matches!(operation, Operation::Send | Operation::Stream | Operation::GetTask);
        let lacks_sends = operation == Operation::Send && code == Some(-32601);
        (is_denied && is_standard && dialect.version().is_some()).then_some(Denial {
            dialect,
            operation,
            lacks_sends,
        })
    }

    /// The refusal that stands for a redirect or a proxy's error, neither of which is any use to the client.
    pub fn proxys_failure(&self, body: &[u8], summary: &Summary) -> Option<Refusal> {
        let (name, status, evidence) = (&self.agent.name, self.head.status, self.evidence(body, summary));
        if !matches!(status, 300..400 | 502..=504) || (status >= 400 && evidence.agents_error().is_some()) {
            return None;
        }
        let said =
            evidence.envoys_reason().map(|reason| format!(" ({})", crate::base::refusal::quoted(reason)));
        let said =
            said.or(
                (status < 400).then(|| ", a redirect that is not followed (the gateway's log has it)".into())
            );
        let what = format!("`{name}`, or a proxy before it, answered {status}{}", said.unwrap_or_default());
        Some(match self.outcome(body, summary) {
            // The agent's own "not now" goes on as it is.
            Outcome::NotRun { .. } if status >= 400 && evidence.envoys_reason().is_none() => return None,
            Outcome::NotRun { .. } => {
                Reason::AgentUnavailable.because(what).retry_after(Duration::from_secs(1))
            }
            _ if status == 504 => Reason::AgentTimeout.because(what + ", so the call may have run"),
            _ => Reason::AgentFailed.because(what + ", so the call may have run"),
        })
    }

    /// The refusal for a call of the gateway's own that did not get through. 400 and 501 say that the agent has
    /// no such method.
    pub fn unavailable(&self) -> Option<Refusal> {
        let (name, status) = (&self.agent.name, self.head.status);
        let refusal = || {
            Reason::AgentUnavailable.because(format!("`{name}` answered {status} when asked for the task"))
        };
        matches!(status, 300.. if status != 400 && status != 501)
            .then(|| refusal().retry_after(Duration::from_secs(1)))
    }

    pub fn was_retried(&self, body: &[u8], summary: &Summary) -> bool {
        self.evidence(body, summary).was_retried()
    }

    pub fn warn_if_retried(&self, body: &[u8], summary: &Summary) {
        if self.was_retried(body, summary) {
            self.replica.warn_of_retries(self.agent);
        }
    }

    /// The whole answer, and what it tells.
    pub async fn read_answer(&mut self) -> Result<(Payload, Summary, Lease), Refusal> {
        if let Some(read) = self.read.take() {
            return Ok(*read);
        }
        let (mut body, mut lease) = self.read_all().await?;
        if self.head.is_event_stream {
            lease.reserve(2 * body.len()).await?;
            body = last_event_or_all(body).map_err(|sse::Cut| broken(self.agent, &CUT))?;
        }
        let (payload, summary) = answer::observe(body, self.dialect, self.operation);
        // With no length, only the text can show that the connection ended early.
        if summary.is_malformed
            && self.head.length.is_none()
            && !self.head.is_chunked
            && self.head.status < 300
        {
            return Err(broken(self.agent, &"it closed the connection inside its answer"));
        }
        Ok((payload, summary, lease))
    }

    pub async fn read_all(&mut self) -> Result<(Bytes, Lease), Refusal> {
        if let Some((payload, _, lease)) = self.read.take().map(|read| *read) {
            return Ok((payload.bytes, lease));
        }
        let (agent, most) = (self.agent, self.limits.max_answer.0);
        // The answer to a read can be asked for again.
        let lease = self.memory.lease(self.limits.body_memory.0);
        let mut lease = if self.operation.only_reads() { lease } else { lease.for_answer() };
        let body = self.body.read_all(&mut lease, most, agent.settings.timeout.0).await;
        body.map(|body| (body, lease)).map_err(|unread| match unread {
            Unread::TooLarge => {
                Reason::AnswerTooLarge.because(format!("the answer is over {most} bytes (limits.max_answer)"))
            }
            Unread::NoRoom(refusal) => refusal,
            Unread::Broken(error) => unreadable(agent, error),
            Unread::TimedOut => timed_out(agent),
        })
    }

    /// The answer as A2A 1.0, and the lease that counts it.
    pub async fn read_result(&mut self) -> Result<(translate::Outcome, Lease), Refusal> {
        let (body, mut lease) = self.read_all().await?;
        let (operation, from, status) = (self.operation, self.dialect, self.head.status);
        let needed = translate::memory_needed([&body], [from, Dialect::Rpc1]);
        let outcome =
            lease.offload(needed, move || translate::read_answer(operation, from, status, &body)).await?;
        if let translate::Outcome::Result(result) = &outcome {
            lease.reserve(translate::weight(result)).await?;
        }
        Ok((outcome, lease))
    }

    /// Known once the gRPC status has come.
    fn grpc_outcome(&self) -> Option<Outcome> {
        if let Body::Grpc(body) = &self.body { body.outcome() } else { None }
    }

    fn evidence<'e>(&'e self, body: &'e [u8], summary: &'e Summary) -> Evidence<'e> {
        Evidence { head: &self.head, dialect: self.dialect, body, summary }
    }
}

/// MCP servers answer a plain call with a stream, whose last event is the answer.
fn last_event_or_all(body: Bytes) -> Result<Bytes, sse::Cut> {
    let mut parser = sse::Parser::default();
    parser.feed(&body);
    let last = std::iter::from_fn(|| parser.next_event()).filter_map(|event| event.content().cloned()).last();
    Ok(parser.finish()?.and_then(|event| event.data).or(last).unwrap_or(body))
}

pub fn broken(agent: &Agent, cause: &dyn std::fmt::Display) -> Refusal {
    Reason::AgentFailed.because(format!("`{}` failed before it had answered in full: {cause}", agent.name))
}

/// A transport that has read the body itself may know more than that it broke.
pub fn unreadable(agent: &Agent, error: io::Error) -> Refusal {
    error.downcast().unwrap_or_else(|error| broken(agent, &error))
}

pub fn timed_out(agent: &Agent) -> Refusal {
    let limit = humantime::format_duration(agent.settings.timeout.0);
    Reason::AgentTimeout.because(format!("`{}` was silent for {limit}, its timeout", agent.name))
}
