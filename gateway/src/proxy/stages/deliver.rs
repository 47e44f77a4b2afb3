//! Sends a claimed message, and records what came of it.

use super::{
    events,
    forward::{self, Errand, Failure, Sent},
    outcome::Outcome,
    owners::{self, Witness},
    render,
    route::Route,
};
use crate::{
    ledger::Claim,
    proxy::{
        exchange::Reply,
        job::{Job, Output},
    },
    refusal::Refusal,
    wire::answer::Content,
};

/// Keeps the call with the agent that its ids are about, and makes sure of them there.
pub async fn secure<'a>(
    job: &Job<'a>,
    route: &mut Route<'a>,
    claim: Option<Claim<'a>>,
) -> Result<Option<Claim<'a>>, Refusal> {
    let call = job.call;
    // Ownership was checked at this agent alone, and only it can tell that a retaken message has run.
    let names_others = call.context.is_some() || !call.references.is_empty();
    if names_others
        || (call.task.is_some() && !route.is_search)
        || claim.as_ref().is_some_and(Claim::is_retake)
    {
        route.agents.truncate(1);
    }
    if (call.task.is_some() || names_others)
        && let Err(refusal) = Box::pin(owners::secure(job, route)).await
    {
        return Err(Box::pin(fail(claim, Failure::NotRun(refusal))).await);
    }
    Ok(claim)
}

/// Forwards the call, observes the answer, and records it.
pub async fn attempt<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    mut claim: Option<Claim<'a>>,
    output: &mut Output<'_, '_>,
) -> Result<Reply, Refusal> {
    let call = job.call;
    let mut sent = match forward::send(job, route, Errand::Call, claim.as_mut(), output.report).await {
        Ok(sent) => sent,
        Err(failure) => return Err(Box::pin(fail(claim, failure)).await),
    };
    let mut witness = Witness::new(job, route, &sent);
    if sent.is_stream() && call.operation.may_stream() && output.client.is_some() {
        return Box::pin(events::relay(job, sent, witness, claim, output)).await;
    }

    let (payload, sighting, lease) = match sent.read_answer(job).await {
        Ok(read) => read,
        Err(refusal) => {
            sent.replica.mark_disturbed();
            return Err(Box::pin(fail(claim, Failure::MayHaveRun(refusal))).await);
        }
    };
    let outcome = sent.outcome(&payload.bytes, &sighting);
    let holdings = match witness.see(&sent, &payload.bytes, &sighting, outcome, output.report).await {
        Ok(holdings) => holdings,
        Err(refusal) => return Err(Box::pin(fail(claim, Failure::MayHaveRun(refusal))).await),
    };
    let is_error = sighting.error.is_some() || sent.head.status >= 400;
    if let Some(claim) =
        claim.take_if(|_| outcome != Outcome::Answered || (is_error && sent.agent.settings.idempotent))
    {
        Box::pin(leave_unanswered(claim, &sent, outcome)).await;
    }
    if outcome != Outcome::Answered
        && !call.operation.only_reads()
        && let Some(refusal) = sent.proxys_failure(&payload.bytes, &sighting)
    {
        return Err(refusal);
    }
    let answer = sent.answer(Content::Whole(payload));
    let recorded = match claim {
        Some(claim) => {
            let most_stored = job.exchange.snapshot.policy.dedup.max_answer.0;
            claim.settle(Some(answer.clone()), sighting.task.as_ref(), &holdings, most_stored).await
        }
        None if holdings.is_empty() => Ok(()),
        None => job.exchange.node.ledger.store().hold(&holdings).await,
    };
    if recorded.is_err() {
        sent.replica.mark_disturbed();
    }
    owners::warn_if_lost(recorded);
    sent.busy = None;
    render::whole(job, Some(sent.agent), &answer, render::Delivery::First(lease), output).await
}

/// Ends a claim whose answer is not to be replayed. An idempotent agent's error is such an answer.
pub async fn leave_unanswered(claim: Claim<'_>, sent: &Sent<'_>, outcome: Outcome) {
    match outcome {
        Outcome::NotRun { .. } => claim.release().await,
        _ => claim.abandon(&forward::broken(sent.agent, &"it answered with an error")).await,
    }
}

pub async fn fail(claim: Option<Claim<'_>>, failure: Failure) -> Refusal {
    match (claim, failure) {
        (Some(claim), Failure::NotRun(refusal)) => {
            claim.release().await;
            refusal
        }
        (Some(claim), Failure::MayHaveRun(refusal)) => {
            claim.abandon(&refusal).await;
            refusal
        }
        (None, failure) => failure.into(),
    }
}
