//! One HTTP/2 connection to an agent.

use std::{
    future::poll_fn,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, Waker},
    time::{Duration, Instant},
};

use bytes::Bytes;
use h2::client::SendRequest;
use parking_lot::Mutex;
use pingora::{
    connectors::http::v2::ConnectionRef,
    protocols::{self, Digest, http::v2::client::drive_connection},
};
use tokio::sync::watch;

use super::{
    super::{MAX_HEAD, idle::LONGEST_LIFE},
    stream::{Stream, describe},
};

const MOST_STREAMS: u32 = 100;
/// The most that waits in memory for a slow client, for each stream.
const STREAM_WINDOW: u32 = 128 << 10;
/// Streams that are stalled cannot use it up.
const CONNECTION_WINDOW: u32 = MOST_STREAMS * STREAM_WINDOW;
/// h2 closes a connection whose small unread frames cost more than this. Windows full of events cost less.
const FRAME_BUDGET: usize = 2 * CONNECTION_WINDOW as usize;

pub struct Connection {
    shared: ConnectionRef,
    /// Pingora does not show that a GOAWAY has come.
    probe: SendRequest<Bytes>,
    opened: Instant,
    /// When a stream last ended.
    last_used: Arc<Mutex<Instant>>,
}

impl Connection {
    /// Unlike Pingora's own handshake, it bounds a head below 16 MiB, and waits for the agent's settings. So a
    /// refused client certificate, or a port with another protocol, fails before any request is written.
    pub async fn new(stream: protocols::Stream) -> Result<Self, String> {
        let failed = |cause: String| format!("the HTTP/2 handshake failed: {cause}");
        let id = stream.id();
        let (probe, mut driver) = h2::client::Builder::new()
            .enable_push(false)
            .initial_max_send_streams(0)
            .initial_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .data_frame_budget(FRAME_BUDGET)
            .max_header_list_size(MAX_HEAD as u32)
            .handshake(stream)
            .await
            .map_err(|error| failed(describe(&error)))?;
        poll_fn(|context| match Pin::new(&mut driver).poll(context) {
            Poll::Ready(Ok(())) => Poll::Ready(Err(failed("it closed the connection".into()))),
            Poll::Ready(Err(error)) => Poll::Ready(Err(failed(describe(&error)))),
            Poll::Pending if driver.max_concurrent_send_streams() > 0 => Poll::Ready(Ok(())),
            Poll::Pending => Poll::Pending,
        })
        .await?;

        // No pings: gRPC servers cut a client that sends many, and its running calls with it.
        let (closed, is_closed) = watch::channel(false);
        tokio::spawn(drive_connection(driver, id, closed, None, Arc::default()));
        let most = MOST_STREAMS as usize;
        let shared =
            ConnectionRef::new(probe.clone(), is_closed, Arc::default(), id, most, Digest::default());
        let opened = Instant::now();
        Ok(Self { shared, probe, opened, last_used: Arc::new(Mutex::new(opened)) })
    }

    /// `None` when it is full or closing.
    pub fn stream(&self) -> Option<Box<Stream>> {
        if !self.shared.can_accept_streams(1) {
            return None;
        }
        // With a free slot there is nothing to wait for.
        let session = futures_util::FutureExt::now_or_never(self.shared.spawn_stream())?.ok()??;
        Some(Box::new(Stream::new(session, self.last_used.clone())))
    }

    /// `None` while it has streams.
    pub fn idle(&self) -> Option<Duration> {
        self.shared.is_idle().then(|| self.last_used.lock().elapsed())
    }

    /// The agent has neither closed it nor said that it will.
    pub fn is_open(&mut self) -> bool {
        let ready = self.probe.poll_ready(&mut Context::from_waker(Waker::noop()));
        !self.shared.is_closed() && !matches!(ready, Poll::Ready(Err(_)))
    }

    /// It takes no more streams. Out of the pool, it closes with its last one.
    pub fn is_retired(&self) -> bool {
        self.shared.is_shutting_down() || *self.last_used.lock() - self.opened > LONGEST_LIFE
    }
}
