//! Each worker's idle connections to agents.
//!
//! A request that crosses the agent's idle timeout may be met with a reset, and then nobody knows whether it
//! ran. Agents do not say what their timeout is. So a connection is reused only after at most half the
//! longest idle time that one to the same origin has been seen to survive, and after at most half the
//! shortest idle time after which one was lately found closed.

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
use rustls::pki_types::ServerName;
use tokio::{
    io::{AsyncRead, AsyncReadExt, ReadBuf},
    net::TcpStream,
    time::{Sleep, sleep, timeout},
};
use tokio_rustls::TlsConnector;

use crate::{directory::Origin, net::transport::Transport};

/// No server's idle timeout is this short.
const ALWAYS_SAFE: Duration = Duration::from_millis(10);
const LONGEST_IDLE: Duration = Duration::from_secs(60);
/// New connections resolve the host name again.
const LONGEST_LIFE: Duration = Duration::from_secs(60);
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
    pub transport: Transport,
    pub inbox: BytesMut,
}

#[derive(Default)]
struct Pool {
    /// The most recently used is last.
    idle: Vec<(Box<Connection>, Instant)>,
    timeout: IdleTimeout,
    unused_rounds: u32,
}

/// What is known of an agent's idle timeout.
#[derive(Default)]
struct IdleTimeout {
    survived: Duration,
    /// A busy agent closes late, so a connection that survives proves nothing against this. It lapses at
    /// the given time, since a restart closes connections too.
    at_most: Option<(Duration, Instant)>,
}

pub async fn connect(origin: &Origin, limit: Duration) -> Result<Box<Connection>, String> {
    let connect = async {
        let stream = TcpStream::connect((origin.host.as_str(), origin.port)).await?;
        stream.set_nodelay(true)?;
        let Some(tls) = &origin.tls else { return Ok(Transport::Plain(stream)) };
        let name = ServerName::try_from(origin.host.clone()).map_err(io::Error::other)?;
        let stream = TlsConnector::from(tls.clone()).connect(name, stream).await?;
        io::Result::Ok(Transport::Tls(Box::new(stream.into())))
    };
    let transport = timeout(limit, connect).await.map_err(|_| "no connection within connect_timeout")?;
    let transport = transport.map_err(|error| error.to_string())?;
    let (link, timer) = (Link { transport, inbox: BytesMut::new() }, Box::pin(sleep(limit)));
    Ok(Box::new(Connection { link, timer, pool: origin.pool, opened: Instant::now() }))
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

/// Runs on each worker for ever.
pub async fn tend_idle_connections() {
    const ROUND: Duration = Duration::from_millis(500);
    loop {
        sleep(ROUND).await;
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
}

/// Returns whether the connection is open.
fn learn(timeout: &mut IdleTimeout, connection: &Connection, idle: Duration) -> bool {
    let peeked = socket2::SockRef::from(connection.link.transport.tcp()).peek(&mut [MaybeUninit::uninit()]);
    let is_open = peeked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
    timeout.observe(idle, is_open, Instant::now());
    is_open
}

impl IdleTimeout {
    fn safe_idle(&self) -> Duration {
        ALWAYS_SAFE.max(self.survived / 2)
    }

    fn observe(&mut self, idle: Duration, is_open: bool, now: Instant) {
        self.at_most.take_if(|&mut (_, lapses)| lapses < now);
        if is_open {
            self.survived = self.survived.max(idle);
        } else if self.at_most.is_none_or(|(known, _)| idle / 2 < known) {
            // A closing that is noticed much later than the bound neither lowers nor confirms it.
            let bound = self.at_most.map_or(idle, |(known, _)| known.min(idle));
            self.at_most = Some((bound, now + LONGEST_IDLE));
        }
        self.survived = self.at_most.map_or(self.survived, |(bound, _)| bound.min(self.survived));
    }
}

impl Link {
    /// Safe to cancel. The end of the stream is an error.
    pub async fn fill(&mut self, wanted: usize) -> io::Result<()> {
        if self.inbox.capacity() - self.inbox.len() < wanted / 2 {
            self.inbox.reserve(wanted);
        }
        match self.transport.read_buf(&mut self.inbox).await? {
            0 => Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it closed the connection")),
            _ => Ok(()),
        }
    }
}

impl Connection {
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
        Pin::new(&mut self.link.transport).poll_read(&mut context, &mut ReadBuf::new(&mut [0])).is_pending()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connection_that_is_closed_late_does_not_raise_a_known_timeout() {
        let (mut timeout, now, seconds) = (IdleTimeout::default(), Instant::now(), Duration::from_secs);
        timeout.observe(seconds(4), true, now);
        timeout.observe(seconds(6), false, now);
        assert_eq!(timeout.safe_idle(), seconds(2));
        timeout.observe(seconds(20), true, now);
        assert_eq!(timeout.safe_idle(), seconds(3));
        timeout.observe(seconds(20), true, now + LONGEST_IDLE * 2);
        assert_eq!(timeout.safe_idle(), seconds(10));
    }
}
