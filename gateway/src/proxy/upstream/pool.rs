//! Each worker's idle connections to agents.
//!
//! A request that crosses the agent's idle timeout may be met with a reset, and then nobody knows whether it
//! ran. Agents do not say what their timeout is. So a connection is reused only after at most half the
//! longest idle time that one to the same origin has been seen to survive.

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
    time::timeout,
};
use tokio_rustls::TlsConnector;

use crate::{directory::Origin, proxy::transport::Transport};

/// No server's idle timeout is this short.
const ALWAYS_SAFE: Duration = Duration::from_millis(10);
const LONGEST_IDLE: Duration = Duration::from_secs(60);
/// New connections resolve the host name again.
const LONGEST_LIFE: Duration = Duration::from_secs(60);
const MOST_IDLE: usize = 1024;

thread_local!(static POOLS: RefCell<HashMap<u64, Pool>> = RefCell::default());

pub struct Connection {
    pub transport: Transport,
    pub inbox: BytesMut,
    pool: u64,
    opened: Instant,
}

#[derive(Default)]
struct Pool {
    /// The most recently used is last.
    idle: Vec<(Connection, Instant)>,
    survived: Duration,
    unused_rounds: u32,
}

pub async fn connect(origin: &Origin, limit: Duration) -> Result<Connection, String> {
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
    Ok(Connection { transport, inbox: BytesMut::new(), pool: origin.pool, opened: Instant::now() })
}

pub fn take(origin: &Origin) -> Option<Connection> {
    POOLS.with_borrow_mut(|pools| {
        let pool = pools.get_mut(&origin.pool)?;
        loop {
            let (mut connection, since) = pool.idle.pop()?;
            let idle = since.elapsed();
            if idle <= ALWAYS_SAFE.max(pool.survived / 2) && connection.seems_open() {
                return Some(connection);
            }
            if learn(&mut pool.survived, &connection, idle) {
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
        tokio::time::sleep(ROUND).await;
        POOLS.with_borrow_mut(|pools| {
            pools.retain(|_, Pool { idle, survived, unused_rounds }| {
                idle.retain(|(connection, since)| {
                    let idle = since.elapsed();
                    idle < ROUND || (learn(survived, connection, idle) && idle < LONGEST_IDLE)
                });
                *unused_rounds = if idle.is_empty() { *unused_rounds + 1 } else { 0 };
                ROUND * *unused_rounds < LONGEST_IDLE
            });
        });
    }
}

/// Returns whether the connection is open.
fn learn(survived: &mut Duration, connection: &Connection, idle: Duration) -> bool {
    let peeked = socket2::SockRef::from(connection.transport.tcp()).peek(&mut [MaybeUninit::uninit()]);
    let is_open = peeked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
    *survived = if is_open { idle.max(*survived) } else { idle.min(*survived) };
    is_open
}

impl Connection {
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

    pub fn recycle(mut self) {
        let now = Instant::now();
        if !self.inbox.is_empty() || now - self.opened > LONGEST_LIFE {
            return;
        }
        if self.inbox.capacity() > 8192 {
            self.inbox = BytesMut::new();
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
        Pin::new(&mut self.transport).poll_read(&mut context, &mut ReadBuf::new(&mut [0])).is_pending()
    }
}
