//! One HTTP/2 stream, which ends with a status: at the latest when the client's deadline passes.

use std::{future::pending, pin::pin, sync::atomic::AtomicUsize, time::Duration};

use bytes::Bytes;
use http::HeaderMap;
use pingora::{http::ResponseHeader, protocols::http::v2::server::HttpSession};
use tokio::{
    select,
    sync::Mutex,
    time::{Instant, sleep_until},
};

use super::metadata;
use crate::{
    base::deadline::within,
    inbound::{
        http::{DRAIN_TIME, Http2, MOST_DRAINED},
        stall::Behind,
    },
    wire::grpc::{Code, Status},
};

pub struct Stream {
    /// Nothing once the call has ended, or the client has left. Whoever holds the lock watches the deadline.
    open: Mutex<Option<Open>>,
    deadline: Option<Instant>,
}

struct Open {
    http2: Http2,
    /// What the trailers will hold besides the status. Nothing until the headers have been sent.
    trailers: Option<HeaderMap>,
}

/// The client has left, or its deadline has passed.
pub struct Gone;

impl Stream {
    pub fn new(session: HttpSession, timeout: Option<Duration>) -> Self {
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        Self { open: Mutex::new(Some(Open { http2: Http2(session), trailers: None })), deadline }
    }

    pub fn is_gone(&self) -> bool {
        self.open.try_lock().is_ok_and(|open| open.is_none())
    }

    /// Tells the client when its deadline passes. The work goes on, as it does when a client leaves.
    pub async fn with_deadline<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        let expire = async {
            self.until_deadline().await;
            expire(&mut *self.open.lock().await);
        };
        select! {
            biased;
            done = &mut work => done,
            () = expire => work.await,
        }
    }

    /// The next piece of the request, or nothing at its end.
    pub async fn read(&self) -> Result<Option<Bytes>, Gone> {
        let mut slot = self.open.lock().await;
        let open = slot.as_mut().ok_or(Gone)?;
        select! {
            biased;
            () = self.until_deadline() => expire(&mut slot),
            piece = open.http2.0.read_body_bytes() => match piece {
                Ok(piece) => return Ok(piece),
                Err(_) => *slot = None,
            },
        }
        Err(Gone)
    }

    /// Safe to cancel.
    pub async fn until_gone(&self) {
        let mut slot = self.open.lock().await;
        let Some(open) = slot.as_mut() else { return };
        select! {
            () = self.until_deadline() => expire(&mut slot),
            _ = open.http2.0.read_body_or_idle(true) => *slot = None,
        }
    }

    /// Sends the headers, unless they have been sent. They are `name:value\n` lines.
    pub async fn start(&self, lines: &[u8]) {
        let mut slot = self.open.lock().await;
        let Some(open) = slot.as_mut().filter(|open| open.trailers.is_none()) else { return };
        let headers = metadata::of_response(lines);
        open.trailers = Some(metadata::of_trailers(&headers));
        if open.write_headers(&headers, false).is_err() {
            *slot = None;
        }
    }

    /// Returns when the client has taken the messages. No status can follow half a message, so a client that
    /// stalls past the deadline or the limit is reset.
    pub async fn send(&self, frames: Bytes, behind: &Behind<'_>, limit: Duration) {
        let mut slot = self.open.lock().await;
        let Some(open) = slot.as_mut() else { return };
        let sent = AtomicUsize::new(0);
        let is_sent = {
            let write = pin!(open.http2.send(frames, false, &sent));
            select! {
                biased;
                written = behind.watch(write, &sent, limit) => matches!(written, Some(Ok(()))),
                () = self.until_deadline() => false,
            }
        };
        if !is_sent {
            *slot = None;
        }
    }

    /// Before any headers, the status shares one frame with these `lines`.
    pub async fn end(&self, status: &Status, lines: &[u8]) {
        let Some(mut open) = self.open.lock().await.take() else { return };
        if !open.http2.0.is_body_done() {
            within(DRAIN_TIME, pin!(open.drain())).await;
        }
        open.end(status, lines);
    }

    async fn until_deadline(&self) {
        match self.deadline {
            Some(deadline) => sleep_until(deadline).await,
            None => pending().await,
        }
    }
}

fn expire(slot: &mut Option<Open>) {
    if let Some(open) = slot.take() {
        let message = "the call's deadline (grpc-timeout) has passed, and the call may run on".into();
        open.end(&Status { code: Code::DeadlineExceeded, message, details: Vec::new() }, b"");
    }
}

impl Open {
    /// A client that has left is told nothing, so failures do not matter.
    fn end(mut self, status: &Status, lines: &[u8]) {
        let is_started = self.trailers.is_some();
        let mut last = self.trailers.take().unwrap_or_else(|| metadata::of_response(lines));
        status.write(&mut last);
        _ = if is_started { self.http2.0.write_trailers(last) } else { self.write_headers(&last, true) };
    }

    fn write_headers(&mut self, headers: &HeaderMap, is_last: bool) -> pingora::Result<()> {
        let mut head = Box::new(ResponseHeader::build_no_case(200, Some(headers.len()))?);
        for (name, value) in headers {
            head.append_header(name.clone(), value.clone())?;
        }
        self.http2.0.write_response_header(head, is_last)
    }

    /// Reads a refused request's small body, or the stream would be reset under its client.
    async fn drain(&mut self) {
        let mut drained = 0;
        while drained <= MOST_DRAINED
            && let Ok(Some(piece)) = self.http2.0.read_body_bytes().await
        {
            drained += piece.len();
        }
    }
}
