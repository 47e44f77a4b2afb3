//! An agent's answer as this caller must get it: in its dialect, and with its JSON-RPC id.

use bytes::Bytes;
use serde_json::{Value, json};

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
        Call, Dialect, Operation,
        answer::{self, Answer, Payload, Summary},
        headers::{header_lines, push_header_line, without},
        sse,
        translate::{self, Outcome},
    },
};

const REPLAYED: &[u8] = b"idempotent-replayed:true\n";

pub enum Delivery {
    First(Lease),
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
    let mut lease = match delivery {
        Delivery::First(lease) => lease,
        Delivery::Replay => replay_lease(request, answer).await?,
    };
    let is_same = request.call.shares_dialect(answer.dialect);
    if call.operation.is_stream()
        && (is_replay || !is_same)
        && answer.status == 200
        && is_result(answer, payload)
    {
        Box::pin(stream(request, answer, is_replay, lease, responder)).await?;
        return Ok(Reply::Streamed);
    }
    let (status, body) = if is_same && call.operation != Operation::ExtendedCard {
        (answer.status, if is_replay { payload.with_id(call.id.as_deref()) } else { payload.bytes.clone() })
    } else {
        Box::pin(translated(request, agent, answer, payload.bytes.clone(), &mut lease)).await?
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

/// A replay that the gateway has put together itself, given as A2A 1.0.
pub async fn outcome(
    request: &Request<'_>,
    agent: &Agent,
    outcome: Outcome,
    mut lease: Lease,
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let Some(client) = responder.sink.as_mut().filter(|_| request.call.operation.is_stream()) else {
        let (status, body) = write_counted(request, Some(agent), outcome, &mut lease).await?;
        let response = Response { headers: REPLAYED.into(), ..Response::new(status, body) };
        return response.counted(lease).await.map(Reply::Whole);
    };
    let needed = memory_to_write(request, &outcome);
    let out = events(request, &mut lease, needed, |call, out| write_events(call, outcome, out)).await?;
    client.open_stream(REPLAYED).await;
    client.send_events(out, false).await;
    Ok(Reply::Streamed)
}

/// Brings a stream up to date with the task.
pub async fn catch_up(
    request: &Request<'_>,
    task: Value,
    known: &Value,
    mut lease: Lease,
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let needed = translate::memory_to_write(&task, request.call.dialect);
    let (needed, known) = (needed.map(|bytes| 2 * bytes + translate::weight(known)), known.clone());
    let out =
        events(request, &mut lease, needed, move |call, out| write_changes(call, &task, &known, out)).await?;
    if let Some(client) = &mut responder.sink {
        client.send_events(out, false).await;
    }
    Ok(Reply::Streamed)
}

/// What differs from the `known` task, as updates: clients fail on a second task in one stream.
fn write_changes(call: &Call, task: &Value, known: &Value, out: &mut Vec<u8>) -> Result<(), Refusal> {
    let mut update = |kind: &str, member: &str, value: &Value| {
        let event = json!({kind: {"taskId": task["id"], "contextId": task["contextId"], member: value}});
        write_events(call, Outcome::Result(event), out)
    };
    let mut known_artifacts = translate::items(&known["artifacts"]);
    for artifact in translate::items(&task["artifacts"]) {
        let (artifact, known) = (artifact?, known_artifacts.next().transpose()?);
        if !known.is_some_and(|known| translate::is_same(&known, &artifact)) {
            update("artifactUpdate", "artifact", &artifact)?;
        }
    }
    match translate::is_same(&task["status"], &known["status"]) {
        true => Ok(()),
        false => update("statusUpdate", "status", &task["status"]),
    }
}

pub async fn open_stream(
    request: &Request<'_>,
    answer: &Answer,
    is_replay: bool,
    responder: &mut Responder<'_>,
) {
    if let Some(client) = &mut responder.sink {
        client
            .open_stream(&without(&headers(request, answer, is_replay), |name| name == b"content-type"))
            .await;
    }
}

pub async fn send_events(
    request: &Request<'_>,
    answer: &Answer,
    is_replay: bool,
    responder: &mut Responder<'_>,
) -> Result<(), Refusal> {
    stream(request, answer, is_replay, replay_lease(request, answer).await?, responder).await
}

/// Each replay gets a copy, with its own JSON-RPC id.
async fn replay_lease(request: &Request<'_>, answer: &Answer) -> Result<Lease, Refusal> {
    let mut lease = request.lease();
    lease.reserve(answer.stored_len()).await.map(|()| lease)
}

async fn stream(
    request: &Request<'_>,
    answer: &Answer,
    is_replay: bool,
    mut lease: Lease,
    responder: &mut Responder<'_>,
) -> Result<(), Refusal> {
    let (from, payloads) = (answer.dialect, answer.payloads().to_vec());
    let needed = translate::memory_needed(payloads.iter().map(|it| &it.bytes), [from, request.call.dialect]);
    let work = move |call: &Call| {
        let (mut out, mut task, mut state) = (Vec::new(), None, None);
        for payload in &payloads {
            let (_, summary) = answer::observe(payload.bytes.clone(), from, call.operation);
            write_event(call, from, payload, &summary, &mut out)?;
            (task, state) = (summary.task.or(task), summary.state.or(state));
        }
        Ok((out, task, state))
    };
    let (out, task, state) = translation::run(request.call, &mut lease, needed, work).await?;
    let report = &mut *responder.report;
    (report.task, report.state) = (task.or(report.task.take()), state.or(report.state));
    // The caller holds a first answer until this returns.
    lease.reserve(out.len() + if is_replay { 0 } else { answer.stored_len() }).await?;
    open_stream(request, answer, is_replay, responder).await;
    if let Some(client) = &mut responder.sink {
        client.send_events(out, false).await;
    }
    Ok(())
}

/// The events that `write` makes, which are then all that the lease counts.
async fn events(
    request: &Request<'_>,
    lease: &mut Lease,
    needed: Option<usize>,
    write: impl FnOnce(&Call, &mut Vec<u8>) -> Result<(), Refusal> + Send + 'static,
) -> Result<Vec<u8>, Refusal> {
    let work = |call: &Call| {
        let mut out = Vec::new();
        write(call, &mut out).map(|()| out)
    };
    let out = translation::run(request.call, lease, needed, work).await?;
    lease.reserve(out.len()).await.map(|()| out)
}

/// A live event in the client's dialect. A task that the client has `known` comes as its changes.
pub async fn event(
    request: &Request<'_>,
    from: Dialect,
    payload: Payload,
    summary: Summary,
    known: Option<&Value>,
    lease: &mut Lease,
) -> Result<Vec<u8>, Refusal> {
    let needed = translate::memory_needed([&payload.bytes], [from, request.call.dialect]);
    let (needed, known) = (needed.map(|bytes| bytes + known.map_or(0, translate::weight)), known.cloned());
    let work = move |call: &Call| {
        let mut out = Vec::new();
        if let Some(known) = known
            && let Outcome::Result(event) =
                translate::read_answer(Operation::Subscribe, from, 200, &payload.bytes)?
        {
            return write_changes(call, &event["task"], &known, &mut out).map(|()| out);
        }
        write_event(call, from, &payload, &summary, &mut out).map(|()| out)
    };
    translation::run(request.call, lease, needed, work).await
}

fn write_event(
    call: &Call,
    from: Dialect,
    payload: &Payload,
    summary: &Summary,
    out: &mut Vec<u8>,
) -> Result<(), Refusal> {
    if !call.shares_dialect(from) {
        return write_events(call, translate::read_answer(call.operation, from, 200, &payload.bytes)?, out);
    }
    sse::write_event(&payload.with_id(call.id.as_deref()), summary.error.is_some() && from.is_rest(), out);
    Ok(())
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

fn write_events(call: &Call, outcome: Outcome, out: &mut Vec<u8>) -> Result<(), Refusal> {
    let is_named_error = matches!(outcome, Outcome::Error(_)) && call.dialect.is_rest();
    for data in translate::write_events(call, outcome)? {
        sse::write_event(&data, is_named_error, out);
    }
    Ok(())
}

fn is_result(answer: &Answer, payload: &Payload) -> bool {
    answer::observe(payload.bytes.clone(), answer.dialect, Operation::Send).1.error.is_none()
}

fn headers(request: &Request<'_>, answer: &Answer, is_replay: bool) -> Vec<u8> {
    let mut lines = answer.headers.to_vec();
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
    Ok(snapshot.storefront.extended_card(request.scope, &agent.pinned(card)))
}
