//! The message ids of the dedup window.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    time::Duration,
};

use parking_lot::Mutex;

use super::{
    answers::{Address, Answers},
    now,
    packed::PackedId,
    table::{self, Table},
};
use crate::{
    base::{
        clock::Throttle,
        refusal::{Reason, Refusal},
    },
    ledger::{Addressee, ClaimRequest, MessageKey, Progress, Record, Ticket, store::Claimed},
    policy::{Dedup, WhenFull},
    wire::call::{Fingerprint, TaskId},
};

/// Callers share this many horizons by chance.
const HORIZONS: usize = 4096;
/// Where nothing may be dropped, a caller may hold this many times the room that is left for the others.
const SHARE_OF_FREE: usize = 7;

pub struct Messages {
    shards: Box<[Mutex<Table<Message>>]>,
    pub answers: Answers,
    window: u32,
    when_full: WhenFull,
    /// A caller's ids from this second and before may have been dropped inside their window.
    horizons: Box<[AtomicU32]>,
    warning: Throttle,
}

#[derive(Clone)]
pub struct Message {
    digest: [u8; 16],
    /// Half of the key's `id`. Siblings share it, and so a bucket.
    id: u64,
    addressee: Addressee,
    caller: u32,
    fingerprint: Fingerprint,
    agent: Arc<str>,
    task: PackedId,
    answer: Option<Address>,
    since: u32,
    is_answered: bool,
}

impl table::Entry for Message {
    fn hash(&self) -> u64 {
        self.id
    }

    fn heap_bytes(&self) -> usize {
        self.task.heap_bytes()
    }

    fn since(&self) -> u32 {
        self.since
    }

    fn owner(&self) -> u32 {
        self.caller
    }

    fn worth(&self) -> u64 {
        self.since.into()
    }
}

fn hash(key: MessageKey) -> u64 {
    u128::from_le_bytes(key.id) as u64
}

impl Message {
    fn new(key: MessageKey, fingerprint: Fingerprint, agent: &Arc<str>, since: u32) -> Self {
        Self {
            digest: key.digest,
            id: hash(key),
            addressee: key.addressee,
            caller: key.caller,
            fingerprint,
            agent: agent.clone(),
            task: PackedId::new(None),
            answer: None,
            since,
            is_answered: false,
        }
    }
}

impl Messages {
    pub fn new(dedup: &Dedup) -> Self {
        let half = dedup.memory.0 / 2;
        let count = table::shard_count(half);
        Self {
            shards: (0..count).map(|_| Mutex::new(Table::new(half / count))).collect(),
            answers: Answers::new(half, dedup.max_answer.0),
            window: super::whole_seconds(dedup.window.0),
            when_full: dedup.when_full,
            horizons: (0..HORIZONS).map(|_| AtomicU32::new(0)).collect(),
            warning: Throttle::default(),
        }
    }

    pub fn claim(&self, request: &ClaimRequest<'_>) -> Result<Claimed, Refusal> {
        let (key, now) = (request.key, now());
        let signed_at = request.signed_at.map(|seconds| u32::try_from(seconds).unwrap_or(u32::MAX));
        let since = now.max(signed_at.unwrap_or(0));
        let mut shard = self.shard(key).lock();
        match find(&shard, key) {
            Some((at, old)) if old.since < self.oldest(now) => shard.remove(at),
            Some((at, old)) => {
                let is_same = old.fingerprint == request.fingerprint && old.agent == *request.agent;
                if !request.retake || !is_same || old.is_answered {
                    let old = old.clone();
                    drop(shard);
                    return Ok(Claimed::Known(self.unpack(key, &old)));
                }
                let retaken = Message { since: since.max(old.since), ..old.clone() };
                shard.replace(at, retaken);
                return Ok(Claimed::Won(Ticket { key, token: 0, is_retake: true }, Vec::new()));
            }
            None => {}
        }
        if signed_at.is_some_and(|signed_at| signed_at <= self.horizon(key.caller).load(Relaxed)) {
            let cause = "the gateway is short of memory and has forgotten ids as old as this signature";
            return Err(Reason::StaleSignature.because(cause));
        }
        let has_room = shard.make_room(self.oldest(now));
        if self.when_full == WhenFull::Refuse
            && (!has_room || has_its_share(&shard, key.caller, self.oldest(now)))
        {
            let cause = "the memory for this caller's message ids is full (dedup.memory)";
            return Err(Reason::StoreFull.because(cause).retry_after(Duration::from_secs(1)));
        }
        if !has_room {
            self.evict(&mut shard);
        }
        let siblings = siblings(&shard, key);
        shard.push(Message::new(key, request.fingerprint, request.agent, since));
        Ok(Claimed::Won(Ticket { key, token: 0, is_retake: false }, siblings))
    }

