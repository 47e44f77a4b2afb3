mod envelopes;
mod errors;
mod examples;
mod large;
mod properties;
mod recorded;

use std::time::{Duration, UNIX_EPOCH};

use percent_encoding::percent_decode_str;

use super::*;
use crate::wire::{
    Dialect::*,
    Operation::*,
    call::{Resource, TaskId},
};

const A2A: [Dialect; 4] = [Rpc1, Rest1, Rpc03, Rest03];

fn postmark() -> Postmark<'static> {
    let now = UNIX_EPOCH + Duration::from_secs(1_768_449_600);
    Postmark { sender: "gateway", receiver: "merchant", verb: Some("quote"), key: None, now }
}

fn call(dialect: Dialect, operation: Operation) -> Call {
    Call { id: Some("7".into()), ..Call::new(dialect, operation, Bytes::new()) }
}

/// The call that the decoder makes of a request, as far as translation looks at it.
fn arrive(dialect: Dialect, operation: Operation, request: Outbound) -> Call {
    let mut call = Call { body: request.body, ..call(dialect, operation) };
    if !dialect.is_rest() {
        return call;
    }
    let (path, query) = request.path.split_once('?').map_or((&*request.path, None), |(p, q)| (p, Some(q)));
    let route = path.split(':').next().unwrap().trim_start_matches("/v1");
    let segments: Vec<_> =
        route.split('/').skip(1).map(|s| percent_decode_str(s).decode_utf8_lossy()).collect();
    let has_tenant = !["tasks", "message", "card", "extendedAgentCard"].contains(&&*segments[0]);
    let segment = |at: usize| segments.get(at + usize::from(has_tenant)).map(ToString::to_string);
    call.tenant = has_tenant.then(|| segments[0].to_string());
    (call.task, call.push_config) = (segment(1).map(TaskId::from), segment(3));
    call.resource =
        Some(Resource { method: request.method, path: path.into(), query: query.map(Into::into) });
    call
}

fn json_of(body: &[u8]) -> Value {
    if body.is_empty() { Value::Null } else { serde_json::from_slice(body).unwrap() }
}

/// The `params` or `result` of a body.
fn content(dialect: Dialect, member: &str, body: &[u8]) -> Value {
    if dialect.is_rpc() { json_of(body)[member].take() } else { json_of(body) }
}

fn read_params(from: Dialect, operation: Operation, params: Value) -> Result<Value, Refusal> {
    let body = if from.is_rpc() { json!({"params": params}) } else { params };
    read_request(&Call::new(from, operation, body.to_string().into()))
}

fn write(to: Dialect, operation: Operation, params: Value) -> Result<Outbound, Refusal> {
    write_request(operation, params, to, b"7", &postmark())
}

fn write_params(to: Dialect, operation: Operation, params: Value) -> Value {
    content(to, "params", &write(to, operation, params).unwrap().body)
}

fn request_through(dialect: Dialect, operation: Operation, params: Value) -> Value {
    read_request(&arrive(dialect, operation, write(dialect, operation, params).unwrap())).unwrap()
}

fn answer_through(dialect: Dialect, operation: Operation, outcome: Outcome) -> Outcome {
    let (status, body) = write_answer(&call(dialect, operation), outcome, &postmark()).unwrap();
    assert!(!body.contains(&b'\n'));
    read_answer(operation, dialect, status, &body).unwrap()
}

fn send(part: Value) -> Value {
    json!({"message": {"messageId": "m", "role": "ROLE_USER", "parts": [part]}})
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T, Refusal>, reason: Reason, naming: &str) {
    let refusal = result.unwrap_err();
    assert!(refusal.reason == reason && refusal.cause.contains(naming), "{refusal}");
}
