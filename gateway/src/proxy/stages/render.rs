//! An agent's answer as this caller must get it: in its dialect, and with its JSON-RPC id.

use serde_json::{Value, json};

use super::outbound::with_postmark;
use crate::{
    budget::Lease,
    directory::Agent,
    proxy::{
        Response,
        exchange::Reply,
        job::{Job, Output},
        response::{header_lines, push_header_line, without},
    },
    refusal::{Reason, Refusal},
    wire::{
        Dialect, Operation,
        answer::{self, Answer, Payload, Sighting},
        sse,
        translate::{self, Outcome},
    },
};

const REPLAYED: &[u8] = b"idempotent-replayed:true\n";

pub enum Delivery {
    First(Lease),
    Replay,
}

/// 0.1 and 0.3 share methods, and nothing is translated between them.
pub fn is_same_dialect(job: &Job<'_>, agents: Dialect) -> bool {
    agents == job.call.dialect || agents == Dialect::Rpc01
}

pub async fn whole(
    job: &Job<'_>,
    agent: Option<&Agent>,
    answer: &Answer,
    delivery: Delivery,
    output: &mut Output<'_, '_>,
) -> Result<Reply, Refusal> {
    let (call, is_replay) = (job.call, matches!(delivery, Delivery::Replay));
    let payload = answer
        .payloads()
        .first()
        .ok_or_else(|| Reason::InvalidAgentResponse.because("the answer is empty"))?;
    let is_same = is_same_dialect(job, answer.dialect);
    if call.operation.is_stream()
        && (is_replay || !is_same)
        && answer.status == 200
        && is_result(answer, payload)
    {
        Box::pin(send_events(job, answer, is_replay, output)).await?;
        return Ok(Reply::Streamed);
    }
    let (status, body) = if is_same && call.operation != Operation::ExtendedCard {
        (answer.status, if is_replay { payload.with_id(call.id.as_deref()) } else { payload.bytes.clone() })
    } else {
        let mut outcome =
            translate::read_answer(call.operation, answer.dialect, answer.status, &payload.bytes)?;
        if let (Operation::ExtendedCard, Outcome::Result(card)) = (call.operation, &mut outcome) {
            *card = extended_card(job, agent, card)?;
        }
        write(job, agent, outcome)?
    };
    let response = Response { status, headers: headers(job, answer, is_replay), body, lease: None };
    Ok(Reply::Whole(match delivery {
        Delivery::First(lease) => Response { lease: Some(lease), ..response },
        Delivery::Replay => response.counted(job.exchange.lease())?,
    }))
}

/// A replay that the gateway has put together itself, given as A2A 1.0.
pub async fn outcome(
    job: &Job<'_>,
    agent: &Agent,
    outcome: Outcome,
    output: &mut Output<'_, '_>,
) -> Result<Reply, Refusal> {
    let Some(client) = output.client.as_mut().filter(|_| job.call.operation.is_stream()) else {
        let (status, body) = write(job, Some(agent), outcome)?;
        let response = Response { headers: REPLAYED.into(), ..Response::new(status, body) };
        return response.counted(job.exchange.lease()).map(Reply::Whole);
    };
    let mut out = Vec::new();
    write_events(job, outcome, &mut out)?;
    client.open_stream(REPLAYED).await;
    client.send_events(out, false).await;
    Ok(Reply::Streamed)
}

/// Brings a stream up to date with the task.
pub async fn catch_up(
    job: &Job<'_>,
    task: &Value,
    known: &Value,
    output: &mut Output<'_, '_>,
) -> Result<Reply, Refusal> {
    let mut out = Vec::new();
    changes(job, task, known, &mut out)?;
    if let Some(client) = &mut output.client {
        client.send_events(out, false).await;
    }
    Ok(Reply::Streamed)
}

/// What differs from the `known` task, as updates: clients fail on a second task in one stream.
pub fn changes(job: &Job<'_>, task: &Value, known: &Value, out: &mut Vec<u8>) -> Result<(), Refusal> {
    let mut update = |kind: &str, member: &str, value: &Value| {
        let event = json!({kind: {"taskId": task["id"], "contextId": task["contextId"], member: value}});
        write_events(job, Outcome::Result(event), out)
    };
    for (position, artifact) in task["artifacts"].as_array().into_iter().flatten().enumerate() {
        if known["artifacts"][position] != *artifact {
            update("artifactUpdate", "artifact", artifact)?;
        }
    }
    if task["status"] == known["status"] { Ok(()) } else { update("statusUpdate", "status", &task["status"]) }
}

