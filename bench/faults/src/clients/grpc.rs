//! The clients' gRPC channels to one node. Calls share a few connections, so hanging up resets only a stream.

use agent_kit::protobuf::{Event, Task, unframe};
use anyhow::{Context, Result};
use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use bytes::Bytes;
use e2e::messages::{ErrorInfo, RpcStatus};
use e2e::{api_key, json};
use http_body_util::{BodyExt, Full};
use hyper::HeaderMap;
use hyper::client::conn::http2::{self, SendRequest};
use hyper::rt::Executor;
use prost::Message;
use tokio::sync::Mutex;

use super::Seen;
use super::door::{Door, Request, refusal};

pub const SERVICE: &str = "/lf.a2a.v1.A2AService/";

type Channel = SendRequest<Full<Bytes>>;

#[derive(Default)]
pub struct Channels([Mutex<Option<Channel>>; 2]);

impl Channels {
    pub async fn any(&self, door: &Door) -> Result<Channel> {
        let mut slot = self.0[fastrand::usize(..self.0.len())].lock().await;
        if let Some(channel) = slot.as_ref().filter(|channel| !channel.is_closed()) {
            return Ok(channel.clone());
        }
        let (channel, driver) = http2::handshake(door.executor(), door.dial().await?).await?;
        door.executor().execute(driver);
        Ok(slot.insert(channel).clone())
    }
}

/// Fails if the call ends with no status.
pub async fn call(mut channel: Channel, request: Request) -> Result<Seen> {
    let is_bare_task = request.path.ends_with("/GetTask") || request.path.ends_with("/CancelTask");
    let outgoing = hyper::Request::post(format!("http://127.0.0.1{}", request.path))
        .header("content-type", "application/grpc")
        .header("te", "trailers")
        .header("a2a-version", request.version)
        .header("x-api-key", api_key(request.caller))
        .body(Full::from(request.body))?;
    let (head, mut incoming) = channel.send_request(outgoing).await?.into_parts();
    let mut seen = Seen::after(refusal(&head.headers));
    // An error that precedes all messages comes in the headers.
    let (mut last, mut unread) = (head.headers, Vec::new());
    while let Some(frame) = incoming.frame().await {
        match frame?.into_data() {
            Ok(data) => unread.extend_from_slice(&data),
            Err(frame) => last = frame.into_trailers().unwrap_or_default(),
        }
        while let Some((message, rest)) = unframe(&unread) {
            seen.note(&if is_bare_task {
                json!(Task::decode(message)?)
            } else {
                json!(Event::decode(message)?)
            });
            if request.is_endless {
                return Ok(seen);
            }
            unread = rest.to_vec();
        }
    }
    if last.get("grpc-status").context("a gRPC call ended with no status")? != "0" {
        seen.note_error(reason(&last).as_deref());
    }
    Ok(seen)
}

fn reason(trailers: &HeaderMap) -> Option<String> {
    let details = BASE64_STANDARD_NO_PAD.decode(trailers.get("grpc-status-details-bin")?).ok()?;
    let status = RpcStatus::decode(&*details).ok()?;
    Some(ErrorInfo::decode(&*status.details.first()?.value).ok()?.reason)
}
