//! The store that any number of gateway nodes share.
//!
//! `link` reaches Redis, `format` and `steps` say what is stored and how it changes, `claims`, `messages`
//! and `ownerships` make decisions out of steps, `node` works in the background, and `watch` knows Redis's own state.
//! This file adds what happens while Redis is down.

mod claims;
mod format;
mod link;
mod messages;
mod node;
mod ownerships;
mod steps;
mod upgrade;
mod watch;

#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
#[cfg(test)]
pub use tests::rigs;

use std::{
    cmp::Reverse,
    sync::{Arc, OnceLock},
};

use async_trait::async_trait;
use foldhash::HashMap;
use tokio::task::AbortHandle;

use self::{link::Link, node::Node, steps::Steps, watch::Tag};
pub use self::{
    link::{Fault, Script},
    watch::{Condition, Risk},
};
use super::{
    Charge, ClaimRequest, Effect, IdKind, MessageKey, Ownership, Progress, Record, Store, Ticket, Usage,
    memory::Memory, store::Claimed,
};
use crate::{
    base::refusal::Refusal,
    policy::{self, Dedup, Tasks, WhenDown},
};

pub struct Redis {
    node: Arc<Node>,
    upkeep: AbortHandle,
    /// What this node did alone. It is made in the first outage, and only with `when_down: allow`.
    local: OnceLock<Memory>,
    fails_open: Option<(Dedup, Tasks)>,
}

/// Checks the URLs and certificates, without using the network.
pub fn validate(store: &policy::Store) -> Result<(), String> {
    Link::new(store).map(drop)
}

impl Redis {
    /// Tries Redis once, and succeeds even if it is down. The current runtime must outlive the store.
    pub async fn open(store: &policy::Store, dedup: &Dedup, tasks: &Tasks) -> Result<Self, String> {
        let steps = Steps { prefix: store.prefix.clone(), window: dedup.window.0, keep: tasks.keep.0 };
        let node = Arc::new(Node::new(Link::new(store)?, steps));
        node.link.find_master().await;
        if node.revive().await == Err(Fault::Scattered) {
            return Err(Fault::Scattered.cause().into());
        }
        let kept = node.clone();
        Ok(Self {
            node,
            upkeep: tokio::spawn(async move { kept.keep_up().await }).abort_handle(),
            local: OnceLock::new(),
            fails_open: (store.when_down == WhenDown::Allow).then(|| (dedup.clone(), tasks.clone())),
        })
    }

    pub fn link(&self) -> &Link {
        &self.node.link
    }

    pub fn condition(&self) -> Condition {
        self.node.watch.condition()
    }

    /// Whether the shard of `key` has room for something new.
    pub fn has_room(&self, key: &[u8]) -> bool {
        self.node.watch.admit(self.link(), Tag::of(self.link(), key)) != Err(Fault::Full)
    }

    pub fn prefix(&self) -> &str {
        &self.node.steps.prefix
    }

    /// The store that stands in after `fault`, or the refusal.
    fn stand_in(&self, fault: Fault) -> Result<&Memory, Refusal> {
        let (dedup, tasks) = self.fails_open.as_ref().filter(|_| fault == Fault::Down).ok_or(fault)?;
        Ok(self.local.get_or_init(|| Memory::new(dedup, tasks)))
    }

    fn issuer_of(&self, claim: Ticket) -> Option<&Memory> {
        self.local.get().filter(|_| claim.token == 0)
    }

    async fn local_siblings(&self, key: MessageKey) -> Result<Vec<MessageKey>, Refusal> {
        match self.local.get() {
            Some(local) => local.siblings(key).await,
            None => Ok(Vec::new()),
        }
    }

    async fn local_ownerships(&self, kind: IdKind, id: &str) -> Result<Vec<Ownership>, Refusal> {
        match self.local.get() {
            Some(local) => local.ownerships(kind, id).await,
            None => Ok(Vec::new()),
        }
    }
}

#[async_trait]
impl Store for Redis {
    async fn claim(&self, request: &ClaimRequest<'_>) -> Result<Claimed, Refusal> {
        if let Some(local) = self.local.get()
            && local.record(request.key).await?.is_some()
        {
            self.charge(request.charges).await?;
            return local.claim(&ClaimRequest { charges: &[], ..*request }).await;
        }
        match self.node.claim(request).await {
            Ok(Ok(Claimed::Won(ticket, mut siblings))) => {
                siblings.extend(self.local_siblings(request.key).await?);
                Ok(Claimed::Won(ticket, siblings))
            }
            Ok(claimed) => claimed,
            Err(fault) => self.stand_in(fault)?.claim(request).await,
        }
    }

