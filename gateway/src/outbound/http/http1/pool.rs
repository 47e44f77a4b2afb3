//! Each worker's idle HTTP/1.1 connections.

use std::{
    cell::RefCell,
    io,
    mem::MaybeUninit,
    pin::Pin,
    task::{Context, Waker},
    time::{Duration, Instant},
};

use bytes::BytesMut;
use foldhash::HashMap;
use pingora::protocols::Stream;
use tokio::{
    io::{AsyncRead, AsyncReadExt, ReadBuf},
    time::{Sleep, sleep},
};

use super::super::idle::{IdleTimeout, LONGEST_IDLE, LONGEST_LIFE, ROUND};
use crate::net::{self, Origin};

const MOST_IDLE: usize = 1024;

thread_local!(static POOLS: RefCell<HashMap<u64, Pool>> = RefCell::default());

pub struct Connection {
    pub link: Link,
    /// For the wait for an answer. To move a timer on is far cheaper than to start one.
    pub timer: Pin<Box<Sleep>>,
    pool: u64,
    opened: Instant,
}

pub struct Link {
    pub stream: Stream,
    pub inbox: BytesMut,
}

#[derive(Default)]
struct Pool {
    /// The most recently used is last.
    idle: Vec<(Box<Connection>, Instant)>,
    timeout: IdleTimeout,
    unused_rounds: u32,
}

pub fn take(origin: &Origin) -> Option<Box<Connection>> {
    POOLS.with_borrow_mut(|pools| {
        let pool = pools.get_mut(&origin.pool)?;
        loop {
            let (mut connection, since) = pool.idle.pop()?;
            let idle = since.elapsed();
            if idle <= pool.timeout.safe_idle() && connection.seems_open() {
                return Some(connection);
            }
            if learn(&mut pool.timeout, &connection, idle) {
                // Too old to trust, but it can go on to show how long connections last.
                pool.idle.push((connection, since));
                return None;
            }
        }
    })
}

pub fn tend() {
    POOLS.with_borrow_mut(|pools| {
        pools.retain(|_, Pool { idle, timeout, unused_rounds }| {
            idle.retain(|(connection, since)| {
                let idle = since.elapsed();
                idle < ROUND || (learn(timeout, connection, idle) && idle < LONGEST_IDLE)
            });
            *unused_rounds = if idle.is_empty() { *unused_rounds + 1 } else { 0 };
            ROUND * *unused_rounds < LONGEST_IDLE
        });
    });
}

/// Returns whether the connection is open.
fn learn(timeout: &mut IdleTimeout, connection: &Connection, idle: Duration) -> bool {
    let peeked =
        socket2::SockRef::from(&net::descriptor(&connection.link.stream)).peek(&mut [MaybeUninit::uninit()]);
    let is_open = peeked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
    timeout.observe(idle, is_open, Instant::now());
    is_open
}

impl Link {
    /// Safe to cancel. The end of the stream is an error.
    pub async fn fill(&mut self, wanted: usize) -> io::Result<()> {
        if self.inbox.capacity() - self.inbox.len() < wanted / 2 {
            self.inbox.reserve(wanted);
        }
        match self.stream.read_buf(&mut self.inbox).await? {
            0 => Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it closed the connection")),
            _ => Ok(()),
        }
    }
}

impl Connection {
    pub fn new(stream: Stream, origin: &Origin) -> Box<Self> {
        let (link, timer) = (Link { stream, inbox: BytesMut::new() }, Box::pin(sleep(LONGEST_IDLE)));
        Box::new(Self { link, timer, pool: origin.pool, opened: Instant::now() })
    }

    pub fn recycle(mut self: Box<Self>) {
        let now = Instant::now();
        if !self.link.inbox.is_empty() || now - self.opened > LONGEST_LIFE {
            return;
        }
        if self.link.inbox.capacity() > 8192 {
            self.link.inbox = BytesMut::new();
        }
        POOLS.with_borrow_mut(|pools| {
            let pool = pools.entry(self.pool).or_default();
            if pool.idle.len() < MOST_IDLE {
                pool.idle.push((self, now));
            }
        });
    }

    /// By what the runtime has heard, which takes no system call.
    fn seems_open(&mut self) -> bool {
        let mut context = Context::from_waker(Waker::noop());
        Pin::new(&mut self.link.stream).poll_read(&mut context, &mut ReadBuf::new(&mut [0])).is_pending()
    }
}
