//! The state of one gateway process that outlives reloads.

use std::sync::Arc;

use arc_swap::ArcSwap;
use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use super::{Role, Snapshot};
use crate::{
    base::{
        budget::Budget,
        clock,
        counter::Counter,
        refusal::{Reason, Refusal},
    },
    ledger::Ledger,
    push::{Outbox, Relay},
    telemetry::Telemetry,
};

pub struct Node {
    pub ledger: Ledger,
    pub outbox: Box<dyn Outbox>,
    /// Tells the courier that the outbox has something new.
    pub new_mail: Notify,
    pub telemetry: Telemetry,
    pub bodies: Budget,
    pub connections: Counter,
    /// HTTP/2 connections.
    pub multiplexed: Counter,
    pub requests: Counter,
    pub last_reload: Mutex<Reload>,
    snapshot: ArcSwap<Snapshot>,
    /// The snapshot's.
    generation: watch::Sender<u64>,
    streams: Mutex<HashMap<Arc<str>, usize>>,
    phase: watch::Sender<Phase>,
}

#[derive(Clone)]
pub struct Reload {
    /// Unix seconds.
    pub time: u64,
    pub error: Option<String>,
    /// The keys whose new values are not in force.
    pub needs_restart: Vec<&'static str>,
}

impl Reload {
    pub fn now(error: Option<String>, needs_restart: Vec<&'static str>) -> Self {
        Self { time: clock::unix_seconds(), error, needs_restart }
    }
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Phase {
    Serving,
    /// Readiness fails, and requests are still taken.
    Leaving,
    Closing,
}

impl Node {
    pub fn new(snapshot: Snapshot, ledger: Ledger, outbox: Box<dyn Outbox>, telemetry: Telemetry) -> Self {
        Self {
            ledger,
            outbox,
            new_mail: Notify::new(),
            telemetry,
            bodies: Budget::default(),
            connections: Counter::default(),
            multiplexed: Counter::default(),
            requests: Counter::default(),
            last_reload: Mutex::new(Reload::now(None, Vec::new())),
            generation: watch::Sender::new(snapshot.generation),
            snapshot: ArcSwap::from_pointee(snapshot),
            streams: Mutex::default(),
            phase: watch::Sender::new(Phase::Serving),
        }
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    pub fn replace_snapshot(&self, next: Snapshot) {
        let generation = next.generation;
        self.snapshot.store(Arc::new(next));
        self.generation.send_replace(generation);
    }

    pub fn relay<'a>(&'a self, snapshot: &'a Snapshot) -> Relay<'a> {
        Relay {
            outbox: &*self.outbox,
            new_mail: &self.new_mail,
            store: &**self.ledger.store(),
            telemetry: &self.telemetry,
            policy: &snapshot.policy,
            directory: &snapshot.directory,
            allowed: &snapshot.webhooks,
            sender: snapshot.relay.as_ref(),
        }
    }

    pub fn enter(&self, phase: Phase) {
        self.phase.send_replace(phase);
    }

    /// Waits until the policy in force is a later one than `generation`.
    pub async fn until_reloaded(&self, generation: u64) {
        let _ = self.generation.subscribe().wait_for(|&current| current > generation).await;
    }

    pub fn is_leaving(&self) -> bool {
        *self.phase.borrow() >= Phase::Leaving
    }

    /// The admin port stays open to the end.
    pub fn is_closing(&self, role: Role) -> bool {
        role != Role::Admin && *self.phase.borrow() == Phase::Closing
    }

    pub async fn until_closing(&self, role: Role) {
        let _ =
            self.phase.subscribe().wait_for(|&phase| role != Role::Admin && phase == Phase::Closing).await;
    }

    /// Counts a stream against its caller until the value is dropped.
    pub fn open_stream(&self, caller: &Arc<str>, most: usize) -> Result<impl Send + Sync + use<'_>, Refusal> {
        struct Open<'a>(&'a Node, Arc<str>);

        impl Drop for Open<'_> {
            fn drop(&mut self) {
                let mut streams = self.0.streams.lock();
                match streams.get_mut(&self.1) {
                    Some(count @ 2..) => *count -= 1,
                    _ => drop(streams.remove(&self.1)),
                }
            }
        }

        let mut streams = self.streams.lock();
        let count = streams.entry(caller.clone()).or_default();
        if *count >= most {
            let cause = format!("the caller has {most} streams open (limits.streams_per_caller)");
            return Err(Reason::TooManyStreams.because(cause).retry_after(std::time::Duration::from_secs(1)));
        }
        *count += 1;
        Ok((Open(self, caller.clone()), self.telemetry.stream_opened()))
    }
}