    async fn siblings(&self, key: MessageKey) -> Result<Vec<MessageKey>, Refusal> {
        let shared = self.node.siblings(key).await.or_else(|fault| self.stand_in(fault).map(|_| Vec::new()));
        Ok([shared?, self.local_siblings(key).await?].concat())
    }

    async fn update(&self, claim: Ticket, record: &Record, ownerships: &[Ownership]) -> Result<(), Refusal> {
        if let Some(local) = self.issuer_of(claim) {
            let held = self.record_owners(ownerships).await;
            return local.update(claim, record, &[]).await.and(held);
        }
        let Err(fault) = self.node.update(claim, record, ownerships).await else { return Ok(()) };
        match record.progress {
            Progress::Running => self.stand_in(fault)?.record_owners(ownerships).await,
            _ => self.stand_in(fault)?.update(claim, record, ownerships).await,
        }
    }

    async fn release(&self, claim: Ticket) -> Result<(), Refusal> {
        match self.issuer_of(claim) {
            Some(local) => local.release(claim).await,
            None => self.node.release(claim).await.or_else(|fault| self.stand_in(fault).map(drop)),
        }
    }

    async fn record(&self, key: MessageKey) -> Result<Option<Record>, Refusal> {
        if let Some(local) = self.local.get()
            && let Some(record) = local.record(key).await?
        {
            return Ok(Some(record));
        }
        Ok(self.node.record(key).await?)
    }

    fn has_unindexed(&self) -> bool {
        self.node.link.is_up() && self.node.upgrade.is_recent()
    }

    async fn record_owners(&self, ownerships: &[Ownership]) -> Result<(), Refusal> {
        match self.node.record_owners(ownerships).await {
            Ok(()) => Ok(()),
            Err(fault) => self.stand_in(fault)?.record_owners(ownerships).await,
        }
    }

    /// Never falls back for an id that is new to this node: in Redis it may be someone else's.
    async fn reserve(&self, ownership: &Ownership) -> Result<Vec<Ownership>, Refusal> {
        let is_agents = |old: &Ownership| old.place.agent == ownership.place.agent;
        if !self.local_ownerships(ownership.kind, &ownership.id).await?.iter().any(is_agents) {
            return Ok(self.node.reserve(ownership).await?);
        }
        Ok(self.ownerships(ownership.kind, &ownership.id).await?.into_iter().filter(is_agents).collect())
    }

    async fn ownerships(&self, kind: IdKind, id: &str) -> Result<Vec<Ownership>, Refusal> {
        let local = self.local_ownerships(kind, id).await?;
        match self.node.ownerships(kind, id).await {
            Ok(shared) => Ok(local.into_iter().fold(shared, merge)),
            Err(Fault::Down) if !local.is_empty() => Ok(local),
            Err(fault) => Err(fault.into()),
        }
    }

    async fn tasks_of(&self, owner: &str, most: usize) -> Result<Vec<Ownership>, Refusal> {
        let shared = self.node.tasks_of(owner, most).await?;
        let Some(local) = self.local.get() else { return Ok(shared) };
        let mut by_id = HashMap::<_, Vec<Ownership>>::default();
        for task in shared.into_iter().chain(local.tasks_of(owner, most).await?) {
            let known = by_id.entry(task.id.clone()).or_default();
            *known = merge(std::mem::take(known), task);
        }
        let mut tasks: Vec<_> = by_id.into_values().flatten().collect();
        tasks.sort_unstable_by_key(|task| Reverse(task.updated));
        tasks.truncate(most);
        Ok(tasks)
    }

    async fn charge(&self, charges: &[Charge<'_>]) -> Result<(), Refusal> {
        match self.node.charge(charges).await {
            Ok(charged) => charged,
            Err(fault) => self.stand_in(fault)?.charge(charges).await,
        }
    }

    fn tidy(&self) {
        if let Some(local) = self.local.get() {
            local.tidy();
        }
    }

    fn usage(&self) -> Usage {
        Usage { window: self.node.watch.window(), is_up: self.node.link.is_up(), ..Usage::default() }
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        self.upkeep.abort();
    }
}

/// Adds an ownership from an outage to those of the same id in Redis. Of two that clash, the later stays.
fn merge(mut shared: Vec<Ownership>, local: Ownership) -> Vec<Ownership> {
    let is_later =
        |other: &Ownership| other.effect_on(&local) == Effect::Replaces && other.updated >= local.updated;
    if !shared.iter().any(|other| is_later(other) || local.effect_on(other) == Effect::Yields) {
        shared.retain(|other| local.effect_on(other) == Effect::Joins);
        shared.push(local);
    }
    shared
}
