//! An agent's answer as this caller must get it: in its dialect, and with its JSON-RPC id.

mod stream;

use bytes::Bytes;
use serde_json::Value;

pub use self::stream::{catch_up, event, open_stream, passes, send_events};
use self::stream::{events, stream, write_events};
use super::{
    Reply, Request, Responder, Response,
    translation::{self, Stamp},
};
use crate::{
    base::{
        budget::Lease,
        refusal::{Reason, Refusal},
    },
    directory::Agent,
    wire::{
        Call, Operation, TaskState,
        answer::{self, Answer, Mark, Payload},
        headers::{header_lines, push_header_line, without},
        translate::{self, Outcome, Position},
    },
};

const REPLAYED: &[u8] = b"idempotent-replayed:true\n";

pub enum Delivery {
    First {
        lease: Lease,
        /// A stream was not made a send.
        was_sent_as_asked: bool,
    },
    Replay,
}

pub async fn whole(
    request: &Request<'_>,
    agent: Option<&Agent>,
    answer: &Answer,
    delivery: Delivery,
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let (call, is_replay) = (request.call, matches!(delivery, Delivery::Replay));
    let payload = answer
        .payloads()
        .first()
        .ok_or_else(|| Reason::InvalidAgentResponse.because("the answer is empty"))?;
    let (mut lease, was_sent_as_asked) = match delivery {
        Delivery::First { lease, was_sent_as_asked } => (lease, was_sent_as_asked),
        Delivery::Replay => (replay_lease(request, answer).await?, true),
    };
    let as_it_is = was_sent_as_asked && !(call.dialect.is_1_0() && answer.has(Mark::Nonstandard));
    let is_same = call.shares_dialect(answer.dialect) && call.operation != Operation::ExtendedCard;
    if call.operation.is_stream()
        && (is_replay || !is_same || !as_it_is)
        && (200..300).contains(&answer.status)
        && is_result(answer, payload)
    {
        Box::pin(stream(request, answer, is_replay, lease, responder)).await?;
        return Ok(Reply::Streamed);
    }
    let unchanged = || {
        (answer.status, if is_replay { payload.with_id(call.id.as_deref()) } else { payload.bytes.clone() })
    };
    let (status, body) = match is_same && as_it_is {
        true => unchanged(),
        false => {
            match Box::pin(translated(request, agent, answer, payload.bytes.clone(), &mut lease)).await {
                // The client may make more of it than the gateway can.
                Err(_) if is_same => unchanged(),
                written => written?,
            }
        }
    };
    lease.reserve(body.len()).await?;
    Ok(Reply::Whole(Response {
        status,
        headers: headers(request, answer, is_replay),
        body,
        lease: Some(lease),
    }))
}

async fn translated(
    request: &Request<'_>,
    agent: Option<&Agent>,
    &Answer { dialect, status, .. }: &Answer,
    body: Bytes,
    lease: &mut Lease,
) -> Result<(u16, Bytes), Refusal> {
    let (call, stamp) = (request.call, stamp(request, agent));
    let needed = translate::memory_needed([&body], [dialect, call.dialect]);
    let read = move |call: &Call| translate::read_answer(call.operation, dialect, status, &body);
    if call.operation == Operation::ExtendedCard {
        let mut outcome = translation::run(call, lease, needed, read).await?;
        if let Outcome::Result(card) = &mut outcome {
            *card = extended_card(request, agent, card)?;
        }
        return write(request, agent, outcome);
    }
    let work =
        move |call: &Call| stamp.apply(|postmark| translate::write_answer(call, read(call)?, postmark));
    translation::run(call, lease, needed, work).await
}

