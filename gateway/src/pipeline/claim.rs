//! Wins the sole right to send a message, or finds the attempt that has it.

use std::time::Duration;

use smallvec::smallvec;

use super::{Reply, Request, Responder, access, duplicate, key, route::Route};
use crate::{
    base::refusal::Refusal,
    decide::Charges,
    ledger::{Claim, ClaimRequest, Progress, Record, Turn},
    telemetry::Dedup,
};

/// How often a duplicate asks about an attempt on another node: at first, and at last.
const POLL: (Duration, Duration) = (Duration::from_millis(5), Duration::from_millis(250));

/// What the ledger lets a call do.
pub enum Attempt<'a> {
    /// The claim is absent for a call that is not deduplicated.
    First(Option<Claim<'a>>),
    /// With what it gets in place of a second run.
    Duplicate(Reply),
}

enum Next {
    Reply(Reply),
    AskAgain,
    Pause,
}

/// Takes the charges and claims the message, in one step. A duplicate waits here for its answer.
pub async fn claim<'a>(
    request: &Request<'a>,
    mut charges: Charges<'a>,
    route: &mut Route<'a>,
    responder: &mut Responder<'_>,
) -> Result<Attempt<'a>, Refusal> {
    let node = request.node;
    let Some(own_key) = route.key else {
        node.ledger.store().charge(&charges).await?;
        return Ok(Attempt::First(None));
    };
    let (mut key, mut lost, mut pause) = (own_key, None::<Record>, POLL.0);
    loop {
        let agent = route.agent();
        let wanted = ClaimRequest {
            key,
            fingerprint: lost.as_ref().map_or_else(|| key::fingerprint(request), |lost| lost.fingerprint),
            agent: lost.as_ref().map_or(&agent.name, |lost| &lost.agent),
            signed_at: request.signed_at,
            retake: agent.settings.idempotent,
            charges: &charges,
        };
        let mut turn = node.ledger.turn(&wanted).await?;
        if let Turn::First(_, siblings) = &mut turn
            && node.ledger.store().has_unindexed()
        {
            key::add_unindexed(request, &route.agents, own_key, siblings);
        }
        let next = match turn {
            Turn::First(claim, siblings) if claim.is_retake() || (key == own_key && siblings.is_empty()) => {
                responder.report.dedup = Some(Dedup::New);
                return Ok(Attempt::First(Some(claim)));
            }
            // The sibling that this attempt followed did not run.
            Turn::First(claim, _) if key != own_key => {
                Box::pin(claim.release()).await;
                key = own_key;
                Next::Pause
            }
            Turn::First(claim, siblings) => {
                let first = Box::pin(key::first_attempt(request, &route.agents, &siblings)).await;
                if let Ok(None) = first {
                    responder.report.dedup = Some(Dedup::New);
                    return Ok(Attempt::First(Some(claim)));
                }
                Box::pin(claim.release()).await;
                key = first?.unwrap_or(key);
                Next::AskAgain
            }
            Turn::Behind(flight) => Box::pin(duplicate::join(request, &flight, responder))
                .await?
                .map_or(Next::AskAgain, Next::Reply),
            Turn::Known(record) if may_retake(request, &wanted, &record, route, responder)? => {
                lost = Some(record);
                Next::AskAgain
            }
            Turn::Known(record) => {
                duplicate::answer(request, record, responder).await?.map_or(Next::Pause, Next::Reply)
            }
        };
        match next {
            Next::Reply(reply) => return Ok(Attempt::Duplicate(reply)),
            Next::Pause => {
                pause = (pause * 2).min(POLL.1);
                // Uneven, so that two attempts that give way to each other do not meet again.
                let sleep = tokio::time::sleep(pause.mul_f32(0.5 + fastrand::f32() / 2.0));
                if Box::pin(responder.wait_for(request, sleep)).await.is_none() {
                    return Ok(Attempt::Duplicate(Reply::Streamed));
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
    request: &Request<'a>,
    tried: &ClaimRequest<'_>,
    record: &Record,
    route: &mut Route<'a>,
    responder: &mut Responder<'_>,
) -> Result<bool, Refusal> {
    let was_tried = tried.retake && (tried.fingerprint, tried.agent) == (record.fingerprint, &record.agent);
    if was_tried || record.progress != Progress::Unknown || !key::is_same_content(request, record.fingerprint)
    {
        return Ok(false);
    }
    let first = request.snapshot.directory.recorded(&record.agent);
    let Some(first) = first.filter(|first| first.settings.idempotent) else { return Ok(false) };
    route.agents = smallvec![first];
    access::authorize(request, &request.input(), route, responder.report).map(|()| true)
}
