//! The gRPC binding of A2A 1.0. A call becomes the JSON-RPC method of the same name.

use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::{Path, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use futures_util::{StreamExt, stream};
use http_body::Frame;
use http_body_util::StreamBody;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use prost::Message;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{Reply, RpcError, Service, events};
use crate::Agent;
use crate::protobuf::{self, Event, GetRequest, ListRequest, SendRequest, Task, TaskPage, TaskRequest};

pub(crate) const ROUTE: &str = "/lf.a2a.v1.A2AService/{method}";
const GRPC: [(HeaderName, &str); 1] = [(CONTENT_TYPE, "application/grpc")];
const STATUS: HeaderName = HeaderName::from_static("grpc-status");
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

type Read = fn(&[u8]) -> Result<Value, RpcError>;
type Write = fn(Value) -> serde_json::Result<Vec<u8>>;

pub(crate) async fn handle<A: Agent>(
    State(service): State<Arc<Service<A>>>,
    Path(method): Path<String>,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    let (read, write): (Read, Write) = match &*method {
        "SendMessage" | "SendStreamingMessage" => (read::<SendRequest>, write::<Event>),
        "SubscribeToTask" => (read::<TaskRequest>, write::<Event>),
        "CancelTask" => (read::<TaskRequest>, write::<Task>),
        "GetTask" => (read::<GetRequest>, write::<Task>),
        "ListTasks" => (read::<ListRequest>, write::<TaskPage>),
        // The service refuses all others.
        _ => (read::<()>, write::<()>),
    };
    let results = match async { service.call(&method, Some(read(&body)?), headers).await }.await {
        Ok(Reply::Result(result)) => stream::iter([result]).left_stream(),
        Ok(Reply::Stream(subscription)) => events(*subscription).map(|event| json!(event)).right_stream(),
        Err(error) => return refuse(&error),
    };
    let ok = HeaderMap::from_iter([(STATUS, HeaderValue::from(0))]);
    let frames = results.map(move |result| write(result).map(|frame| Frame::data(Bytes::from(frame))));
    let frames = frames.chain(stream::iter([Ok(Frame::trailers(ok))]));
    (GRPC, Body::new(StreamBody::new(frames))).into_response()
}

fn read<T: Message + Default + Serialize>(body: &[u8]) -> Result<Value, RpcError> {
    let Some((message, [])) = protobuf::unframe(body) else {
        return Err(RpcError::InvalidRequest("the body must be one uncompressed message".to_owned()));
    };
    let request = T::decode(message).map_err(|error| RpcError::InvalidRequest(error.to_string()))?;
    serde_json::to_value(request).map_err(|error| RpcError::InvalidParams(error.to_string()))
}

fn write<T: Message + DeserializeOwned>(result: Value) -> serde_json::Result<Vec<u8>> {
    Ok(protobuf::frame(&serde_json::from_value::<T>(result)?))
}

fn refuse(error: &RpcError) -> Response {
    let (code, message) = (error.grpc_code(), error.to_string());
    let info = ErrorInfo { reason: error.names().1.into(), domain: "a2a-protocol.org".into() };
    let any =
        Any { type_url: "type.googleapis.com/google.rpc.ErrorInfo".into(), value: info.encode_to_vec() };
    let escaped = utf8_percent_encode(&message, ESCAPED).to_string();
    let details = BASE64_STANDARD_NO_PAD.encode(Status { code, message, details: vec![any] }.encode_to_vec());
    let status = [("grpc-message", escaped), ("grpc-status-details-bin", details)];
    (GRPC, [(STATUS, code)], status, ()).into_response()
}

#[derive(Message)]
struct Status {
    #[prost(int32, tag = "1")]
    code: i32,
    #[prost(string, tag = "2")]
    message: String,
    #[prost(message, repeated, tag = "3")]
    details: Vec<Any>,
}

#[derive(Message)]
struct Any {
    #[prost(string, tag = "1")]
    type_url: String,
    #[prost(bytes, tag = "2")]
    value: Vec<u8>,
}

#[derive(Message)]
struct ErrorInfo {
    #[prost(string, tag = "1")]
    reason: String,
    #[prost(string, tag = "2")]
    domain: String,
}