pub async fn open_stream(job: &Job<'_>, answer: &Answer, is_replay: bool, output: &mut Output<'_, '_>) {
    if let Some(client) = &mut output.client {
        client.open_stream(&without(&headers(job, answer, is_replay), |name| name == b"content-type")).await;
    }
}

pub async fn send_events(
    job: &Job<'_>,
    answer: &Answer,
    is_replay: bool,
    output: &mut Output<'_, '_>,
) -> Result<(), Refusal> {
    let mut out = Vec::new();
    for payload in answer.payloads() {
        let (_, sighting) = answer::observe(payload.bytes.clone(), answer.dialect, job.call.operation);
        event(job, answer.dialect, payload, &sighting, &mut out)?;
        let report = &mut *output.report;
        (report.task, report.state) = (sighting.task.or(report.task.take()), sighting.state.or(report.state));
    }
    let mut lease = job.exchange.lease();
    if is_replay {
        lease.resize(out.len())?;
    }
    open_stream(job, answer, is_replay, output).await;
    if let Some(client) = &mut output.client {
        client.send_events(out, false).await;
    }
    Ok(())
}

pub fn event(
    job: &Job<'_>,
    from: Dialect,
    payload: &Payload,
    sighting: &Sighting,
    out: &mut Vec<u8>,
) -> Result<(), Refusal> {
    let call = job.call;
    if !is_same_dialect(job, from) {
        return write_events(job, translate::read_answer(call.operation, from, 200, &payload.bytes)?, out);
    }
    sse::write_event(&payload.with_id(call.id.as_deref()), sighting.error.is_some() && from.is_rest(), out);
    Ok(())
}

/// Only the agent whose answer it is may sign it. With none, an envelope goes unsigned.
pub fn write(job: &Job<'_>, agent: Option<&Agent>, outcome: Outcome) -> Result<(u16, bytes::Bytes), Refusal> {
    let parties = [agent.map_or("a2a-gateway", |agent| &agent.name), &job.caller.name];
    with_postmark(agent, parties, None, |postmark| translate::write_answer(job.call, outcome, postmark))
}

fn write_events(job: &Job<'_>, outcome: Outcome, out: &mut Vec<u8>) -> Result<(), Refusal> {
    let is_named_error = matches!(outcome, Outcome::Error(_)) && job.call.dialect.is_rest();
    translate::write_events(job.call, outcome)?
        .iter()
        .for_each(|data| sse::write_event(data, is_named_error, out));
    Ok(())
}

fn is_result(answer: &Answer, payload: &Payload) -> bool {
    answer::observe(payload.bytes.clone(), answer.dialect, Operation::Send).1.error.is_none()
}

fn headers(job: &Job<'_>, answer: &Answer, is_replay: bool) -> Vec<u8> {
    let mut lines = answer.headers.to_vec();
    if !is_same_dialect(job, answer.dialect) || job.call.operation == Operation::ExtendedCard {
        let is_extensions = |name: &[u8]| name.ends_with(b"a2a-extensions");
        lines = without(&lines, |name| {
            is_extensions(name) || matches!(name, b"content-type" | b"etag" | b"a2a-version")
        });
        let name: &[u8] =
            if job.call.dialect.version() == Some("1.0") { b"a2a-extensions" } else { b"x-a2a-extensions" };
        for (_, value) in header_lines(&answer.headers).filter(|(name, _)| is_extensions(name)) {
            push_header_line(&mut lines, name, value);
        }
    }
    if is_replay {
        lines.extend_from_slice(REPLAYED);
    }
    lines
}

fn extended_card(job: &Job<'_>, agent: Option<&Agent>, card: &Value) -> Result<Value, Refusal> {
    let agent = agent.ok_or_else(|| Reason::UnknownAgent.because("the card's agent has left the policy"))?;
    let unusable =
        |error| Reason::InvalidAgentResponse.because(format!("the extended card is unusable: {error}"));
    let snapshot = job.exchange.snapshot;
    let card =
        agent.read_card(card.to_string().as_bytes(), snapshot.policy.limits.max_card.0).map_err(unusable)?;
    Ok(snapshot.storefront.extended_card(job.scope, &agent.pinned(card)))
}
