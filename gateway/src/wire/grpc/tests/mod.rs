mod answers;
mod frames;
mod requests;
mod statuses;
mod vectors;

use bytes::Bytes;
use serde_json::Value;

use super::{Bounds, Method, Version, agent, client, protobuf::Writer};
use crate::{
    base::refusal::Refusal,
    wire::{
        Call, Operation,
        decode::{self, Limits, ReplyTo},
    },
};

fn v1(operation: Operation) -> &'static Method {
    Method::new(Version::V1, operation).unwrap()
}

fn v03(operation: Operation) -> &'static Method {
    Method::new(Version::V03, operation).unwrap()
}

fn record(number: u32, content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut writer = Writer::default();
    writer.bytes(number, content.as_ref());
    writer.0
}

fn parsed(json: &[u8]) -> Value {
    serde_json::from_slice(json).unwrap()
}

/// A client's request, as the pipeline gets it.
fn call(method: &Method, protobuf: &[u8]) -> Result<Call, Refusal> {
    let limits = Limits::default();
    let (binding, body) = client::read_request(method, protobuf, Bounds::of_requests(&limits))?;
    decode::decode_one(&binding, body, &limits, &mut ReplyTo { dialect: method.version.dialect(), id: None })
}

/// A 1.0 request for an agent, less its frame.
fn request(operation: Operation, params: &str) -> Result<Bytes, Refusal> {
    agent::write_request(v1(operation), "", format!(r#"{{"params":{params}}}"#).as_bytes())
        .map(|it| it.slice(5..))
}

/// An agent's answer as JSON, less any JSON-RPC frame.
fn result(method: &Method, protobuf: &[u8]) -> Value {
    let mut answer = parsed(&agent::read_answer(method, None, protobuf, 1 << 20).unwrap());
    if method.version == Version::V1 { answer["result"].take() } else { answer }
}
