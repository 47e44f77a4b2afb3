//! The steps that `steps.lua` knows, and how a list of them reaches Redis.

use std::{sync::LazyLock, time::Duration};

use futures_util::future::join_all;
use redis::{Cmd, Value};

use super::{
    format::{self, Author},
    link::{Fault, Lane, Link, Receipt, Script},
};
use crate::ledger::{Charge, IdKind, MessageKey, Ownership, Progress, Record};

/// How long a node counts as alive after a heartbeat.
pub const NODE_LIFE: Duration = Duration::from_secs(5);
/// What a running record has beyond the window, so that even a short window leaves time to renew it.
const LEASE: Duration = Duration::from_secs(10);
/// How long the writes of a released claim may still be on their way.
const RELEASED_LIFE: Duration = Duration::from_secs(60);

pub const DONE: Value = Value::Int(0);
const UNREADABLE: Value = Value::Int(-1);
pub const FULL: Value = Value::Int(-3);

pub static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("steps.lua")));

#[derive(Clone)]
pub struct Step {
    name: &'static str,
    key: Vec<u8>,
    bytes: Vec<u8>,
    numbers: [u64; 2],
}

/// Makes steps.
pub struct Steps {
    pub prefix: String,
    pub window: Duration,
    pub keep: Duration,
}

impl Steps {
    /// Replies with the microseconds to wait. A limit whose rate changes starts afresh, as it does locally.
    pub fn charge(&self, Charge { limit, key }: &Charge<'_>) -> Step {
        let burst = limit.burst.get();
        let interval = limit.interval.as_nanos() as u64;
        let mut key = format::key(&self.prefix, "{r}:", &key.to_le_bytes());
        for number in [interval, burst.into()] {
            key.push(b':');
            key.extend(itoa::Buffer::new().format(number).bytes());
        }
        Step { name: "charge", key, bytes: Vec::new(), numbers: [interval, interval * u64::from(burst - 1)] }
    }

    /// Replies `DONE`, or with the record in the way. `ahead` is how far the signature is in the future.
    pub fn claim(
        &self,
        key: MessageKey,
        record: &Record,
        author: Author,
        ahead: Duration,
        over: &[u8],
    ) -> Step {
        let mut bytes = format::write_record(record, author);
        bytes.splice(..0, over.iter().copied());
        self.message("claim", key, bytes, [millis(self.window + LEASE + ahead), over.len() as u64])
    }

    /// Replies `DONE`, or with the siblings. It does nothing after a claim that was lost in the same script.
    pub fn enlist(&self, key: MessageKey, ahead: Duration) -> Step {
        self.of_index("enlist", key, key.entry().into(), self.window + LEASE + ahead)
    }

    /// An index must live as long as its records.
    pub fn extend(&self, key: MessageKey) -> Step {
        self.of_index("extend", key, Vec::new(), self.window + LEASE)
    }

    pub fn siblings(&self, key: MessageKey) -> Step {
        self.of_index("read", key, Vec::new(), Duration::ZERO)
    }

    pub fn update(&self, key: MessageKey, record: &Record, author: Author) -> Step {
        let life = if record.progress == Progress::Running { self.window + LEASE } else { self.window };
        self.message("update", key, format::write_record(record, author), [millis(life), millis(LEASE)])
    }

    pub fn release(&self, key: MessageKey, author: Author) -> Step {
        self.message("release", key, format::header(None, author).into(), [millis(RELEASED_LIFE), 0])
    }

    pub fn renew(&self, key: MessageKey, author: Author) -> [Step; 2] {
        let life = millis(self.window + LEASE);
        [self.message("renew", key, format::header(None, author).into(), [life, 0]), self.extend(key)]
    }

    pub fn record(&self, key: MessageKey) -> Step {
        self.message("read", key, Vec::new(), [0, 0])
    }

    /// Replies with the node's count of claims, the time of the last loss, and whether this step found it.
    pub fn tally(marker: Vec<u8>, node: u64, acked: u64, now: u64) -> Step {
        Step { name: "tally", key: marker, bytes: format!("#{node}").into(), numbers: [acked, now] }
    }

    pub fn beat(&self, node: u64) -> Step {
        self.probe(self.node_key(node))
    }

    pub fn probe(&self, key: Vec<u8>) -> Step {
        Step { name: "beat", key, bytes: Vec::new(), numbers: [millis(NODE_LIFE), 0] }
    }

    /// Replies with bytes if the node is alive.
    pub fn pulse(&self, node: u64) -> Step {
        Step { name: "read", key: self.node_key(node), bytes: Vec::new(), numbers: [0, 0] }
    }

    pub fn record_owners(&self, ownerships: &[Ownership]) -> Vec<Step> {
        let mut steps = Vec::with_capacity(ownerships.len() + 3);
        for ownership in ownerships {
            steps.push(self.ownership("hold", ownership, (ownership.kind == IdKind::Task).into()));
            steps.extend(self.index(ownership));
        }
        steps
    }

    /// Replies with the bodies of the agent's ownerships.
    pub fn reserve(&self, ownership: &Ownership) -> Step {
        self.ownership("reserve", ownership, format::length_of(&[&ownership.place.agent]))
    }

