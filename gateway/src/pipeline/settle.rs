//! Ends a claim that has no answer to replay.

use crate::{
    base::refusal::Refusal,
    ledger::Claim,
    outbound::{self, AgentResponse, Outcome},
};

pub enum Failure {
    NotRun(Refusal),
    MayHaveRun(Refusal),
}

impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Self {
        let (Failure::NotRun(refusal) | Failure::MayHaveRun(refusal)) = failure;
        refusal
    }
}

/// For an answer that is not the agent's, one that precedes any work, or an idempotent agent's error.
pub async fn unanswered(claim: Claim<'_>, sent: &AgentResponse<'_>, outcome: Outcome) {
    match outcome {
        Outcome::NotRun { .. } => claim.release().await,
        _ => claim.abandon(&outbound::broken(sent.agent, &"it answered with an error")).await,
    }
}

pub async fn failed(claim: Option<Claim<'_>>, failure: Failure) -> Refusal {
    match (claim, &failure) {
        (Some(claim), Failure::NotRun(_)) => claim.release().await,
        (Some(claim), Failure::MayHaveRun(refusal)) => claim.abandon(refusal).await,
        (None, _) => {}
    }
    failure.into()
}

/// The work is done, so the client still gets its answer. A task with no owner is closed to all.
pub fn warn_if_lost(recorded: Result<(), Refusal>) {
    if let Err(refusal) = recorded {
        tracing::warn!(%refusal, "an answer or a task's owner could not be recorded");
    }
}
