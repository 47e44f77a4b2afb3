//! The pipeline's answers and events, as messages and a status.

use std::pin::Pin;

use async_trait::async_trait;
use bytes::Bytes;
use tokio::select;

use super::stream::Stream;
use crate::{
    base::refusal::{Reason, Refusal},
    inbound::{incoming::Incoming, stall::Behind},
    pipeline::{EventSink, Response},
    telemetry::Trace,
    wire::{
        grpc::{self, Method, Status, client::write_answer},
        json::LARGE,
        sse,
    },
};

pub struct Client<'a> {
    pub stream: &'a Stream,
    pub method: &'static Method,
    pub is_streaming: bool,
    pub bytes_sent: usize,
    /// Why an answer or an event could not be passed on.
    pub failure: Option<Reason>,
    incoming: &'a Incoming<'a>,
    behind: Behind<'a>,
    trace: Trace,
}

impl<'a> Client<'a> {
    pub fn new(
        incoming: &'a Incoming<'a>,
        stream: &'a Stream,
        method: &'static Method,
        trace: Trace,
    ) -> Self {
        let behind = Behind { memory: &incoming.node.bodies, retry: None };
        Self { stream, method, is_streaming: false, bytes_sent: 0, failure: None, incoming, behind, trace }
    }

    /// Ends the call with one message, or with an error.
    pub async fn respond(&mut self, Response { status, headers, body, lease }: Response) {
        if self.stream.is_gone() {
            return;
        }
        let mut lease = lease.unwrap_or_else(|| self.incoming.lease()).for_answer();
        let (method, needed) = (self.method, (body.len() > LARGE).then(|| grpc::memory_to_write(&body)));
        let end = match lease.offload(needed, move || write_answer(method, status, &body)).await {
            Ok(Ok(frame)) => {
                lease.insist(frame.len()).await;
                self.stream.start(&headers).await;
                self.send(frame).await;
                Status::OK
            }
            Ok(Err(status)) => status,
            Err(refusal) => self.fail(&refusal),
        };
        drop(lease);
        self.stream.end(&end, &headers).await;
    }

    pub async fn close_stream(&self) {
        self.stream.end(&Status::OK, b"").await;
    }

    async fn send(&mut self, frames: Bytes) {
        self.bytes_sent += frames.len();
        self.stream.send(frames, &self.behind, self.incoming.snapshot.policy.limits.write_timeout.0).await;
    }

    /// Returns the status of an event that is an error.
    async fn pass_on(&mut self, events: Vec<u8>) -> Result<Option<Status>, Refusal> {
        let (method, counted, mut lease) = (self.method, events.len(), self.incoming.lease());
        let is_large = counted > LARGE;
        if is_large {
            // The pipeline may hold the budget's one overdraft until this returns, so this must not wait for it.
            // Without room, only the limit of one such task for each core applies.
            _ = lease.resize(counted + grpc::memory_to_write(&events));
        }
        let (frames, end) =
            lease.offload(is_large.then_some(0), move || Ok(transcode(method, events))).await?;
        // The frames take the place of the events, which the pipeline counts.
        lease.reserve(frames.len().saturating_sub(counted)).await?;
        self.send(frames.into()).await;
        end
    }

    fn fail(&mut self, refusal: &Refusal) -> Status {
        self.failure = Some(refusal.reason);
        Status::of_refusal(refusal, self.method.version, &self.trace.id())
    }
}

/// The frames of these events, up to one that ends the stream.
fn transcode(method: &Method, events: Vec<u8>) -> (Vec<u8>, Result<Option<Status>, Refusal>) {
    let (mut parser, mut frames) = (sse::Parser::default(), Vec::new());
    parser.feed(&events);
    drop(events);
    let data = std::iter::from_fn(|| parser.next_event()).filter_map(|event| event.data);
    for data in data.filter(|data| !data.is_empty()) {
        match write_answer(method, 200, &data) {
            Ok(Ok(frame)) => frames.extend_from_slice(&frame),
            end => return (frames, end.map(Result::err)),
        }
    }
    (frames, Ok(None))
}

#[async_trait]
impl EventSink for Client<'_> {
    fn is_gone(&self) -> bool {
        self.stream.is_gone()
    }

    fn give_way_to(&mut self, has_retry: Box<dyn Fn() -> bool + Send + Sync>) {
        self.behind.retry = Some(has_retry);
    }

    async fn open_stream(&mut self, headers: &[u8]) {
        self.is_streaming |= !self.stream.is_gone();
        self.stream.start(headers).await;
    }

    async fn send_events(&mut self, events: Vec<u8>, _has_ids: bool) {
        if events.is_empty() || self.stream.is_gone() {
            return;
        }
        if let Some(status) = self.pass_on(events).await.unwrap_or_else(|refusal| Some(self.fail(&refusal))) {
            self.stream.end(&status, b"").await;
        }
    }

    /// gRPC has nothing like a comment, so a quiet stream stays quiet.
    async fn wait_for(&mut self, work: Pin<&mut (dyn Future<Output = ()> + Send)>) {
        if !self.stream.is_gone() {
            select! {
                biased;
                () = work => {}
                () = self.stream.until_gone() => {}
            }
        }
    }

    async fn break_off(&mut self, error: Response) {
        self.respond(error).await;
    }
}
