//! An agent's events as this caller must get them.

use serde_json::{Value, json};

use super::{headers, replay_lease};
use crate::{
    base::{budget::Lease, refusal::Refusal},
    pipeline::{Reply, Request, Responder, translation},
    wire::{
        Call, Dialect, Operation,
        answer::{self, Answer, Payload, Summary},
        headers::without,
        sse,
        translate::{self, Outcome, Position},
    },
};

/// Whether an event can go to the client as the agent wrote it. A 1.0 client is owed 1.0, also by an agent that
/// only claims to speak it.
pub fn passes(call: &Call, from: Dialect, position: Position, summary: &Summary) -> bool {
    let needs_repair = summary.is_nonstandard || (!position.has_events && summary.is_update());
    call.shares_dialect(from) && !(call.dialect.is_1_0() && needs_repair)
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

pub(super) async fn stream(
    request: &Request<'_>,
    answer: &Answer,
    is_replay: bool,
    mut lease: Lease,
    responder: &mut Responder<'_>,
) -> Result<(), Refusal> {
    let (from, payloads) = (answer.dialect, answer.payloads().to_vec());
    let needed = translate::memory_needed(payloads.iter().map(|it| &it.bytes), [from, request.call.dialect]);
    let mut position = responder.position;
    let work = move |call: &Call| {
        let (mut out, mut task, mut state) = (Vec::new(), None, None);
        for payload in &payloads {
            let (_, summary) = answer::observe(payload.bytes.clone(), from, call.operation);
            write_event(call, from, position, payload, &summary, &mut out)?;
            position = position.after(summary.state);
            (task, state) = (summary.task.or(task), summary.state.or(state));
        }
        Ok((out, task, state, position))
    };
    let (out, task, state, position) = translation::run(request.call, &mut lease, needed, work).await?;
    responder.position = position;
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

/// A live event in the client's dialect. A task that the client has `known` comes as its changes.
pub async fn event(
    request: &Request<'_>,
    from: Dialect,
    position: Position,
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
        write_event(call, from, position, &payload, &summary, &mut out).map(|()| out)
    };
    translation::run(request.call, lease, needed, work).await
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
        write_events(call, Position::default().after(None), Outcome::Result(event), out)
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

/// The events that `write` makes, which are then all that the lease counts.
pub(super) async fn events(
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

fn write_event(
    call: &Call,
    from: Dialect,
    position: Position,
    payload: &Payload,
    summary: &Summary,
    out: &mut Vec<u8>,
) -> Result<(), Refusal> {
    if !passes(call, from, position, summary) {
        match translate::read_answer(call.operation, from, 200, &payload.bytes) {
            Err(_) if call.shares_dialect(from) => {}
            outcome => return write_events(call, position, outcome?, out),
        }
    }
    sse::write_event(&payload.with_id(call.id.as_deref()), summary.error.is_some() && from.is_rest(), out);
    Ok(())
}

pub(super) fn write_events(
    call: &Call,
    position: Position,
    outcome: Outcome,
    out: &mut Vec<u8>,
) -> Result<(), Refusal> {
    let is_named_error = matches!(outcome, Outcome::Error(_)) && call.dialect.is_rest();
    for data in translate::write_events(call, position, outcome)? {
        sse::write_event(&data, is_named_error, out);
    }
    Ok(())
}
