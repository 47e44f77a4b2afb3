//! The A2A 1.0 messages that the agents use, as protobuf. Serde gives each one its JSON form.

mod forms;
mod values;

use prost::Message as Protobuf;
use serde::{Deserialize, Serialize};

pub use self::values::{Struct, Timestamp, Value};

/// With gRPC's prefix: a flag for compression, and the length.
pub fn frame(message: &impl Protobuf) -> Vec<u8> {
    let mut frame = vec![0];
    frame.extend((message.encoded_len() as u32).to_be_bytes());
    frame.extend(message.encode_to_vec());
    frame
}

/// The first message and what follows it. Nothing if it is cut short or compressed.
pub fn unframe(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let [0, a, b, c, d, ref rest @ ..] = *bytes else { return None };
    rest.split_at_checked(u32::from_be_bytes([a, b, c, d]) as usize)
}

#[derive(Protobuf, Serialize, Deserialize)]
#[serde(default)]
pub struct SendRequest {
    #[prost(string, tag = "1")]
    tenant: String,
    #[prost(message, optional, tag = "2")]
    message: Option<Message>,
    #[prost(message, optional, tag = "3")]
    configuration: Option<Configuration>,
    #[prost(message, optional, tag = "4")]
    metadata: Option<Struct>,
}

#[derive(Protobuf, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Configuration {
    #[prost(int32, optional, tag = "3")]
    history_length: Option<i32>,
    #[prost(bool, tag = "4")]
    return_immediately: bool,
}

#[derive(Protobuf, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct GetRequest {
    #[prost(string, tag = "2")]
    id: String,
    #[prost(int32, optional, tag = "3")]
    history_length: Option<i32>,
}

/// What the requests to get, cancel and subscribe have in common.
#[derive(Protobuf, Serialize)]
pub struct TaskRequest {
    #[prost(string, tag = "1")]
    pub tenant: String,
    #[prost(string, tag = "2")]
    pub id: String,
}

#[derive(Protobuf, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ListRequest {
    #[prost(string, tag = "2")]
    context_id: String,
    #[prost(int32, tag = "3")]
    #[serde(with = "forms::state")]
    status: i32,
    #[prost(int32, optional, tag = "4")]
    page_size: Option<i32>,
    #[prost(string, tag = "5")]
    page_token: String,
    #[prost(int32, optional, tag = "6")]
    history_length: Option<i32>,
    #[prost(message, optional, tag = "7")]
    status_timestamp_after: Option<Timestamp>,
    #[prost(bool, tag = "8")]
    include_artifacts: bool,
}

#[derive(Protobuf, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct TaskPage {
    #[prost(message, repeated, tag = "1")]
    tasks: Vec<Task>,
    #[prost(string, tag = "2")]
    next_page_token: String,
    #[prost(int32, tag = "3")]
    page_size: i32,
    #[prost(int32, tag = "4")]
    total_size: i32,
}

/// The result of a send, or one event of a stream.
#[derive(Protobuf, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Event {
    #[prost(message, optional, tag = "1")]
    #[serde(skip_serializing_if = "Option::is_none")]
    task: Option<Task>,
    #[prost(message, optional, tag = "2")]
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<Message>,
    #[prost(message, optional, tag = "3")]
    #[serde(skip_serializing_if = "Option::is_none")]
    status_update: Option<StatusUpdate>,
    #[prost(message, optional, tag = "4")]
    #[serde(skip_serializing_if = "Option::is_none")]
    artifact_update: Option<ArtifactUpdate>,
}

#[derive(Protobuf, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Task {
    #[prost(string, tag = "1")]
    id: String,
    #[prost(string, tag = "2")]
    context_id: String,
    #[prost(message, optional, tag = "3")]
    status: Option<Status>,
    #[prost(message, repeated, tag = "4")]
    artifacts: Vec<Artifact>,
    #[prost(message, repeated, tag = "5")]
    history: Vec<Message>,
}

#[derive(Protobuf, Serialize, Deserialize)]
struct Status {
    #[prost(int32, tag = "1")]
    #[serde(with = "forms::state")]
    state: i32,
    #[prost(message, optional, tag = "2")]
    message: Option<Message>,
    #[prost(message, optional, tag = "3")]
    timestamp: Option<Timestamp>,
}

#[derive(Protobuf, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Message {
    #[prost(string, tag = "1")]
    message_id: String,
    #[prost(string, optional, tag = "2")]
    context_id: Option<String>,
    #[prost(string, optional, tag = "3")]
    task_id: Option<String>,
    #[prost(int32, tag = "4")]
    #[serde(with = "forms::role")]
    role: i32,
    #[prost(message, repeated, tag = "5")]
    parts: Vec<Part>,
    #[prost(message, optional, tag = "6")]
    metadata: Option<Struct>,
}

#[derive(Protobuf, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Part {
    #[prost(string, optional, tag = "1")]
    text: Option<String>,
    #[prost(bytes, optional, tag = "2")]
    #[serde(with = "forms::bytes")]
    raw: Option<Vec<u8>>,
    #[prost(string, optional, tag = "3")]
    url: Option<String>,
    #[prost(message, optional, tag = "4")]
    data: Option<Value>,
    #[prost(message, optional, tag = "5")]
    metadata: Option<Struct>,
    #[prost(string, tag = "6")]
    filename: String,
    #[prost(string, tag = "7")]
    media_type: String,
}

#[derive(Protobuf, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Artifact {
    #[prost(string, tag = "1")]
    artifact_id: String,
    #[prost(string, tag = "2")]
    name: String,
    #[prost(message, repeated, tag = "4")]
    parts: Vec<Part>,
}

#[derive(Protobuf, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct StatusUpdate {
    #[prost(string, tag = "1")]
    task_id: String,
    #[prost(string, tag = "2")]
    context_id: String,
    #[prost(message, optional, tag = "3")]
    status: Option<Status>,
}

#[derive(Protobuf, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct ArtifactUpdate {
    #[prost(string, tag = "1")]
    task_id: String,
    #[prost(string, tag = "2")]
    context_id: String,
    #[prost(message, optional, tag = "3")]
    artifact: Option<Artifact>,
    #[prost(bool, tag = "5")]
    last_chunk: bool,
}
