//! The response on an HTTP/2 stream.

use std::{
    future::poll_fn,
    io,
    sync::Arc,
    task::{Context, Poll, Waker, ready},
    time::Instant,
};

use bytes::Bytes;
use http::HeaderMap;
use parking_lot::Mutex;
use pingora::protocols::http::v2::client::Http2Session;

use crate::wire::head::Head;

/// Dropped before its end, it is cancelled, and the connection goes on.
pub struct Stream {
    pub(super) session: Http2Session,
    /// An orderly GOAWAY has left it out.
    pub(super) was_sent_away: bool,
    last_used: Arc<Mutex<Instant>>,
    remaining: Option<u64>,
    /// h2 reports an error once, and then an end that would pass for a clean one.
    failure: Option<String>,
}

impl Stream {
    pub(super) fn new(session: Http2Session, last_used: Arc<Mutex<Instant>>) -> Self {
        Self { session, was_sent_away: false, last_used, remaining: None, failure: None }
    }

    pub(super) fn head(&mut self) -> io::Result<Head> {
        let response = self.session.response_header().ok_or_else(|| io::Error::other("it sent no head"))?;
        let headers =
            response.headers.iter().map(|(name, value)| (name.as_str().as_bytes(), value.as_bytes()));
        let head = Head::new(response.status.as_u16(), headers)?;
        self.remaining = head.length;
        Ok(head)
    }

    /// `None` until the head has come.
    pub fn headers(&self) -> Option<&HeaderMap> {
        self.session.response_header().map(|response| &response.headers)
    }

    /// For after the body. Empty if there are none.
    pub async fn trailers(&mut self) -> io::Result<HeaderMap> {
        let trailers = self.session.read_trailers().await.map_err(|error| {
            io::Error::other(error.root_cause().downcast_ref().map_or_else(|| error.to_string(), describe))
        })?;
        Ok(trailers.unwrap_or_default())
    }

    pub fn remaining(&self) -> Option<u64> {
        self.remaining
    }

    /// `None` at the end. Safe to cancel.
    pub async fn next(&mut self) -> io::Result<Option<Bytes>> {
        poll_fn(|context| self.poll_next(context)).await
    }

    /// A piece that has already arrived.
    pub fn buffered(&mut self) -> io::Result<Option<Bytes>> {
        match self.poll_next(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(piece) => piece,
            Poll::Pending => Ok(None),
        }
    }

    fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<io::Result<Option<Bytes>>> {
        loop {
            if let Some(cause) = &self.failure {
                return Poll::Ready(Err(io::Error::other(cause.clone())));
            }
            if self.headers().is_none() {
                self.failure =
                    ready!(self.session.poll_read_response_header(context)).err().map(|it| describe(&it));
                continue;
            }
            match ready!(self.session.poll_read_response_body(context)) {
                Some(Ok(piece)) if piece.is_empty() => {}
                Some(Ok(piece)) => {
                    self.remaining = self.remaining.map(|left| left.saturating_sub(piece.len() as u64));
                    return Poll::Ready(Ok(Some(piece)));
                }
                Some(Err(error)) => self.failure = Some(describe(&error)),
                None => return Poll::Ready(Ok(None)),
            }
        }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        *self.last_used.lock() = Instant::now();
    }
}

/// Without a GOAWAY's debug data, which can be of any length.
pub(super) fn describe(error: &h2::Error) -> String {
    match error.reason() {
        Some(reason) if !error.is_remote() => format!("it does not speak valid HTTP/2 ({reason:?})"),
        Some(reason) if error.is_go_away() => format!("it sent GOAWAY ({reason:?})"),
        Some(reason) => format!("it reset the stream ({reason:?})"),
        None if error.get_io().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) => {
            "it closed the connection".into()
        }
        None => error.to_string(),
    }
}
