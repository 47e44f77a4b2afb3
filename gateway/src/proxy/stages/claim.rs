//! Wins the sole right to send a message, or finds the attempt that has it.

use std::time::Duration;

use smallvec::smallvec;

use super::{access, duplicate, key, route::Route};
use crate::{
    decide::{Facts, Request},
    ledger::{Claim, ClaimRequest, Progress, Record, Turn},
    proxy::{
        exchange::Reply,
        job::{Job, Output},
    },
    refusal::Refusal,
    telemetry::Dedup,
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

enum Next {
    Reply(Reply),
    AskAgain,
    Pause,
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

    let Some(own_key) = route.key else {
        node.ledger.store().charge(&charges).await?;
        return Ok(Leave::Send(None));
    };
    let (mut key, mut lost, mut pause) = (own_key, None::<Record>, POLL.0);
    loop {
        let agent = route.agent();
        let request = ClaimRequest {
            key,
            fingerprint: lost.as_ref().map_or_else(|| key::fingerprint(job), |lost| lost.fingerprint),
            agent: lost.as_ref().map_or(&agent.name, |lost| &lost.agent),
            signed_at: job.signed_at,
            retake: agent.settings.idempotent,
            charges: &charges,
        };
        let mut turn = node.ledger.turn(&request).await?;
        if let Turn::First(_, siblings) = &mut turn
            && node.ledger.store().has_unindexed()
        {
            key::add_unindexed(job, &route.agents, own_key, siblings);
        }
        let next = match turn {
            Turn::First(claim, siblings) if claim.is_retake() || (key == own_key && siblings.is_empty()) => {
                output.report.dedup = Some(Dedup::New);
                return Ok(Leave::Send(Some(claim)));
            }
            // The sibling that this attempt followed did not run.
            Turn::First(claim, _) if key != own_key => {
                Box::pin(claim.release()).await;
                key = own_key;
                Next::Pause
            }
            Turn::First(claim, siblings) => {
                let first = Box::pin(key::first_attempt(job, &route.agents, &siblings)).await;
                if let Ok(None) = first {
                    output.report.dedup = Some(Dedup::New);
                    return Ok(Leave::Send(Some(claim)));
                }
                Box::pin(claim.release()).await;
                key = first?.unwrap_or(key);
                Next::AskAgain
            }
            Turn::Behind(flight) => {
                Box::pin(duplicate::join(job, &flight, output)).await?.map_or(Next::AskAgain, Next::Reply)
            }
            Turn::Known(record) if may_retake(job, &request, &record, route, output)? => {
                lost = Some(record);
                Next::AskAgain
            }
            Turn::Known(record) => {
                duplicate::answer(job, record, output).await?.map_or(Next::Pause, Next::Reply)
            }
        };
        match next {
            Next::Reply(reply) => return Ok(Leave::Answered(reply)),
            Next::Pause => {
                pause = (pause * 2).min(POLL.1);
                // Uneven, so that two attempts that give way to each other do not meet again.
                let sleep = tokio::time::sleep(pause.mul_f32(0.5 + fastrand::f32() / 2.0));
                if Box::pin(output.wait_for(sleep)).await.is_none() {
                    return Ok(Leave::Answered(Reply::Streamed));
                }
            }
            Next::AskAgain => {}
        }
        charges.clear();
    }
}

/// Only the agent that may have run the message knows not to run it again, so the route turns to that one.
/// The store gives a record up only to a claim that is worded like it.
fn may_retake<'a>(
    job: &Job<'a>,
    tried: &ClaimRequest<'_>,
    record: &Record,
    route: &mut Route<'a>,
    output: &mut Output<'_, '_>,
) -> Result<bool, Refusal> {
    let was_tried = tried.retake && (tried.fingerprint, tried.agent) == (record.fingerprint, &record.agent);
    if was_tried || record.progress != Progress::Unknown || !key::is_same_content(job, record.fingerprint) {
        return Ok(false);
    }
    let first = job.exchange.snapshot.directory.recorded(&record.agent);
    let Some(first) = first.filter(|first| first.settings.idempotent) else { return Ok(false) };
    route.agents = smallvec![first];
    access::authorize(job, &job.request(), route, output.report).map(|()| true)
}
