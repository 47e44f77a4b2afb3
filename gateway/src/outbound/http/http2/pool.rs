//! Each worker's HTTP/2 connections, busy and idle.

use std::{
    cell::RefCell,
    sync::Arc,
    time::{Duration, Instant},
};

use foldhash::HashMap;
use pingora::protocols::{self, ALPN};
use tokio::sync::Mutex;

use super::{
    super::idle::{IdleTimeout, LONGEST_IDLE, ROUND},
    Stream,
    connection::Connection,
};
use crate::net::{self, Origin};

thread_local!(static POOLS: RefCell<HashMap<u64, Pool>> = RefCell::default());

#[derive(Default)]
struct Pool {
    /// The newest is last.
    connections: Vec<Connection>,
    timeout: IdleTimeout,
    /// Held while connecting, so that a burst of calls shares one new connection.
    turn: Arc<Mutex<()>>,
    unused_rounds: u32,
}

pub enum Opened {
    Http1(protocols::Stream),
    Http2 { stream: Box<Stream>, is_reused: bool },
}

pub async fn open(origin: &Origin, limit: Duration) -> Result<Opened, String> {
    let mut turn = None;
    if origin.expects_http2() {
        let reuse =
            || with_pool(origin, Pool::stream).map(|stream| Opened::Http2 { stream, is_reused: true });
        if let Some(opened) = reuse() {
            return Ok(opened);
        }
        turn = Some(with_pool(origin, |pool| pool.turn.clone()).lock_owned().await);
        if let Some(opened) = reuse() {
            return Ok(opened);
        }
    }
    let _turn = turn.filter(|_| origin.expects_http2());
    let stream = net::connect(origin, limit).await?;
    let is_http2 = origin.is_grpc || matches!(stream.selected_alpn_proto(), Some(ALPN::H2));
    origin.note_version(is_http2);
    if !is_http2 {
        return Ok(Opened::Http1(stream));
    }
    let connection = Connection::new(stream).await?;
    let stream = connection.stream().ok_or("it closed a new HTTP/2 connection at once")?;
    with_pool(origin, |pool| pool.connections.push(connection));
    Ok(Opened::Http2 { stream, is_reused: false })
}

pub fn tend() {
    POOLS.with_borrow_mut(|pools| {
        pools.retain(|_, pool| {
            pool.prune();
            pool.unused_rounds = if pool.connections.is_empty() { pool.unused_rounds + 1 } else { 0 };
            ROUND * pool.unused_rounds < LONGEST_IDLE
        });
    });
}

fn with_pool<T>(origin: &Origin, work: impl FnOnce(&mut Pool) -> T) -> T {
    POOLS.with_borrow_mut(|pools| work(pools.entry(origin.pool).or_default()))
}

impl Pool {
    /// A connection that has idled too long to trust stays, to show how long connections last.
    fn stream(&mut self) -> Option<Box<Stream>> {
        self.prune();
        let safe = self.timeout.safe_idle();
        let is_safe = |connection: &&Connection| connection.idle().is_none_or(|idle| idle <= safe);
        self.connections.iter().rev().filter(is_safe).find_map(Connection::stream)
    }

    /// Drops the connections that are of no more use, and learns from the idle ones.
    fn prune(&mut self) {
        let now = Instant::now();
        self.connections.retain_mut(|connection| {
            let (is_open, idle) = (connection.is_open(), connection.idle());
            // One that is closed sooner was not closed for being idle, but after so many calls, say.
            if let Some(idle) = idle.filter(|&idle| idle > self.timeout.safe_idle() || idle >= ROUND) {
                self.timeout.observe(idle, is_open, now);
            }
            is_open && !connection.is_retired() && idle.is_none_or(|idle| idle < LONGEST_IDLE)
        });
    }
}
