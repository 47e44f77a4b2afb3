//! One process of an agent: where it is, whether it is well, and how busy.

use std::{
    borrow::Borrow,
    ops::Deref,
    sync::{
        Arc,
        atomic::{
            AtomicBool, AtomicU32, AtomicU64, AtomicUsize,
            Ordering::{Relaxed, SeqCst},
        },
    },
    time::Duration,
};

use super::Agent;
use crate::{
    base::{
        clock::{self, Throttle},
        digest::digest,
        refusal::{Reason, Refusal},
    },
    net::Origin,
    policy::Endpoint,
};

pub struct Replica {
    /// The endpoint with no trailing slash, and no query, which may hold a key. Ownerships, logs and metrics
    /// know the replica by it.
    pub url: Arc<str>,
    /// The `url` of the endpoint in the policy that it stands for.
    pub(super) source: Arc<str>,
    /// With the name by which it is called, and its own port.
    pub endpoint: Endpoint,
    pub origin: Origin,
    condition: Arc<Condition>,
}

/// A replica of the policy lives as long as its agent. One that was discovered may leave during a call.
#[derive(Clone)]
pub enum ReplicaRef<'a> {
    Listed(&'a Replica),
    Found(Arc<Replica>),
}

impl Deref for ReplicaRef<'_> {
    type Target = Replica;

    fn deref(&self) -> &Replica {
        match self {
            Self::Listed(replica) => replica,
            Self::Found(replica) => replica,
        }
    }
}

#[derive(Default)]
struct Condition {
    is_ejected: AtomicBool,
    failures: AtomicU32,
    /// The last answer from `health.path` was bad. Calls that succeed do not outweigh that.
    reports_ill: AtomicBool,
    busy: AtomicUsize,
    /// Running messages that may have made a task whose id the gateway has yet to learn.
    unnamed: AtomicUsize,
    /// Unix milliseconds: since when this node has known the replica.
    known_since: u64,
    /// Unix milliseconds: the last sign that it may have restarted, or made a task unseen.
    disturbed: AtomicU64,
    warning: Throttle,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    NewTask,
    LaterTurn,
    /// Anything but a message.
    Other,
}

/// Counts a call as running until it is dropped.
pub struct Busy<'a> {
    agent: &'a Agent,
    replica: ReplicaRef<'a>,
    is_unnamed: bool,
}

impl Replica {
    /// It is as well and as busy as `previous`.
    pub(super) fn new(
        url: Arc<str>,
        source: Arc<str>,
        endpoint: Endpoint,
        origin: Origin,
        previous: Option<&Self>,
    ) -> Self {
        let new = || Arc::new(Condition { known_since: clock::unix_millis(), ..Condition::default() });
        Self {
            url,
            source,
            endpoint,
            origin,
            condition: previous.map_or_else(new, |old| old.condition.clone()),
        }
    }

    pub fn is_up(&self) -> bool {
        !self.condition.is_ejected.load(Relaxed)
    }

    pub fn calls(&self) -> usize {
        self.condition.busy.load(Relaxed)
    }

    pub fn has_unnamed_tasks(&self) -> bool {
        self.condition.unnamed.load(SeqCst) > 0
    }

    pub fn known_since(&self) -> u64 {
        self.condition.known_since
    }

    pub fn last_disturbed(&self) -> u64 {
        self.condition.disturbed.load(SeqCst)
    }

    pub fn mark_disturbed(&self) {
        self.condition.disturbed.fetch_max(clock::unix_millis(), SeqCst);
    }

    pub fn is_warning_due(&self) -> bool {
        self.condition.warning.is_due()
    }

    pub fn warn_of_retries(&self, agent: &Agent) {
        if self.is_warning_due() {
            tracing::warn!(
                agent = %agent.name,
                replica = %self.url,
                "a proxy before the agent retries messages, which hides whether they ran: turn its retries off"
            );
        }
    }

    pub fn warn_of_redirect(&self, agent: &Agent, cause: &str) {
        if self.is_warning_due() {
            tracing::warn!(agent = %agent.name, replica = %self.url, cause, "a redirect is not followed");
        }
    }