    /// The window starts again, so that a call longer than it is still remembered afterwards.
    pub fn update(&self, key: MessageKey, record: &Record, now: u32) {
        let mut message = Message {
            task: PackedId::new(record.task.as_deref()),
            answer: record.answer.as_ref().and_then(|answer| self.answers.put(key, answer, now)),
            is_answered: record.progress == Progress::Answered,
            ..Message::new(key, record.fingerprint, &record.agent, now)
        };
        let mut shard = self.shard(key).lock();
        if let Some((at, old)) = find(&shard, key) {
            message.since = message.since.max(old.since);
            return shard.replace(at, message);
        }
        if !shard.make_room(self.oldest(message.since)) && self.when_full == WhenFull::DropOldest {
            self.evict(&mut shard);
        }
        shard.push(message);
    }

    pub fn release(&self, key: MessageKey) {
        let mut shard = self.shard(key).lock();
        if let Some((at, _)) = find(&shard, key) {
            shard.remove(at);
        }
    }

    pub fn record(&self, key: MessageKey) -> Option<Record> {
        let old = find(&self.shard(key).lock(), key)?.1.clone();
        (old.since >= self.oldest(now())).then(|| self.unpack(key, &old))
    }

    pub fn siblings(&self, key: MessageKey) -> Vec<MessageKey> {
        siblings(&self.shard(key).lock(), key)
    }

    pub fn shards(&self) -> &[Mutex<Table<Message>>] {
        &self.shards
    }

    pub fn oldest(&self, now: u32) -> u32 {
        now.saturating_sub(self.window)
    }

    /// How far back every id is still known.
    pub fn window(&self) -> Duration {
        let horizon = self.horizons.iter().map(|horizon| horizon.load(Relaxed)).max().unwrap_or(0);
        Duration::from_secs(now().saturating_sub(horizon).min(self.window).into())
    }

    fn horizon(&self, caller: u32) -> &AtomicU32 {
        &self.horizons[caller as usize % HORIZONS]
    }

    fn evict(&self, shard: &mut Table<Message>) {
        shard.evict(|dropped| _ = self.horizon(dropped.caller).fetch_max(dropped.since, Relaxed));
        if self.warning.is_due() {
            let window_seconds = self.window().as_secs();
            tracing::warn!(window_seconds, "dedup.memory is full: ids are dropped before their window ends");
        }
    }

    fn shard(&self, key: MessageKey) -> &Mutex<Table<Message>> {
        &self.shards[(u128::from_le_bytes(key.id) >> 64) as usize % self.shards.len()]
    }

    fn unpack(&self, key: MessageKey, message: &Message) -> Record {
        Record {
            fingerprint: message.fingerprint,
            agent: message.agent.clone(),
            progress: if message.is_answered { Progress::Answered } else { Progress::Unknown },
            task: message.task.text().map(TaskId),
            answer: message.answer.and_then(|address| self.answers.get(key, address)),
        }
    }
}

fn find(shard: &Table<Message>, key: MessageKey) -> Option<(usize, &Message)> {
    shard.with_hash(hash(key)).find(|(_, message)| message.digest == key.digest)
}

fn siblings(shard: &Table<Message>, key: MessageKey) -> Vec<MessageKey> {
    let is_sibling =
        |other: &&Message| (other.id, other.caller) == (hash(key), key.caller) && other.digest != key.digest;
    let others = shard.with_hash(hash(key)).map(|(_, other)| other).filter(is_sibling);
    others.map(|other| MessageKey { digest: other.digest, addressee: other.addressee, ..key }).collect()
}

/// Counts only when the table is nearly full.
fn has_its_share(shard: &Table<Message>, caller: u32, oldest: u32) -> bool {
    let (entries, most) = (shard.entries(), SHARE_OF_FREE * shard.free_slots());
    entries.len() >= most
        && entries.iter().filter(|old| old.caller == caller && old.since >= oldest).count() >= most
}
