//! Sends a claimed message, and records what came of it.

use std::mem::take;

use super::{
    Reply, Request, Responder,
    claim::Attempt,
    conformance, events, follow, forward,
    owners::{self, Recorder},
    prepare::Outgoing,
    render,
    route::Route,
    settle::{self, Failure},
};
use crate::{
    base::{budget::Lease, refusal::Refusal},
    directory::probe,
    ledger::Claim,
    outbound::{AgentResponse, Outcome},
    wire::{
        Dialect, Operation, TaskState,
        answer::{Content, Mark, Payload, Summary},
    },
};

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
    if follow::is_needed(request, route)
        && let Some(reply) = follow::subscribe(request, route, responder).await?
    {
        return Ok(reply);
    }
    let mut may_adapt = true;
    loop {
        let (outgoing, claimed) = (Outgoing::Client, claim.as_mut());
        let sent = match request.call.operation.is_stream() {
            true => Box::pin(forward::send_for_stream(request, route, outgoing, claimed, responder)).await,
            false => forward::send(request, route, outgoing, claimed, responder.report).await,
        };
        let mut sent = match sent {
            Ok(sent) => sent,
            Err(failure) => return Err(Box::pin(settle::failed(claim, failure)).await),
        };
        if sent.head.status == 200 {
            sent.agent.mark_answered();
        }
        if sent.is_stream() && sent.operation.may_stream() && responder.sink.is_some() {
            let recorder = Recorder::new(request, route, &sent);
            return Box::pin(events::relay(request, sent, recorder, claim, responder)).await;
        }
        let read = match sent.read_answer().await {
            Ok(read) => read,
            Err(refusal) => {
                sent.replica.mark_disturbed();
                return Err(Box::pin(settle::failed(claim, Failure::MayHaveRun(refusal))).await);
            }
        };
        let (body, summary) = (&read.0.bytes, &read.1);
        let is_error = summary.error.is_some() || sent.head.status >= 400;
        if is_error && take(&mut may_adapt) && Box::pin(adapts(request, route, &sent, body, summary)).await {
            continue;
        }
        return record(request, route, &mut sent, read, claim, responder).await;
    }
}

/// Settles the claim with a whole answer, and words that for the client.
async fn record<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    sent: &mut AgentResponse<'a>,
    (payload, summary, lease): (Payload, Summary, Lease),
    mut claim: Option<Claim<'a>>,
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let call = request.call;
    let mut recorder = Recorder::new(request, route, sent);
    let outcome = sent.outcome(&payload.bytes, &summary);
    let ownerships = match recorder.see(sent, &payload.bytes, &summary, outcome, responder.report).await {
        Ok(ownerships) => ownerships,
        Err(refusal) => return Err(Box::pin(settle::failed(claim, Failure::MayHaveRun(refusal))).await),
    };
    let is_error = summary.error.is_some() || sent.head.status >= 400;
    if let Some(claim) =
        claim.take_if(|_| outcome != Outcome::Answered || (is_error && sent.agent.settings.idempotent))
    {
        Box::pin(settle::unanswered(claim, sent, outcome)).await;
    }
    if outcome != Outcome::Answered
        && (!call.operation.only_reads() || sent.head.status < 400)
        && let Some(refusal) = sent.proxys_failure(&payload.bytes, &summary)
    {
        return Err(refusal);
    }
    if is_error
        && claim.is_none()
        && let Some(refusal) =
            conformance::restate(request, sent, recorder.is_finished(), &payload.bytes, &summary)
    {
        return Err(refusal);
    }
    let mut answer = sent.answer(Content::Whole(payload));
    if call.operation == Operation::Send && summary.state.is_some_and(TaskState::is_active) && !call.waits() {
        answer.mark(Mark::Provisional);
    }
    if summary.is_nonstandard && sent.dialect.is_1_0() {
        answer.mark(Mark::Nonstandard);
    }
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
    let delivery = render::Delivery::First { lease, was_sent_as_asked: sent.operation == call.operation };
    render::whole(request, Some(sent.agent), &answer, delivery, responder).await
}

/// Has an agent that denies a standard method probed. Returns whether the call did not run, and would now be
/// sent otherwise.
async fn adapts(
    request: &Request<'_>,
    route: &Route<'_>,
    sent: &AgentResponse<'_>,
    body: &[u8],
    summary: &Summary,
) -> bool {
    // A 0.1 client's call that passes as it is would fail just so without the gateway.
    let is_own_choice = request.call.dialect == Dialect::Rpc01 && request.call.shares_dialect(sent.dialect);
    let Some(denial) = sent.denial(body, summary).filter(|_| !is_own_choice) else { return false };
    let probed = probe::after_denial(sent.agent, &sent.replica, denial, request.source.started).await;
    let Some(correction) = probed else { return false };
    // An agent may answer 404 after it has done the work.
    let did_not_run = (sent.head.status == 404 && correction.was_misdirected)
        || matches!(sent.outcome(body, summary), Outcome::NotRun { .. });
    did_not_run && !sent.was_retried(body, summary) && sent.agent.name == route.agent().name
}
