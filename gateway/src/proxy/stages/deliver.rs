//! Sends a message at most once, and records what came of it.

use std::time::Duration;

use bytes::Bytes;
use smallvec::smallvec;

use super::{
    access, duplicate, events,
    forward::{self, Errand, Failure, Sent},
    owners::{self, Witness},
    render,
    route::Route,
};
use crate::{
    decide::{Facts, Request},
    ledger::{Claim, ClaimRequest, Progress, Record, Turn},
    proxy::{
        exchange::Reply,
        job::{Job, Output},
    },
    refusal::Refusal,
    telemetry::Dedup,
    wire::{
        Operation,
        answer::{self, Content},
        sse,
    },
};

/// How often a duplicate asks about an attempt on another node: at first, and at last.
const POLL: (Duration, Duration) = (Duration::from_millis(5), Duration::from_millis(250));

/// What the ledger lets a call do.
pub enum Leave<'a> {
    /// The claim is absent for a call that is not deduplicated.
    Send(Option<Claim<'a>>),
    /// It was a duplicate.
    Answered(Reply),
}

/// Counts the call against its rate limits, and claims its message. A duplicate waits here for its answer.
pub async fn claim<'a>(
    job: &Job<'a>,
    request: Request<'a>,
    route: &mut Route<'a>,
    output: &mut Output<'_, '_>,
) -> Result<Leave<'a>, Refusal> {
    let (node, snapshot) = (job.exchange.node, job.exchange.snapshot);
    let facts = Facts { request: &request, agent: &route.agent().name, skill: route.skill.as_deref() };
    let mut charges = snapshot.rate_limits.charges(facts);
    // Its parsed payloads are not to be held through a wait.
    drop(request);

    let mut pause = POLL.0;
    loop {
        let Some(key) = route.key else {
            node.ledger.store().charge(&charges).await?;
            return Ok(Leave::Send(None));
        };
        let agent = route.agent();
        let request = ClaimRequest {
            key,
            fingerprint: job.call.fingerprint,
            agent: &agent.name,
            signed_at: job.signed_at,
            retake: agent.settings.idempotent,
            charges: &charges,
        };
        let reply = match node.ledger.turn(&request).await? {
            Turn::First(claim) => {
                output.report.dedup = Some(Dedup::New);
                return Ok(Leave::Send(Some(claim)));
            }
            Turn::Behind(flight) => Box::pin(duplicate::join(job, &flight, output)).await?,
            Turn::Known(record) if turn_to_idempotent_agent(job, &record, route, output)? => None,
            Turn::Known(record) => match duplicate::answer(job, record, output).await? {
                None => {
                    pause = (pause * 2).min(POLL.1);
                    Box::pin(output.wait_for(tokio::time::sleep(pause)))
                        .await
                        .is_none()
                        .then_some(Reply::Streamed)
                }
                reply => reply,
            },
        };
        if let Some(reply) = reply {
            return Ok(Leave::Answered(reply));
        }
        charges.clear();
    }
}

/// Only the agent that may have run the message knows not to run it again.
fn turn_to_idempotent_agent<'a>(
    job: &Job<'a>,
    record: &Record,
    route: &mut Route<'a>,
    output: &mut Output<'_, '_>,
) -> Result<bool, Refusal> {
    let is_lost = record.progress == Progress::Unknown && record.fingerprint == job.call.fingerprint;
    let first = job.exchange.snapshot.directory.agent(&record.agent);
    let Some(first) =
        first.filter(|first| is_lost && first.settings.idempotent && first.name != route.agent().name)
    else {
        return Ok(false);
    };
    route.agents = smallvec![first];
    access::authorize(job, &job.request(), route, output.report).map(|()| true)
}

/// Forwards the call, observes the answer, and records it.
pub async fn attempt<'a>(
    job: &Job<'a>,
    route: &mut Route<'a>,
    mut claim: Option<Claim<'a>>,
    output: &mut Output<'_, '_>,
) -> Result<Reply, Refusal> {
    let call = job.call;
    // Ownership was checked at this agent alone, and only it can tell that a retaken message has run.
    let names_others = call.context.is_some() || !call.references.is_empty();
    let names_holdings = call.task.is_some() || names_others;
    if names_others
        || (call.task.is_some() && !route.is_search)
        || claim.as_ref().is_some_and(Claim::is_retake)
    {
        route.agents.truncate(1);
    }
    let reserved = if names_holdings { Box::pin(owners::reserve(job, route)).await } else { Ok(()) };
    let sent = match reserved {
        Ok(()) => forward::send(job, route, Errand::Call, claim.as_mut(), output.report).await,
        Err(refusal) => Err(Failure::NotRun(refusal)),
    };
    let mut sent = match sent {
        Ok(sent) => sent,
        Err(failure) => return Err(Box::pin(fail(claim, failure)).await),
    };
    if let Some(claim) = claim.take_if(|_| sent.is_declined()) {
        Box::pin(claim.release()).await;
    }

    let mut witness = Witness::new(job, route, &sent);
    let may_stream = call.operation.is_stream() || call.operation == Operation::Custom;
    if sent.head.is_event_stream && sent.head.status == 200 && may_stream && output.client.is_some() {
        return Box::pin(events::relay(job, sent, witness, claim, output)).await;
    }

    let (body, lease) = match sent.read_all(job).await {
        Ok(read) => read,
        Err(refusal) => return Err(Box::pin(fail(claim, Failure::MayHaveRun(refusal))).await),
    };
    let (payload, sighting) = answer::observe(last_event_or_all(&sent, body), sent.dialect, call.operation);
    let holdings = witness.see(&sighting, output.report);
    let answer = sent.answer(Content::Whole(payload));
    let recorded = match claim {
        Some(claim) => {
            let most_stored = job.exchange.snapshot.policy.dedup.max_answer.0;
            claim.settle(Some(answer.clone()), sighting.task.as_ref(), &holdings, most_stored).await
        }
        None if holdings.is_empty() => Ok(()),
        None => job.exchange.node.ledger.store().hold(&holdings).await,
    };
    owners::warn_if_lost(recorded);
    render::whole(job, Some(sent.agent), &answer, render::Delivery::First(lease), output).await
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

/// MCP servers answer a plain call with a stream, whose last event is the answer.
fn last_event_or_all(sent: &Sent<'_>, body: Bytes) -> Bytes {
    if !sent.head.is_event_stream {
        return body;
    }
    let mut parser = sse::Parser::default();
    parser.feed(&body);
    parser.finish();
    std::iter::from_fn(|| parser.next_event()).filter_map(|event| event.data).last().unwrap_or(body)
}
