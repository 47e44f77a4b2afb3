//! One connection to one server, and each thread's set of them.

use std::{
    cell::RefCell,
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use parking_lot::Mutex;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, RedisResult, Value, aio::MultiplexedConnection,
};
use tokio::sync::OnceCell;

thread_local!(static CONNECTIONS: RefCell<Vec<Entry>> = const { RefCell::new(Vec::new()) });

/// It never reconnects, since `WAIT` vouches only for the writes of its own connection.
#[derive(Default)]
pub struct Connection {
    socket: OnceCell<MultiplexedConnection>,
    /// How many commands have been answered.
    answered: AtomicU64,
    /// The latest `WAIT`, and how many commands had been answered before it.
    wait: Mutex<Option<(u64, Wait)>>,
}

type Wait = Shared<BoxFuture<'static, RedisResult<Value>>>;

/// Names a command that was answered.
pub struct Receipt {
    connection: Arc<Connection>,
    number: u64,
}

/// `WAIT` holds up its whole connection, so commands that need none have their own.
#[derive(Clone, Copy, PartialEq)]
pub enum Lane {
    Plain,
    Replicated,
    /// For what Redis may refuse. Some proxies then close the connection.
    Questions,
}

/// One link's connections. Each thread opens its own.
#[derive(Default)]
pub struct Pool {
    /// Connections from an earlier generation are dropped.
    generation: Arc<AtomicU64>,
}

struct Entry {
    pool: Weak<AtomicU64>,
    generation: u64,
    address: ConnectionAddr,
    lane: Lane,
    connection: Arc<Connection>,
}

impl Connection {
    pub fn was_opened(&self) -> bool {
        self.socket.initialized()
    }

    /// `is_asked`: a Cluster node has sent the command on with `ASK`.
    pub async fn send(&self, server: &Client, command: &Cmd, is_asked: bool) -> RedisResult<Value> {
        // Boxed, since connecting is rare and its future is large.
        let mut socket = self.socket.get_or_try_init(|| Box::pin(connect(server))).await?.clone();
        let reply = if is_asked {
            let mut both = redis::pipe();
            both.cmd("ASKING").add_command(command.clone());
            Box::pin(socket.send_packed_commands(&both, 0, 2)).await?.pop().unwrap_or(Value::Nil)
        } else {
            socket.send_packed_command(command).await?
        };
        if matches!(reply, Value::ServerError(_)) { reply.extract_error() } else { Ok(reply) }
    }

    /// Call after a command's answer.
    pub fn receipt(self: Arc<Self>) -> Receipt {
        Receipt { number: self.answered.fetch_add(1, SeqCst) + 1, connection: self }
    }

    /// The `WAIT` that is under way or that covers command `number`, or else a new one.
    fn wait(&self, number: u64, replicas: u32, timeout: Duration) -> Option<(u64, Wait)> {
        let mut latest = self.wait.lock();
        if latest.as_ref().is_none_or(|(covered, wait)| *covered < number && wait.peek().is_some()) {
            let (mut socket, mut command) = (self.socket.get()?.clone(), redis::cmd("WAIT"));
            // Zero would mean for ever.
            command.arg(replicas).arg(timeout.as_millis().max(1) as u64);
            let wait = async move { socket.send_packed_command(&command).await?.extract_error() };
            *latest = Some((self.answered.load(SeqCst), wait.boxed().shared()));
        }
        latest.clone()
    }
}

impl Receipt {
    /// Replies with how many replicas have the command's writes. Writers share one `WAIT` at a time.
    pub async fn copies(&self, replicas: u32, timeout: Duration) -> RedisResult<Value> {
        while let Some((covered, wait)) = self.connection.wait(self.number, replicas, timeout) {
            let reply = wait.await;
            if covered >= self.number {
                return reply;
            }
        }
        Ok(Value::Int(0))
    }
}

impl Pool {
    pub fn generation(&self) -> u64 {
        self.generation.load(SeqCst)
    }

    /// Gives up all connections, unless that has been done since `generation`.
    pub fn renew(&self, generation: u64) -> bool {
        self.generation.compare_exchange(generation, generation + 1, SeqCst, SeqCst).is_ok()
    }

    /// This thread's connection, or a new one in place of `broken`.
    pub fn connection(
        &self,
        server: &Client,
        lane: Lane,
        broken: Option<&Arc<Connection>>,
    ) -> Arc<Connection> {
        let (generation, address) = (self.generation(), server.get_connection_info().addr());
        let is_wanted = |entry: &Entry| {
            entry.pool.as_ptr() == Arc::as_ptr(&self.generation)
                && entry.lane == lane
                && entry.address == *address
        };
        let is_good = |entry: &&Entry| {
            entry.generation == generation
                && broken.is_none_or(|broken| !Arc::ptr_eq(broken, &entry.connection))
        };
        let is_current =
            |entry: &Entry| entry.pool.upgrade().is_some_and(|it| it.load(SeqCst) == entry.generation);
        CONNECTIONS.with_borrow_mut(|entries| {
            if let Some(entry) = entries.iter().find(|entry| is_wanted(entry)).filter(is_good) {
                return entry.connection.clone();
            }
            entries.retain(|entry| is_current(entry) && !is_wanted(entry));
            let (pool, connection) = (Arc::downgrade(&self.generation), Arc::<Connection>::default());
            entries.push(Entry {
                pool,
                generation,
                address: address.clone(),
                lane,
                connection: connection.clone(),
            });
            connection
        })
    }
}

/// The connection is driven by the current runtime. The caller sets the deadline.
pub async fn connect(server: &Client) -> RedisResult<MultiplexedConnection> {
    let config = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
    server.get_multiplexed_async_connection_with_config(&config).await
}

/// Asks on a connection that lasts no longer than the question.
pub async fn ask_once(server: &Client, command: &Cmd, timeout: Duration) -> RedisResult<Value> {
    super::within(timeout, Connection::default().send(server, command, false)).await
}
