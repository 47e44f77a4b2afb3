//! Sends a claimed message, and records what came of it.

use super::{
    Reply, Request, Responder,
    claim::Attempt,
    events,
    forward::{self, Failure},
    owners::{self, Recorder},
    prepare::Outgoing,
    render,
    route::Route,
    settle,
};
use crate::{base::refusal::Refusal, ledger::Claim, outbound::Outcome, wire::answer::Content};

/// Keeps the call with the agent that its ids are about, and makes sure of them there.
pub async fn secure<'a>(
    request: &Request<'a>,
    route: &mut Route<'a>,
    attempt: Attempt<'a>,
) -> Result<Attempt<'a>, Refusal> {
    let Attempt::First(claim) = attempt else { return Ok(attempt) };
    let call = request.call;
    // Ownership was checked at this agent alone, and only it can tell that a retaken message has run.
    let names_others = call.context.is_some() || !call.references.is_empty();
    if names_others
        || (call.task.is_some() && !route.is_search)
        || claim.as_ref().is_some_and(Claim::is_retake)
    {
        route.agents.truncate(1);
    }
    if (call.task.is_some() || names_others)
        && let Err(refusal) = Box::pin(owners::secure(request, route)).await
    {
        return Err(Box::pin(settle::failed(claim, Failure::NotRun(refusal))).await);
    }
    Ok(Attempt::First(claim))
}

/// Forwards the call, observes the answer, and records it.
pub async fn forward_and_record<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    mut claim: Option<Claim<'a>>,
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let call = request.call;
    let mut sent =
        match forward::send(request, route, Outgoing::Client, claim.as_mut(), responder.report).await {
            Ok(sent) => sent,
            Err(failure) => return Err(Box::pin(settle::failed(claim, failure)).await),
        };
    let mut recorder = Recorder::new(request, route, &sent);
    if sent.is_stream() && call.operation.may_stream() && responder.sink.is_some() {
        return Box::pin(events::relay(request, sent, recorder, claim, responder)).await;
    }

    let (payload, summary, lease) = match sent.read_answer().await {
        Ok(read) => read,
        Err(refusal) => {
            sent.replica.mark_disturbed();
            return Err(Box::pin(settle::failed(claim, Failure::MayHaveRun(refusal))).await);
        }
    };
    let outcome = sent.outcome(&payload.bytes, &summary);
    let ownerships = match recorder.see(&sent, &payload.bytes, &summary, outcome, responder.report).await {
        Ok(ownerships) => ownerships,
        Err(refusal) => return Err(Box::pin(settle::failed(claim, Failure::MayHaveRun(refusal))).await),
    };
    let is_error = summary.error.is_some() || sent.head.status >= 400;
    if let Some(claim) =
        claim.take_if(|_| outcome != Outcome::Answered || (is_error && sent.agent.settings.idempotent))
    {
        Box::pin(settle::unanswered(claim, &sent, outcome)).await;
    }
    if outcome != Outcome::Answered
        && !call.operation.only_reads()
        && let Some(refusal) = sent.proxys_failure(&payload.bytes, &summary)
    {
        return Err(refusal);
    }
    let answer = sent.answer(Content::Whole(payload));
    let recorded = match claim {
        Some(claim) => {
            let most_stored = request.snapshot.policy.dedup.max_answer.0;
            claim.settle(Some(answer.clone()), summary.task.as_ref(), &ownerships, most_stored).await
        }
        None if ownerships.is_empty() => Ok(()),
        None => request.node.ledger.store().record_owners(&ownerships).await,
    };
    if recorded.is_err() {
        sent.replica.mark_disturbed();
    }
    settle::warn_if_lost(recorded);
    sent.busy = None;
    render::whole(request, Some(sent.agent), &answer, render::Delivery::First(lease), responder).await
}
