//! One request and its response, over either version of HTTP.

use std::{
    pin::{Pin, pin},
    sync::atomic::AtomicUsize,
    time::Duration,
};

use async_trait::async_trait;
use bytes::Bytes;
use tokio::{
    select,
    time::{Instant, sleep_until},
};

use super::{body::broken, cors::Grant, http1::Http1, http2::Http2, preamble::Preamble, socket::Socket};
use crate::{
    base::{
        batching,
        budget::{Budget, Lease},
        deadline::within,
        refusal::{Reason, Refusal},
    },
    inbound::{Head, stall::Behind},
    net::transport::WriteBuffer,
    pipeline::{EventSink, Response},
    policy::{Limits, Policy},
    wire::{headers::without, sse},
};

pub const DRAIN_TIME: Duration = Duration::from_millis(500);

pub struct Client<'a> {
    line: Line,
    limits: &'a Limits,
    behind: Behind<'a>,
    keepalive: Option<Duration>,
    stream: Option<EventStream>,
    /// Since when the client has waited for a stream to open.
    pub awaits_stream: Option<Instant>,
    pub(super) cors: Option<Box<Grant>>,
    wants_no_body: bool,
    pub bytes_sent: usize,
}

pub enum Line {
    Http1(Http1),
    Http2(Box<Http2>),
    /// The call may go on for long. Closing at once tells the client that it is to retry.
    Gone,
}

struct EventStream {
    last_write: Instant,
    has_event_ids: bool,
}

impl<'a> Client<'a> {
    pub fn new(line: Line, head: Option<&Head>, policy: &'a Policy, memory: &'a Budget) -> Self {
        Self {
            line,
            limits: &policy.limits,
            behind: Behind { memory, retry: None },
            keepalive: policy.streams.keepalive.0,
            stream: None,
            awaits_stream: None,
            cors: None,
            wants_no_body: head.is_some_and(|head| head.method == http::Method::HEAD),
            bytes_sent: 0,
        }
    }

    pub async fn read_body(&mut self, lease: &mut Lease) -> Result<Bytes, Refusal> {
        let (most, limit) = (self.limits.max_body.0, self.limits.body_timeout.0);
        let read = match &mut self.line {
            Line::Http1(http1) => within(limit, pin!(http1.read_body(most, lease))).await,
            Line::Http2(http2) => within(limit, Box::pin(http2.read_body(most, lease)).as_mut()).await,
            Line::Gone => Some(Err(broken(()))),
        };
        read.ok_or_else(|| Reason::RequestTimeout.because("the body came too slowly (limits.body_timeout)"))?
    }

    pub async fn respond(&mut self, response: Response) {
        if self.is_gone() {
            return;
        }
        if !matches!(&self.line, Line::Http1(http1) if !http1.has_unread_body()) {
            Box::pin(self.drain_small_body()).await;
        }
        let headers = self.cors.as_ref().map(|grant| grant.add_to(&response.headers));
        let preamble = Preamble::whole(
            response.status,
            headers.as_ref().unwrap_or(&response.headers),
            response.body.len(),
        );
        let body = if self.wants_no_body || !preamble.has_body() { Bytes::new() } else { response.body };
        self.bytes_sent += body.len();
        match &mut self.line {
            Line::Http1(http1) => {
                let buffer = http1.pack(&preamble, &body);
                batching::yield_to_batch().await;
                self.send_http1(&buffer).await;
            }
            _ => Box::pin(self.send_http2(Some(&preamble), body, true)).await,
        }
    }

    pub fn is_gone(&self) -> bool {
        matches!(self.line, Line::Gone)
    }

    pub fn is_streaming(&self) -> bool {
        self.stream.is_some()
    }

    /// Starts a response of server-sent events, unless one is under way.
    pub async fn open_stream(&mut self, headers: &[u8]) {
        if self.is_streaming() || self.is_gone() {
            return;
        }
        self.stream = Some(EventStream { last_write: Instant::now(), has_event_ids: false });
        let granted = self.cors.as_ref().map(|grant| grant.add_to(headers));
        let preamble = Preamble::stream(granted.as_deref().unwrap_or(headers));
        match &mut self.line {
            Line::Http1(http1) => {
                let buffer = http1.pack(&preamble, &Bytes::new());
                self.send_http1(&buffer).await;
            }
            _ => Box::pin(self.send_http2(Some(&preamble), Bytes::new(), false)).await,
        }
    }

    /// Returns when the client has taken the events, which holds back a fast agent.
    pub async fn send_events(&mut self, events: Vec<u8>, has_ids: bool) {
        if events.is_empty() {
            return;
        }
        self.continue_stream(events).await;
        if let Some(stream) = &mut self.stream {
            stream.last_write = Instant::now();
            stream.has_event_ids |= has_ids;
        }
    }