/// A task as the answer to the call, or as the first event of its stream. It is given as A2A 1.0.
pub async fn task(
    request: &Request<'_>,
    agent: &Agent,
    task: Value,
    mut lease: Lease,
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let (operation, state) = (request.call.operation, state_of(&task));
    let is_wrapped = operation.is_message() || operation.is_stream();
    let outcome = Outcome::Result(if is_wrapped { Value::from_iter([("task", task)]) } else { task });
    let headers = if operation == Operation::Subscribe { b"" } else { REPLAYED };
    let Some(client) = responder.sink.as_mut().filter(|_| operation.is_stream()) else {
        let (status, body) = write_counted(request, Some(agent), outcome, &mut lease).await?;
        let response = Response { headers: headers.into(), ..Response::new(status, body) };
        return response.counted(lease).await.map(Reply::Whole);
    };
    let (needed, start) = (memory_to_write(request, &outcome), Position::default());
    let out =
        events(request, &mut lease, needed, move |call, out| write_events(call, start, outcome, out)).await?;
    client.open_stream(headers).await;
    client.send_events(out, false).await;
    responder.position = start.after(Some(state));
    Ok(Reply::Streamed)
}

pub fn state_of(task: &Value) -> TaskState {
    TaskState::parse(task["status"]["state"].as_str().unwrap_or_default())
}

/// Each replay gets a copy, with its own JSON-RPC id.
async fn replay_lease(request: &Request<'_>, answer: &Answer) -> Result<Lease, Refusal> {
    let mut lease = request.lease();
    lease.reserve(answer.stored_len()).await.map(|()| lease)
}

/// For an outcome that is known to be small.
pub fn write(
    request: &Request<'_>,
    agent: Option<&Agent>,
    outcome: Outcome,
) -> Result<(u16, Bytes), Refusal> {
    stamp(request, agent).apply(|postmark| translate::write_answer(request.call, outcome, postmark))
}

pub async fn write_counted(
    request: &Request<'_>,
    agent: Option<&Agent>,
    outcome: Outcome,
    lease: &mut Lease,
) -> Result<(u16, Bytes), Refusal> {
    let (needed, stamp) = (memory_to_write(request, &outcome), stamp(request, agent));
    let work = move |call: &Call| stamp.apply(|postmark| translate::write_answer(call, outcome, postmark));
    translation::run(request.call, lease, needed, work).await
}

fn memory_to_write(request: &Request<'_>, outcome: &Outcome) -> Option<usize> {
    let Outcome::Result(result) = outcome else { return None };
    translate::memory_to_write(result, request.call.dialect)
}

/// Only the agent whose answer it is may sign it. With none, an envelope goes unsigned.
fn stamp(request: &Request<'_>, agent: Option<&Agent>) -> Stamp {
    let parties = [agent.map_or("a2a-gateway", |agent| &agent.name), &request.caller.name];
    Stamp::new(request.call.dialect, agent, parties, None)
}

fn is_result(answer: &Answer, payload: &Payload) -> bool {
    !payload.bytes.is_empty()
        && answer::observe(payload.bytes.clone(), answer.dialect, Operation::Send).1.error.is_none()
}

fn headers(request: &Request<'_>, answer: &Answer, is_replay: bool) -> Vec<u8> {
    let mut lines = answer.headers_for_client();
    if !request.call.shares_dialect(answer.dialect) || request.call.operation == Operation::ExtendedCard {
        let is_extensions = |name: &[u8]| name.ends_with(b"a2a-extensions");
        lines = without(&lines, |name| {
            is_extensions(name) || matches!(name, b"content-type" | b"etag" | b"a2a-version")
        });
        let name: &[u8] = if request.call.dialect.version() == Some("1.0") {
            b"a2a-extensions"
        } else {
            b"x-a2a-extensions"
        };
        for (_, value) in header_lines(&answer.headers).filter(|(name, _)| is_extensions(name)) {
            push_header_line(&mut lines, name, value);
        }
    }
    if is_replay {
        lines.extend_from_slice(REPLAYED);
    }
    lines
}

fn extended_card(request: &Request<'_>, agent: Option<&Agent>, card: &Value) -> Result<Value, Refusal> {
    let agent = agent.ok_or_else(|| Reason::UnknownAgent.because("the card's agent has left the policy"))?;
    let unusable =
        |error| Reason::InvalidAgentResponse.because(format!("the extended card is unusable: {error}"));
    let snapshot = request.snapshot;
    let card =
        agent.read_card(card.to_string().as_bytes(), snapshot.policy.limits.max_card.0).map_err(unusable)?;
    let hides = |skill: &str| request.caller.is_anonymous() && agent.hides(skill);
    Ok(snapshot.storefront.extended_card(request.scope, &agent.pinned(card), hides))
}
