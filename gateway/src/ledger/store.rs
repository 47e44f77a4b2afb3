//! What the memory, disk and Redis stores all do.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;

use super::{Charge, IdKind, MessageKey, Ownership, Record};
use crate::{base::refusal::Refusal, wire::call::Fingerprint};

/// Each method is one atomic step, also between nodes.
///
/// The ledger lets one attempt at a message through at a time on each node. So a store that serves one node
/// writes a claim as `Progress::Unknown`, which is what a crash must leave, and never reports `Running`.
#[async_trait]
pub trait Store: Send + Sync {
    /// Takes the charges, then claims the message unless it is known. The claim is safe before this returns.
    ///
    /// Of two siblings that are claimed at once, at least one is told of the other, and can then read its record.
    async fn claim(&self, request: &ClaimRequest<'_>) -> Result<Claimed, Refusal>;

    /// Replaces the record of a claimed message and adds the ownerships, which are safe no later than it.
    async fn update(&self, claim: Ticket, record: &Record, ownerships: &[Ownership]) -> Result<(), Refusal>;

    /// Forgets a message that provably did not run.
    async fn release(&self, claim: Ticket) -> Result<(), Refusal>;

    async fn record(&self, key: MessageKey) -> Result<Option<Record>, Refusal>;

    /// The keys with the same caller and id that have been claimed. Some may have been released since.
    async fn siblings(&self, key: MessageKey) -> Result<Vec<MessageKey>, Refusal>;

    /// Whether it may still have records of format 1, which no index names.
    fn has_unindexed(&self) -> bool {
        false
    }

    /// Adds each ownership as `Ownership::effect_on` says, and counts that as a use.
    async fn record_owners(&self, ownerships: &[Ownership]) -> Result<(), Refusal>;

    /// Adds the ownership unless its agent has one of that kind and id. Returns all that the agent then has.
    async fn reserve(&self, ownership: &Ownership) -> Result<Vec<Ownership>, Refusal>;

    /// The ownerships with this id, of every agent and owner.
    async fn ownerships(&self, kind: IdKind, id: &str) -> Result<Vec<Ownership>, Refusal>;

    /// The owner's `most` tasks with the latest `updated`, in any order.
    async fn tasks_of(&self, owner: &str, most: usize) -> Result<Vec<Ownership>, Refusal>;

    /// Counts a call against its rate limits, stopping at the first that is used up.
    async fn charge(&self, charges: &[Charge<'_>]) -> Result<(), Refusal> {
        charges.iter().try_for_each(Charge::take_locally)
    }

    /// Frees what has expired. Called about once a second, on a thread that may block.
    fn tidy(&self);

    fn usage(&self) -> Usage;
}

pub struct ClaimRequest<'a> {
    pub key: MessageKey,
    pub fingerprint: Fingerprint,
    pub agent: &'a Arc<str>,
    /// Unix seconds. The store keeps the id for the window from the later of this and now.
    pub signed_at: Option<u64>,
    /// The agent is idempotent: claim also a message whose record has this fingerprint and agent and is `Unknown`.
    pub retake: bool,
    pub charges: &'a [Charge<'a>],
}

pub enum Claimed {
    /// With the siblings, the earliest first where the store knows the order. A retake has none.
    Won(Ticket, Vec<MessageKey>),
    Known(Record),
}

/// Proof of a claim. In a shared store, a write with a ticket that is no longer the record's changes nothing
/// but the ownerships.
#[derive(Debug, Clone, Copy)]
pub struct Ticket {
    pub key: MessageKey,
    pub token: u64,
    /// The claim took over a record whose outcome was unknown.
    pub is_retake: bool,
}

/// For gauges. A store leaves out what it cannot count cheaply.
#[derive(Debug, Default, Clone, Copy)]
pub struct Usage {
    pub messages: Option<u64>,
    pub ownerships: Option<u64>,
    pub bytes: Option<u64>,
    /// How far back every id is still known.
    pub window: Duration,
    pub is_up: bool,
}
