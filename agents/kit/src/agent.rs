//! What an agent implements, and how a turn can end.

use axum::http::HeaderMap;
use serde::Serialize;
use serde_json::Value;

use crate::a2a::Task;
use crate::card::Card;
use crate::{Call, Progress};

pub trait Agent: Send + Sync + 'static {
    fn card(&self) -> Card;

    /// Hears of each message before anyone can hear of its task. After an error the message does not run.
    fn before_run(&self, _call: &Call) -> Result<(), Stop> {
        Ok(())
    }

    /// Runs one message. It goes on if the client hangs up, and learns of cancellation from `progress`.
    fn run(&self, call: Call, progress: &Progress) -> impl Future<Output = Result<Answer, Stop>> + Send;

    /// Hears of each request to cancel a task that exists, before it is granted or refused.
    fn before_cancel(&self, _task: &Task, _headers: &HeaderMap) -> std::io::Result<()> {
        Ok(())
    }
}

/// A completed skill's result: an artifact in A2A, the payload in an envelope.
#[derive(Debug)]
pub struct Answer {
    pub name: &'static str,
    /// One sentence for people.
    pub summary: String,
    pub data: Value,
}

/// Why a turn ended without an answer.
#[derive(Debug)]
pub enum Stop {
    /// A question. The task goes on with the client's next message.
    InputRequired(String),
    /// The request is at fault.
    Rejected(Problem),
    /// The agent, or something that it depends on, is at fault.
    Failed(Problem),
    Canceled,
}

impl Stop {
    pub fn rejected(reason: &'static str, message: impl ToString) -> Self {
        Self::Rejected(Problem { reason, message: message.to_string() })
    }

    pub fn failed(reason: &'static str, message: impl ToString) -> Self {
        Self::Failed(Problem { reason, message: message.to_string() })
    }
}

#[derive(Debug, Serialize)]
pub struct Problem {
    /// Stable, for programs.
    pub reason: &'static str,
    pub message: String,
}
