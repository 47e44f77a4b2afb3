//! Runs Lua scripts on Redis from any thread, and knows whether Redis is up. It knows nothing of records.

use std::{
    cell::RefCell,
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use parking_lot::Mutex;
use redis::{Arg, Cmd, ErrorKind, RedisError, RedisResult, Value};
use tokio::sync::OnceCell;

use super::target::{Connection, Target};
use crate::{
    policy,
    refusal::{Reason, Refusal},
};

const SENTINEL_POLL: Duration = Duration::from_millis(250);

thread_local!(static CONNECTIONS: RefCell<Vec<Slot>> = const { RefCell::new(Vec::new()) });

pub struct Link {
    target: Target,
    timeout: Duration,
    is_up: AtomicBool,
    /// When the last outage ended.
    recovered: Mutex<Option<std::time::Instant>>,
    /// Connections from an earlier generation are dropped.
    generation: Arc<AtomicU64>,
    /// While Redis is down: the key whose command failed.
    outage: Mutex<Option<Vec<u8>>>,
}

/// One thread's connection for one link, which it knows by the link's counter.
struct Slot {
    link: Weak<AtomicU64>,
    generation: u64,
    connection: Arc<OnceCell<Connection>>,
}

/// It must be safe to run twice: a command whose connection breaks is sent again.
pub struct Script {
    source: &'static str,
    digest: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    /// The command may or may not have run.
    Down,
    /// Redis holds something that a newer gateway, or another program, wrote.
    Unreadable,
}

impl Link {
    /// It is down until `revive` succeeds.
    pub fn new(store: &policy::Store) -> Result<Self, String> {
        Ok(Self {
            target: Target::new(store)?,
            timeout: store.timeout.0,
            is_up: AtomicBool::new(false),
            recovered: Mutex::new(None),
            generation: Arc::default(),
            outage: Mutex::default(),
        })
    }

    pub fn is_up(&self) -> bool {
        self.is_up.load(SeqCst)
    }

    /// If so, the keys of one command must share a slot.
    pub fn is_cluster(&self) -> bool {
        matches!(self.target, Target::Cluster(_))
    }

    /// Sends a `command` that `script` began. Fails at once while Redis is down.
    pub async fn run(&self, script: &Script, command: &Cmd) -> Result<Value, Fault> {
        if !self.is_up() {
            return Err(Fault::Down);
        }
        self.attempt(script, command).await
    }

    /// A key in the slot that failed. Redis is back when that slot takes a write, not when any other does.
    pub fn probe_key(&self, prefix: &str) -> Vec<u8> {
        let failed = self.outage.lock().clone().unwrap_or_default();
        let probe = [prefix.as_bytes(), b"probe:"].concat();
        match failed.contains(&b'{') {
            _ if failed.starts_with(&probe) => failed,
            true => [probe, failed].concat(),
            false => [&probe[..], b"{", &failed, b"}"].concat(),
        }
    }

    /// Counts Redis as up if all of `commands` succeed.
    pub async fn revive(&self, script: &Script, commands: &[Cmd]) {
        for command in commands {
            if self.attempt(script, command).await.is_err() {
                return;
            }
        }
        let mut outage = self.outage.lock();
        if outage.take().is_some() {
            *self.recovered.lock() = Some(std::time::Instant::now());
            tracing::info!("Redis is back");
        }
        self.is_up.store(true, SeqCst);
    }

    pub fn recovered_within(&self, span: Duration) -> bool {
        self.recovered.lock().is_some_and(|at| at.elapsed() < span)
    }

    pub async fn find_master(&self) {
        if let Target::Sentinel(sentinels) = &self.target
            && sentinels.ask(self.timeout).await
        {
            self.generation.fetch_add(1, SeqCst);
        }
    }

    /// A master that has been replaced may go on taking writes, so waiting for an error would not do.
    pub async fn follow_master(&self) {
        if !matches!(self.target, Target::Sentinel(_)) {
            return;
        }
        loop {
            tokio::time::sleep(SENTINEL_POLL).await;
            self.find_master().await;
        }
    }

    async fn attempt(&self, script: &Script, command: &Cmd) -> Result<Value, Fault> {
        let generation = self.generation.load(SeqCst);
        let twice = async {
            let connection = self.connection(None);
            let was_open = connection.initialized();
            match self.send(&connection, script, command).await {
                // An idle connection may have been closed long ago.
                Err(error)
                    if was_open && (error.is_connection_dropped() || error.is_unrecoverable_error()) =>
                {
                    self.send(&self.connection(Some(&connection)), script, command).await
                }
                reply => reply,
            }
        };
        let cause = match tokio::time::timeout(self.timeout, twice).await {
            Ok(Ok(reply)) => return Ok(reply),
            Ok(Err(error)) if error.to_string().contains("WRONGTYPE") => return Err(Fault::Unreadable),
            Ok(Err(error)) => describe(&error),
            Err(_) => format!("no answer within {:?} (store.timeout)", self.timeout),
        };
        self.fail(generation, command, &cause);
        Err(Fault::Down)
    }

    async fn send(&self, cell: &OnceCell<Connection>, script: &Script, command: &Cmd) -> RedisResult<Value> {
        // Boxed, since connecting is rare and its future is large.
        let mut connection = cell.get_or_try_init(|| Box::pin(self.target.connect())).await?.clone();
        match connection.send(command).await {
            Err(error) if error.code() == Some("NOSCRIPT") => connection.send(&script.in_full(command)).await,
            reply => reply,
        }
    }

    /// This thread's connection, or a new one in place of `broken`.
    fn connection(&self, broken: Option<&Arc<OnceCell<Connection>>>) -> Arc<OnceCell<Connection>> {
        let generation = self.generation.load(SeqCst);
        let is_ours = |slot: &Slot| slot.link.as_ptr() == Arc::as_ptr(&self.generation);
        let is_good = |slot: &&Slot| {
            slot.generation == generation
                && broken.is_none_or(|broken| !Arc::ptr_eq(broken, &slot.connection))
        };
        CONNECTIONS.with_borrow_mut(|slots| {
            if let Some(slot) = slots.iter().find(|slot| is_ours(slot)).filter(is_good) {
                return slot.connection.clone();
            }
            slots.retain(|slot| slot.link.strong_count() > 0 && !is_ours(slot));
            let connection = Arc::<OnceCell<_>>::default();
            slots.push(Slot {
                link: Arc::downgrade(&self.generation),
                generation,
                connection: connection.clone(),
            });
            connection
        })
    }

    /// A command from before the last failure says nothing about now.
    fn fail(&self, generation: u64, command: &Cmd, cause: &str) {
        let mut outage = self.outage.lock();
        if self.generation.compare_exchange(generation, generation + 1, SeqCst, SeqCst).is_err() {
            return;
        }
        self.is_up.store(false, SeqCst);
        if outage.is_none() {
            tracing::error!(cause, "Redis is down");
            *outage = Some(arguments(command).nth(3).unwrap_or_default().to_vec());
        }
    }
}

impl Script {
    pub fn new(source: &'static str) -> Self {
        Self { source, digest: redis::Script::new(source).get_hash().to_owned() }
    }

    /// The caller adds the keys, then the arguments. The last two numbers are only for allocating.
    pub fn command(&self, keys: usize, arguments: usize, bytes: usize) -> Cmd {
        let mut command = Cmd::with_capacity(3 + keys + arguments, 64 + bytes);
        command.arg("EVALSHA").arg(&self.digest).arg(keys);
        command
    }

    /// `EVAL` also loads the script, on just the server that lacks it.
    fn in_full(&self, command: &Cmd) -> Cmd {
        let mut full = redis::cmd("EVAL");
        arguments(command).skip(2).fold(full.arg(self.source), Cmd::arg);
        full
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        let cause = match fault {
            Fault::Down => "the gateway's store, Redis, is unavailable",
            Fault::Unreadable => {
                "Redis holds a record in a format that this version of the gateway cannot read"
            }
        };
        Reason::StoreUnavailable.because(cause).retry_after(Duration::from_secs(1))
    }
}

fn arguments(command: &Cmd) -> impl Iterator<Item = &[u8]> {
    command.args_iter().filter_map(|argument| match argument {
        Arg::Simple(bytes) => Some(bytes),
        _ => None,
    })
}

/// A server that does not know a command, such as a renamed `AUTH`, quotes its arguments.
fn describe(error: &RedisError) -> String {
    if error.kind() == ErrorKind::AuthenticationFailed {
        return "Redis refused the user name or password".into();
    }
    error.to_string().split(", with args beginning with").next().unwrap_or_default().to_owned()
}
