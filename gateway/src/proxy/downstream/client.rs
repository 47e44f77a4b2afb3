//! One request and its response, over either version of HTTP.

use std::{pin::pin, time::Duration};

use bytes::{Bytes, BytesMut};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri, header};
use pingora::{
    http::ResponseHeader,
    protocols::{Stream, http::ServerSession},
};
use tokio::{
    select,
    time::{Instant, sleep_until, timeout},
};

use crate::{
    budget::Lease,
    policy::{Limits, Policy},
    proxy::{Response, cohort, response::header_lines},
    refusal::{Reason, Refusal},
    wire::sse,
};

/// A refused request's body is read and dropped up to this size, to keep the connection.
const MOST_DRAINED: usize = 64 << 10;

pub struct Head {
    pub method: Method,
    pub uri: Uri,
    pub headers: HeaderMap,
}

pub struct Client<'a> {
    session: ServerSession,
    limits: &'a Limits,
    keepalive: Option<Duration>,
    stream: Option<EventStream>,
    /// The session is then only a stand-in, with no request.
    is_gone: bool,
    pub bytes_sent: usize,
}

struct EventStream {
    last_write: Instant,
    has_event_ids: bool,
}

impl Head {
    pub fn text(&self, name: impl header::AsHeaderName) -> Option<&str> {
        self.headers.get(name).map(|value| str::from_utf8(value.as_bytes()).unwrap_or("\u{FFFD}"))
    }
}

impl<'a> Client<'a> {
    pub fn new(mut session: ServerSession, policy: &'a Policy, is_last: bool) -> Self {
        // The deadlines here cover a whole body or answer; Pingora's would start again with each byte.
        session.set_read_timeout(None);
        if is_last {
            session.set_keepalive(None);
        }
        let keepalive = policy.streams.keepalive.0;
        Self { session, limits: &policy.limits, keepalive, stream: None, is_gone: false, bytes_sent: 0 }
    }

    pub fn head(&self) -> Head {
        let request = self.session.req_header();
        Head { method: request.method.clone(), uri: request.uri.clone(), headers: request.headers.clone() }
    }

    pub async fn read_body(&mut self, lease: &mut Lease) -> Result<Bytes, Refusal> {
        let (most, declared) = (self.limits.max_body.0, self.declared_length());
        let too_large =
            || Reason::BodyTooLarge.because(format!("the body is over {most} bytes (limits.max_body)"));
        if declared.is_some_and(|length| length > most) {
            return Err(too_large());
        }
        let body_timeout = self.limits.body_timeout.0;
        let read = async {
            let broken = |_| Reason::MalformedHttp.because("the body is cut short, or badly chunked");
            if self.expects_continue() {
                self.session.write_continue_response().await.map_err(broken)?;
            }
            let mut body = Vec::new();
            while let Some(chunk) = self.session.read_request_body().await.map_err(broken)? {
                if body.len() + chunk.len() > most {
                    return Err(too_large());
                }
                if body.is_empty() && Some(chunk.len()) == declared && self.session.is_body_done() {
                    return lease.resize(chunk.len()).map(|()| chunk);
                }
                lease.append(&mut body, &chunk, declared.unwrap_or(most))?;
            }
            Ok(body.into())
        };
        let too_slow = |_| Reason::RequestTimeout.because("the body came too slowly (limits.body_timeout)");
        timeout(body_timeout, read).await.map_err(too_slow)?
    }

    pub async fn respond(&mut self, response: Response) {
        if self.is_gone {
            return;
        }
        if !self.session.is_body_done() {
            Box::pin(self.drain_small_body()).await;
        }
        let is_head = self.session.req_header().method == Method::HEAD;
        let has_body = !matches!(response.status, 204 | 304);
        let head = response_head(response.status, &response.headers, "application/json", has_body);
        let head = head.and_then(|mut head| match has_body {
            true => head.set_content_length(response.body.len()).map(|()| head),
            false => Ok(head),
        });
        cohort::step_aside().await;
        self.write(Some(head), if is_head { Bytes::new() } else { response.body }, true).await;
    }

    pub fn is_streaming(&self) -> bool {
        self.stream.is_some()
    }