    /// For a task that the replica denies.
    pub fn warn_if_several(&self, agent: &Agent) {
        if self.origin.has_several_addresses.load(Relaxed)
            && !agent.settings.tasks.shared
            && self.is_warning_due()
        {
            tracing::warn!(
                agent = %agent.name,
                replica = %self.url,
                "a task is lost behind a name with several addresses: set `discover: dns`, so that each is a replica"
            );
        }
    }

    pub fn succeeded(&self, agent: &Agent) {
        if self.condition.failures.load(Relaxed) > 0 && !self.condition.reports_ill.load(Relaxed) {
            self.condition.failures.store(0, Relaxed);
            if self.condition.is_ejected.swap(false, Relaxed) {
                tracing::info!(agent = %agent.name, replica = %self.url, "replica is back");
            }
        }
    }

    pub fn failed(&self, agent: &Agent, cause: &str) {
        self.mark_disturbed();
        let failures = self.condition.failures.fetch_add(1, Relaxed).saturating_add(1);
        if failures >= agent.settings.health.failures && !self.condition.is_ejected.swap(true, Relaxed) {
            tracing::warn!(agent = %agent.name, replica = %self.url, cause, "replica ejected");
        }
    }

    pub(super) fn failed_check(&self, agent: &Agent, cause: &str) {
        self.condition.reports_ill.store(agent.settings.health.path.is_some(), Relaxed);
        self.failed(agent, cause);
    }

    /// A passed check ends an ejection, but says nothing against a run of failed calls that is still growing.
    pub(super) fn passed_check(&self, agent: &Agent, failed_checks: u32) {
        self.condition.reports_ill.store(false, Relaxed);
        if self.is_up() {
            let forgive = |failures: u32| Some(failures.saturating_sub(failed_checks));
            let _ = self.condition.failures.fetch_update(Relaxed, Relaxed, forgive);
        } else {
            self.succeeded(agent);
        }
    }
}

impl<'a> Busy<'a> {
    /// The cap turns away only new work, so that a busy agent's tasks can still be read and cancelled.
    pub fn new(agent: &'a Agent, replica: &ReplicaRef<'a>, work: Work) -> Result<Self, Refusal> {
        let running = agent.busy.fetch_add(1, Relaxed);
        replica.condition.busy.fetch_add(1, Relaxed);
        let busy = Self { agent, replica: replica.clone(), is_unnamed: work == Work::NewTask };
        if busy.is_unnamed {
            replica.condition.unnamed.fetch_add(1, SeqCst);
        }
        match agent.settings.max_concurrent {
            Some(cap) if work != Work::Other && running >= cap => Err(Reason::AgentBusy
                .because(format!("`{}` is running {cap} calls, its max_concurrent", agent.name))
                .retry_after(Duration::from_secs(1))),
            _ => Ok(busy),
        }
    }

    /// Call once the message's task is on record.
    pub fn task_is_named(&mut self) {
        if std::mem::take(&mut self.is_unnamed) {
            self.replica.condition.unnamed.fetch_sub(1, SeqCst);
        }
    }
}

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        self.task_is_named();
        self.agent.busy.fetch_sub(1, Relaxed);
        self.replica.condition.busy.fetch_sub(1, Relaxed);
    }
}

/// The least busy, by chance among equals. An ejected replica is the last resort: it may be back.
pub(super) fn pick<'a, R: Borrow<Replica>>(
    replicas: &'a [R],
    affinity: Option<&str>,
    tried: &[ReplicaRef<'_>],
) -> Option<&'a R> {
    if let ([only], []) = (replicas, tried) {
        return Some(only);
    }
    let (before, after) = replicas.split_at(fastrand::usize(..replicas.len().max(1)));
    let is_untried = |replica: &&R| !tried.iter().any(|old| old.url == (*replica).borrow().url);
    after.iter().chain(before).filter(is_untried).min_by_key(|replica| {
        let replica: &Replica = (*replica).borrow();
        let rank = match affinity {
            Some(key) => u128::from_le_bytes(digest(&[key, &replica.url])),
            None => replica.calls() as u128,
        };
        (!replica.is_up(), rank)
    })
}
