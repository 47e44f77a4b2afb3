//! A gRPC client's requests as JSON, and JSON answers for it.

use bytes::Bytes;

use super::{
    Bounds, Method, Mode, Status, Version, frame,
    from_json::from_json,
    names,
    protobuf::Records,
    schema::{Kind, Label, v03},
    to_json::to_json,
};
use crate::{
    base::refusal::{Reason, Refusal},
    wire::{
        Operation,
        json::{BYTE_ORDER_MARK, Document},
        path::Binding,
    },
};

/// What `wire::decode` takes. A REST binding holds the method, path and query.
pub fn read_request(method: &Method, protobuf: &[u8], bounds: Bounds) -> Result<(Binding, Bytes), Refusal> {
    let read = |start| to_json(Kind::Nested(method.request), protobuf, start, Mode::Strict, bounds);
    if method.version == Version::V1 {
        let start = [r#"{"jsonrpc":"2.0","id":1,"method":""#, method.operation.name(), r#"","params":"#];
        let mut json = read(start.concat().into_bytes())?;
        json.push(b'}');
        return Ok((Binding::Rpc, json.into()));
    }
    let mut json = read(Vec::new())?;
    // With no configuration a send waits on gRPC, and does not on REST.
    if method.operation.is_message() && Records(protobuf).bytes_of(v03::CONFIGURATION).next().is_none() {
        json.pop();
        json.extend((json.len() > 1).then_some(b','));
        json.extend_from_slice(br#""configuration":{"blocking":true}}"#);
    }
    names::to_route(method.operation, json)
}

/// One framed message for a whole answer or an event's data, or the status that an error becomes.
/// An event's HTTP status is 200.
pub fn write_answer(
    method: &Method,
    http_status: u16,
    json: &[u8],
) -> Result<Result<Bytes, Status>, Refusal> {
    let error = || Ok(Err(Status::of_error(method, http_status, json)));
    let json = json.strip_prefix(BYTE_ORDER_MARK).unwrap_or(json);
    let is_void = method.operation == Operation::DeletePush;
    if !(200..300).contains(&http_status) {
        return error();
    }
    if is_void && json.trim_ascii().is_empty() {
        return Ok(Ok(frame::framed(b"")));
    }
    let document = Document::skim(json).map_err(|error| unreadable(&format!("it is not JSON: {error}")))?;
    let root = document.root();
    let result = match method.version {
        Version::V1 => root.get("result"),
        Version::V03 => Some(root).filter(|root| root.get("error").is_none()),
    };
    let result = match result {
        None if root.get("error").is_some() => return error(),
        _ if is_void => return Ok(Ok(frame::framed(b""))),
        None => return Err(unreadable("it has no result")),
        Some(result) => result.raw(),
    };
    let message = from_json(Kind::Nested(method.response), result, vec![0; frame::PREFIX], Mode::Lenient)
        .map_err(|refusal| unreadable(&refusal.cause))?;
    if message.len() == frame::PREFIX && method.response.iter().all(|field| field.label == Label::OneOf) {
        return Err(unreadable("the result is not a task, a message or an update"));
    }
    frame::seal(message).map(Ok)
}

fn unreadable(cause: &str) -> Refusal {
    Reason::InvalidAgentResponse.because(format!("the agent's answer cannot be put into protobuf: {cause}"))
}