    pub async fn close_stream(&mut self) {
        self.continue_stream(Vec::new()).await;
    }

    /// Clients take a clean close for success, so a failure must arrive as an event.
    pub async fn end_stream_with(&mut self, response: Response) {
        let mut event = Vec::new();
        // JSON-RPC says in the data that it is an error. REST has only the event's name for that.
        sse::write_event(&response.body, response.status >= 400, &mut event);
        self.open_stream(&without(&response.headers, |name| name == b"content-type")).await;
        self.send_events(event, false).await;
        self.close_stream().await;
    }

    /// Keeps a stream alive while waiting, and opens it for that if need be. `None` when the client leaves first.
    pub async fn wait_for<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        while !self.is_gone() {
            let silent_since = self.stream.as_ref().map(|stream| stream.last_write).or(self.awaits_stream);
            let due = silent_since.zip(self.keepalive).map(|(since, pause)| since + pause);
            select! {
                biased;
                done = &mut work => return Some(done),
                () = self.line.until_closed() => self.line = Line::Gone,
                () = async { sleep_until(due.unwrap_or_else(Instant::now)).await }, if due.is_some() => {
                    Box::pin(self.open_stream(b"")).await;
                    let has_ids = self.stream.as_ref().is_some_and(|stream| stream.has_event_ids);
                    self.send_events(sse::keepalive(has_ids).into(), false).await;
                }
            }
        }
        None
    }

    /// The connection, if it can take another request.
    pub async fn finish(self) -> Option<Box<Socket>> {
        let Line::Http1(http1) = self.line else { return None };
        http1.finish().await
    }

    /// No events end the stream.
    async fn continue_stream(&mut self, events: Vec<u8>) {
        if !self.is_streaming() || self.is_gone() {
            return self.line = Line::Gone;
        }
        self.bytes_sent += events.len();
        match &mut self.line {
            Line::Http1(http1) => {
                let buffer = http1.pack_events(events);
                self.send_http1(&buffer).await;
            }
            _ => {
                let is_last = events.is_empty();
                Box::pin(self.send_http2(None, events.into(), is_last)).await;
            }
        }
    }

    async fn send_http1(&mut self, buffer: &WriteBuffer) {
        let Line::Http1(http1) = &mut self.line else { return };
        let (sent, limit) = (AtomicUsize::new(0), self.limits.write_timeout.0);
        if !matches!(self.behind.watch(pin!(http1.send(buffer, &sent)), &sent, limit).await, Some(Ok(()))) {
            self.line = Line::Gone;
        }
    }

    async fn send_http2(&mut self, preamble: Option<&Preamble<'_>>, body: Bytes, is_last: bool) {
        let Line::Http2(http2) = &mut self.line else { return };
        let is_started = preamble.is_none_or(|preamble| http2.start(preamble).is_ok());
        let (sent, limit) = (AtomicUsize::new(0), self.limits.write_timeout.0);
        if !is_started
            || !matches!(
                self.behind.watch(pin!(http2.send(body, is_last, &sent)), &sent, limit).await,
                Some(Ok(()))
            )
        {
            self.line = Line::Gone;
        }
    }

    async fn drain_small_body(&mut self) {
        match &mut self.line {
            Line::Http1(http1) => within(DRAIN_TIME, pin!(http1.drain())).await,
            Line::Http2(http2) => within(DRAIN_TIME, pin!(http2.drain())).await,
            Line::Gone => None,
        };
    }
}

#[async_trait]
impl EventSink for Client<'_> {
    fn is_gone(&self) -> bool {
        Self::is_gone(self)
    }

    fn give_way_to(&mut self, has_retry: Box<dyn Fn() -> bool + Send + Sync>) {
        self.behind.retry = Some(has_retry);
    }

    async fn open_stream(&mut self, headers: &[u8]) {
        Self::open_stream(self, headers).await;
    }

    async fn send_events(&mut self, events: Vec<u8>, has_ids: bool) {
        Self::send_events(self, events, has_ids).await;
    }

    async fn wait_for(&mut self, work: Pin<&mut (dyn Future<Output = ()> + Send)>) {
        Self::wait_for(self, work).await;
    }

    async fn break_off(&mut self, error: Response) {
        self.end_stream_with(error).await;
        self.line = Line::Gone;
    }
}

impl Line {
    /// Safe to cancel.
    async fn until_closed(&mut self) {
        match self {
            Self::Http1(http1) => http1.until_closed().await,
            Self::Http2(http2) => drop(http2.0.read_body_or_idle(true).await),
            Self::Gone => {}
        }
    }
}