    /// Starts a response of server-sent events, unless one is under way.
    pub async fn open_stream(&mut self, headers: &[u8]) {
        if self.is_streaming() || self.is_gone {
            return;
        }
        self.stream = Some(EventStream { last_write: Instant::now(), has_event_ids: false });
        let is_http10 = self.session.req_header().version == http::Version::HTTP_10;
        let head = response_head(200, headers, "text/event-stream", true).and_then(|mut head| {
            head.insert_header(header::CACHE_CONTROL, "no-store")?;
            head.insert_header("x-accel-buffering", "no")?;
            if !is_http10 {
                head.insert_header(header::TRANSFER_ENCODING, "chunked")?;
            }
            Ok(head)
        });
        self.write(Some(head), Bytes::new(), false).await;
    }

    /// Returns when the client has taken the events, which holds back a fast agent.
    pub async fn send_events(&mut self, events: Vec<u8>, has_ids: bool) {
        if events.is_empty() {
            return;
        }
        self.write(None, events.into(), false).await;
        if let Some(stream) = &mut self.stream {
            stream.last_write = Instant::now();
            stream.has_event_ids |= has_ids;
        }
    }

    pub async fn close_stream(&mut self) {
        self.write(None, Bytes::new(), true).await;
    }

    /// Keeps an open stream alive while waiting. `None` when the client leaves first.
    pub async fn wait_for<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        while !self.is_gone {
            let due =
                self.stream.as_ref().zip(self.keepalive).map(|(stream, pause)| stream.last_write + pause);
            select! {
                biased;
                done = &mut work => return Some(done),
                _ = self.session.read_body_or_idle(true) => self.hang_up(),
                () = async { sleep_until(due.unwrap_or_else(Instant::now)).await }, if due.is_some() => {
                    let has_ids = self.stream.as_ref().is_some_and(|stream| stream.has_event_ids);
                    self.send_events(sse::keepalive(has_ids).into(), false).await;
                }
            }
        }
        None
    }

    /// The connection, if it can take another request, and any of that request that has been read.
    pub(super) async fn finish(self) -> Option<(Stream, Option<BytesMut>)> {
        if self.is_gone {
            return None;
        }
        Some(self.session.finish().await.ok()??.into_parts())
    }

    async fn write(
        &mut self,
        head: Option<pingora::Result<Box<ResponseHeader>>>,
        body: Bytes,
        is_last: bool,
    ) {
        if self.is_gone {
            return;
        }
        self.bytes_sent += body.len();
        let write = async {
            if let Some(head) = head {
                self.session.write_response_header(head?).await?;
            }
            self.session.write_response_body(body, is_last).await
        };
        if !matches!(timeout(self.limits.write_timeout.0, write).await, Ok(Ok(()))) {
            self.hang_up();
        }
    }

    /// The call may go on for long, and the client must learn now that it is to retry.
    fn hang_up(&mut self) {
        self.is_gone = true;
        self.session = ServerSession::new_http1(Box::new(std::io::Cursor::new(Vec::new())));
    }

    async fn drain_small_body(&mut self) {
        if !self.expects_continue() && self.declared_length().is_some_and(|length| length <= MOST_DRAINED) {
            let _ = timeout(Duration::from_millis(500), self.session.drain_request_body()).await;
        }
    }

    fn declared_length(&self) -> Option<usize> {
        self.session.get_header(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
    }

    fn expects_continue(&self) -> bool {
        self.session.get_header_bytes(header::EXPECT).eq_ignore_ascii_case(b"100-continue")
    }
}

fn response_head(
    status: u16,
    lines: &[u8],
    usual_type: &'static str,
    has_body: bool,
) -> pingora::Result<Box<ResponseHeader>> {
    let mut head = Box::new(ResponseHeader::build_no_case(status, Some(4))?);
    for (name, value) in header_lines(lines) {
        if let (Ok(name), Ok(value)) = (HeaderName::from_bytes(name), HeaderValue::from_bytes(value)) {
            head.append_header(name, value)?;
        }
    }
    if has_body && !head.headers.contains_key(header::CONTENT_TYPE) {
        head.append_header(header::CONTENT_TYPE, HeaderValue::from_static(usual_type))?;
    }
    Ok(head)
}
