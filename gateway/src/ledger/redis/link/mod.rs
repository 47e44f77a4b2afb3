//! Runs Lua scripts on Redis from any thread, and knows whether Redis is up. It knows nothing of records.
//!
//! It routes to a Cluster's masters itself. The library's Cluster client reconnects and redirects unseen, so
//! its `WAIT` could vouch for a write that went over another connection.

mod connection;
mod fault;
mod layout;
mod script;
mod sentinel;
mod survey;
mod target;

use std::{
    borrow::Cow,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use arc_swap::{ArcSwap, Guard};
use futures_util::future::try_join_all;
use parking_lot::Mutex;
use redis::{Client, Cmd, ErrorKind, FromRedisValue, RedisError, RedisResult, Value};

#[cfg(test)]
pub use self::layout::slot;
use self::{
    connection::{Connection, Pool},
    fault::{describe, silence},
    target::Target,
};
pub use self::{
    connection::{Lane, Receipt},
    fault::Fault,
    layout::{Layout, Shard},
    script::Script,
};
use crate::policy;

const FOLLOW_POLL: Duration = Duration::from_millis(250);
const MOST_REDIRECTS: usize = 5;
/// For a slot whose keys are on their way to another shard.
const MIGRATION_PAUSE: Duration = Duration::from_millis(25);

pub struct Link {
    target: Target,
    prefix: String,
    pub timeout: Duration,
    /// `store.replicas`.
    pub replicas: u32,
    pool: Pool,
    layout: ArcSwap<Layout>,
    /// A Cluster node has said that the layout is out of date.
    has_moved: AtomicBool,
    is_scattered: AtomicBool,
    is_up: AtomicBool,
    /// When the last outage ended.
    recovered: Mutex<Option<Instant>>,
    /// While Redis is down: the key whose command failed.
    outage: Mutex<Option<Vec<u8>>>,
}

impl Link {
    /// It is down until `count_as_up`.
    pub fn new(store: &policy::Store) -> Result<Self, String> {
        Ok(Self {
            target: Target::new(store)?,
            prefix: store.prefix.clone(),
            timeout: store.timeout.0,
            replicas: store.replicas,
            pool: Pool::default(),
            layout: ArcSwap::default(),
            has_moved: AtomicBool::new(false),
            is_scattered: AtomicBool::new(false),
            is_up: AtomicBool::new(false),
            recovered: Mutex::new(None),
            outage: Mutex::default(),
        })
    }

    pub fn is_up(&self) -> bool {
        self.is_up.load(SeqCst)
    }

    /// Why Redis is not up, if it is not.
    pub fn check(&self) -> Result<(), Fault> {
        match self.is_up() {
            true => Ok(()),
            false if self.is_scattered.load(SeqCst) => Err(Fault::Scattered),
            false => Err(Fault::Down),
        }
    }

    pub fn layout(&self) -> Guard<Arc<Layout>> {
        self.layout.load()
    }

    /// If so, the keys of one command must share a slot.
    pub fn is_cluster(&self) -> bool {
        self.layout().is_split
    }

    /// Sends a `command` that `script` began. Fails at once while Redis is down.
    pub async fn run(&self, script: &Script, command: &Cmd) -> Result<Value, Fault> {
        self.check()?;
        Ok(self.attempt(Lane::Plain, script, command).await?.0)
    }

    /// Sends it also while Redis counts as down.
    pub async fn attempt(
        &self,
        lane: Lane,
        script: &Script,
        command: &Cmd,
    ) -> Result<(Value, Receipt), Fault> {
        let generation = self.pool.generation();
        // It may have to queue behind a `WAIT`.
        let timeout = if lane == Lane::Replicated { self.timeout * 2 } else { self.timeout };
        match within(timeout, self.route(lane, script, command)).await {
            Ok((reply, connection)) => Ok((reply, connection.receipt())),
            Err(error) if error.to_string().contains("WRONGTYPE") => Err(Fault::Unreadable),
            Err(error) => Err(self.fail(generation, script::first_key(command), &describe(&error))),
        }
    }

    pub fn lane_for_writes(&self) -> Lane {
        if self.replicas > 0 { Lane::Replicated } else { Lane::Plain }
    }

    /// Waits until `store.replicas` replicas have the writes of these commands from the replicated lane.
    pub async fn confirm(&self, receipts: &[Receipt]) -> Result<(), Fault> {
        if receipts.is_empty() {
            return Ok(());
        }
        try_join_all(receipts.iter().map(|receipt| self.confirm_one(receipt))).await.map(drop)
    }

    async fn confirm_one(&self, receipt: &Receipt) -> Result<(), Fault> {
        // Its `WAIT` may follow another, and Redis ends each a little late.
        match within(self.timeout * 3, receipt.copies(self.replicas, self.timeout)).await {
            Ok(Value::Int(copies)) if copies >= self.replicas.into() => Ok(()),
            // A master that becomes a replica says `UNBLOCKED`.
            Err(error) if matches!(error.code(), Some("ERR" | "NOPERM")) => Err(Fault::WaitRefused),
            _ => Err(Fault::Unconfirmed),
        }
    }

    /// A command that the gateway can do without. `None`: no answer. `Some(None)`: a refusal.
    pub async fn ask<T: FromRedisValue>(&self, server: &Client, command: &Cmd) -> Option<Option<T>> {
        let connection = self.pool.connection(server, Lane::Questions, None);
        match within(self.timeout, connection.send(server, command, false)).await {
            Ok(reply) => Some(T::from_redis_value(reply).ok()),
            Err(error) if error.code().is_some_and(|code| !matches!(code, "BUSY" | "LOADING")) => Some(None),
            Err(_) => {
                self.pool.connection(server, Lane::Questions, Some(&connection));
                None
            }
        }
    }

    /// A key in the slot that failed. Redis is back when that slot takes a write, not when any other does.
    pub fn probe_key(&self) -> Vec<u8> {
        let failed = self.outage.lock().clone().unwrap_or_default();
        let probe = [self.prefix.as_bytes(), b"probe:"].concat();
        match failed.contains(&b'{') {
            _ if failed.starts_with(&probe) => failed,
            true => [probe, failed].concat(),
            false => [&probe[..], b"{", &failed, b"}"].concat(),
        }
    }

    /// Looks afresh at what is behind the policy's URLs. It is the first step of ending an outage.
    pub async fn locate(&self) -> Result<(), Fault> {
        let generation = self.pool.generation();
        let found = self.survey().await.map_err(|error| self.fail(generation, b"", &describe(&error)))?;
        let was_scattered = self.is_scattered.swap(found.is_none(), SeqCst);
        let Some(layout) = found else {
            if !was_scattered {
                tracing::error!(cause = Fault::Scattered.cause(), "Redis cannot be used");
            }
            self.is_up.store(false, SeqCst);
            return Err(Fault::Scattered);
        };
        self.layout.store(layout.into());
        Ok(())
    }

    pub fn count_as_up(&self) {
        let mut outage = self.outage.lock();
        if outage.take().is_some() {
            *self.recovered.lock() = Some(Instant::now());
            tracing::info!("Redis is back");
        }
        self.is_up.store(true, SeqCst);
    }

    pub fn recovered_within(&self, span: Duration) -> bool {
        self.recovered.lock().is_some_and(|at| at.elapsed() < span)
    }

    pub async fn find_master(&self) {
        if let Target::Sentinel(sentinels) = &self.target
            && let Some(master) = sentinels.ask(self.timeout).await
        {
            tracing::info!(master = %master.get_connection_info().addr(), "following the Sentinels");
            self.layout.store(Layout::single(master, false).into());
            self.pool.renew(self.pool.generation());
        }
    }

    /// Never returns. A master that has been replaced may go on taking writes, so waiting for an error would not do.
    pub async fn follow_masters(&self) {
        loop {
            tokio::time::sleep(FOLLOW_POLL).await;
            self.find_master().await;
            if self.has_moved.swap(false, SeqCst) && self.is_up() {
                let _ = self.locate().await;
            }
        }
    }

    /// Sends the command to the master of its first key, and follows redirects.
    async fn route(
        &self,
        lane: Lane,
        script: &Script,
        command: &Cmd,
    ) -> RedisResult<(Value, Arc<Connection>)> {
        let layout = self.layout();
        let shard = layout.shard(script::first_key(command));
        let shard =
            shard.ok_or_else(|| RedisError::from((ErrorKind::Io, "Redis has not been reached yet")))?;
        let (mut server, mut is_asked, mut redirects) = (Cow::Borrowed(&shard.master), false, 0);
        loop {
            let error = match self.send(&server, lane, script, command, is_asked).await {
                Err(error) if redirects < MOST_REDIRECTS => error,
                reply => return reply,
            };
            let named = error.redirect_node().and_then(|(address, _)| address.rsplit_once(':'));
            match named.and_then(|(host, port)| Some((host, port.parse().ok()?))) {
                Some((host, port)) => {
                    is_asked = error.code() == Some("ASK");
                    self.has_moved.fetch_or(!is_asked, SeqCst);
                    server = Cow::Owned(target::beside(&server, host, port)?);
                }
                None if error.code() == Some("TRYAGAIN") => tokio::time::sleep(MIGRATION_PAUSE).await,
                None => return Err(error),
            }
            redirects += 1;
        }
    }

    async fn send(
        &self,
        server: &Client,
        lane: Lane,
        script: &Script,
        command: &Cmd,
        is_asked: bool,
    ) -> RedisResult<(Value, Arc<Connection>)> {
        let mut connection = self.pool.connection(server, lane, None);
        let mut may_resend = connection.was_opened();
        let mut command = Cow::Borrowed(command);
        loop {
            match connection.send(server, &command, is_asked).await {
                Err(error) if error.code() == Some("NOSCRIPT") && matches!(command, Cow::Borrowed(_)) => {
                    command = Cow::Owned(script.in_full(&command));
                }
                // An idle connection may have been closed long ago.
                Err(error) if may_resend && is_broken(&error) => {
                    (connection, may_resend) = (self.pool.connection(server, lane, Some(&connection)), false);
                }
                reply => return Ok((reply?, connection)),
            }
        }
    }

    /// A command from before the last failure says nothing about now.
    fn fail(&self, generation: u64, key: &[u8], cause: &str) -> Fault {
        let mut outage = self.outage.lock();
        if self.pool.renew(generation) {
            self.is_up.store(false, SeqCst);
            if outage.is_none() {
                tracing::error!(cause, "Redis is down");
                *outage = Some(key.to_vec());
            }
        }
        Fault::Down
    }
}

async fn within<T>(timeout: Duration, reply: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
    tokio::time::timeout(timeout, reply).await.unwrap_or_else(|_| Err(silence(timeout)))
}

fn is_broken(error: &RedisError) -> bool {
    error.is_connection_dropped() || error.is_unrecoverable_error()
}
