//! `grpc.health.v1`, which says what `/readyz` says. Like that, it needs no credential and is not logged.

use std::time::Duration;

use http::HeaderValue;
use tokio::{select, sync::Semaphore, time::sleep};

use super::{metadata::Transport, request, stream::Stream};
use crate::{
    base::refusal::{Reason, Refusal},
    inbound::{Head, stall::Behind},
    state::{Node, Role},
    wire::grpc::{
        Code, FrameError, Status, Version,
        health::{CHECK, Health, WATCH, is_known_service},
    },
};

const LONGEST_REQUEST: usize = 1024;
const LOOK_EVERY: Duration = Duration::from_millis(250);
/// Anyone may watch, so no caller's limit applies.
const MOST_WATCHERS: usize = 4096;
static WATCHERS: Semaphore = Semaphore::const_new(MOST_WATCHERS);

pub fn is_asked(head: &Head) -> bool {
    matches!(head.uri.path(), CHECK | WATCH)
}

pub async fn serve(
    node: &Node,
    role: Role,
    head: &Head,
    transport: Result<Transport, Refusal>,
    stream: &Stream,
) {
    let status = answer(node, role, head, transport, stream).await.unwrap_or_else(|refusal| {
        let trace = node.telemetry.trace(head.headers.get("traceparent").map(HeaderValue::as_bytes));
        Status::of_refusal(&refusal, Version::V1, &trace.id())
    });
    stream.end(&status, b"").await;
}

async fn answer(
    node: &Node,
    role: Role,
    head: &Head,
    transport: Result<Transport, Refusal>,
    stream: &Stream,
) -> Result<Status, Refusal> {
    let (encoding, limits) = (transport?.encoding, node.snapshot().policy.limits.clone());
    // A node whose memory is used up is still ready.
    let mut lease = node.bodies.lease(usize::MAX);
    let frame = request::read(stream, LONGEST_REQUEST, limits.body_timeout.0, &mut lease).await?;
    let Some(frame) = frame else { return Ok(Status::OK) };
    let is_known = is_known_service(&frame.open(encoding, LONGEST_REQUEST).map_err(FrameError::in_request)?);
    drop((frame, lease));

    let health = || match is_known {
        false => Health::ServiceUnknown,
        true if !node.is_leaving() && node.snapshot().directory.is_ready() => Health::Serving,
        true => Health::NotServing,
    };
    let behind = Behind { memory: &node.bodies, retry: None };
    let tell = async |health: Health| {
        stream.start(b"").await;
        stream.send(health.framed(), &behind, limits.write_timeout.0).await;
    };
    if head.uri.path() == CHECK {
        if !is_known {
            return Err(Reason::NotFound.because("the gateway has no such service"));
        }
        tell(health()).await;
        return Ok(Status::OK);
    }
    let full =
        |_| Reason::TooManyStreams.because(format!("{MOST_WATCHERS} clients watch the gateway's health"));
    let (_watcher, mut told) = (WATCHERS.try_acquire().map_err(full)?, None);
    while !stream.is_gone() {
        let (is_closing, now) = (node.is_closing(role), health());
        if told.replace(now) != Some(now) {
            tell(now).await;
        }
        // A watch never ends by itself, and would hold up the shutdown.
        if is_closing {
            break;
        }
        select! {
            () = sleep(LOOK_EVERY) => {}
            () = node.until_closing(role) => {}
            () = stream.until_gone() => {}
        }
    }
    Ok(Status {
        code: Code::Unavailable,
        message: "the gateway is shutting down".into(),
        details: Vec::new(),
    })
}