    pub fn find(&self, kind: IdKind, id: &str) -> Step {
        Step {
            name: "find",
            key: format::ownership_key(&self.prefix, kind, id),
            bytes: Vec::new(),
            numbers: [0, 0],
        }
    }

    pub fn index(&self, ownership: &Ownership) -> Option<Step> {
        let numbers = [millis(self.keep), ownership.updated];
        (ownership.kind == IdKind::Task)
            .then(|| self.owned("index", &ownership.place.owner, format::write_member(ownership), numbers))
    }

    /// Replies with members of the owner's index, latest first.
    pub fn page(&self, owner: &str, skip: usize, count: usize) -> Step {
        self.owned("page", owner, Vec::new(), [skip as u64, (skip + count - 1) as u64])
    }

    /// Removes the member if it was last updated before `before`, in Unix milliseconds.
    pub fn unindex(&self, owner: &str, member: Vec<u8>, before: u64) -> Step {
        self.owned("unindex", owner, member, [0, before])
    }

    fn message(&self, name: &'static str, key: MessageKey, bytes: Vec<u8>, numbers: [u64; 2]) -> Step {
        Step { name, key: format::key(&self.prefix, "m:", &key.digest), bytes, numbers }
    }

    fn of_index(&self, name: &'static str, key: MessageKey, bytes: Vec<u8>, life: Duration) -> Step {
        Step { name, key: format::key(&self.prefix, "i:", &key.id), bytes, numbers: [millis(life), 0] }
    }

    fn ownership(&self, name: &'static str, ownership: &Ownership, number: u64) -> Step {
        let key = format::ownership_key(&self.prefix, ownership.kind, &ownership.id);
        Step { name, key, bytes: format::write_ownership(ownership), numbers: [millis(self.keep), number] }
    }

    fn owned(&self, name: &'static str, owner: &str, bytes: Vec<u8>, numbers: [u64; 2]) -> Step {
        Step { name, key: format::owner_key(&self.prefix, owner), bytes, numbers }
    }

    fn node_key(&self, node: u64) -> Vec<u8> {
        format::key(&self.prefix, "n:", &node.to_le_bytes())
    }
}

impl Step {
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    /// Makes a claim one that a full Redis takes too.
    pub fn insisting(self) -> Self {
        Self { name: "insist", ..self }
    }

    fn is_charge(&self) -> bool {
        self.name == "charge"
    }
}

/// One round trip, with a reply for each step: one script, or on a Cluster one for each slot, in parallel.
pub async fn run(link: &Link, steps: &[Step]) -> Result<Vec<Value>, Fault> {
    run_on(link, Lane::Plain, steps, &mut Vec::new()).await
}

pub async fn run_one(link: &Link, step: Step) -> Result<Value, Fault> {
    run(link, &[step]).await?.pop().ok_or(Fault::Unreadable)
}

/// As `run`. On the replicated lane it adds the receipts for `Link::confirm`.
pub async fn run_on(
    link: &Link,
    lane: Lane,
    steps: &[Step],
    receipts: &mut Vec<Receipt>,
) -> Result<Vec<Value>, Fault> {
    let replies = if link.is_cluster() {
        let slots = steps.chunk_by(|one, next| one.is_charge() && next.is_charge());
        let mut replies = Vec::with_capacity(steps.len());
        for result in join_all(slots.map(|steps| run_together(link, lane, steps))).await {
            let (more, receipt) = result?;
            replies.extend(more);
            receipts.extend(receipt);
        }
        replies
    } else {
        let (replies, receipt) = run_together(link, lane, steps).await?;
        receipts.extend(receipt);
        replies
    };
    if replies.contains(&UNREADABLE) { Err(Fault::Unreadable) } else { Ok(replies) }
}

pub fn command(steps: &[Step]) -> Cmd {
    let mut command = SCRIPT.command(steps.len(), 4 * steps.len(), size(steps));
    for step in steps {
        command.arg(&step.key[..]);
    }
    for Step { name, bytes, numbers: [first, second], .. } in steps {
        command.arg(name).arg(&bytes[..]).arg(first).arg(second);
    }
    command
}

/// About how many bytes the steps take.
pub fn size(steps: &[Step]) -> usize {
    steps.iter().map(|step| step.key.len() + step.bytes.len() + 48).sum()
}

async fn run_together(
    link: &Link,
    lane: Lane,
    steps: &[Step],
) -> Result<(Vec<Value>, Option<Receipt>), Fault> {
    if steps.is_empty() {
        return Ok((Vec::new(), None));
    }
    link.check()?;
    // Rate limits are not worth a wait.
    let lane = if steps.iter().all(Step::is_charge) { Lane::Plain } else { lane };
    match link.attempt(lane, &SCRIPT, &command(steps)).await? {
        (Value::Array(replies), receipt) if replies.len() == steps.len() => {
            Ok((replies, (lane == Lane::Replicated).then_some(receipt)))
        }
        _ => Err(Fault::Unreadable),
    }
}

fn millis(span: Duration) -> u64 {
    span.as_nanos().div_ceil(1_000_000) as u64
}
