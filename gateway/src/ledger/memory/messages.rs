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
    ledger::{ClaimRequest, MessageKey, Progress, Record, Ticket, store::Claimed},
    policy::{Dedup, WhenFull},
    refusal::{Reason, Refusal},
    wire::call::{Fingerprint, TaskId},
};

pub struct Messages {
    shards: Box<[Mutex<Table<Message>>]>,
    pub answers: Answers,
    window: u32,
    when_full: WhenFull,
    /// Ids from this second and before may have been dropped inside their window.
    horizon: AtomicU32,
    last_warning: AtomicU32,
}

#[derive(Clone)]
pub struct Message {
    key: MessageKey,
    fingerprint: Fingerprint,
    agent: Arc<str>,
    task: PackedId,
    answer: Option<Address>,
    since: u32,
    is_answered: bool,
}

impl table::Entry for Message {
    fn hash(&self) -> u64 {
        hash(self.key)
    }

    fn heap_bytes(&self) -> usize {
        self.task.heap_bytes()
    }

    fn since(&self) -> u32 {
        self.since
    }

    fn worth(&self) -> u64 {
        self.since.into()
    }
}

fn hash(key: MessageKey) -> u64 {
    u128::from_le_bytes(key.0) as u64
}

impl Messages {
    pub fn new(dedup: &Dedup) -> Self {
        let half = dedup.memory.0 / 2;
        let count = table::shard_count(half);
        Self {
            shards: (0..count).map(|_| Mutex::new(Table::new(half / count))).collect(),
            answers: Answers::new(half, dedup.window.0 + Duration::from_secs(1)),
            window: super::whole_seconds(dedup.window.0),
            when_full: dedup.when_full,
            horizon: AtomicU32::new(0),
            last_warning: AtomicU32::new(0),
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
                    return Ok(Claimed::Known(self.unpack(old)));
                }
                let retaken = Message { since: since.max(old.since), ..old.clone() };
                shard.replace(at, retaken);
                return Ok(Claimed::Won(Ticket { key, token: 0, is_retake: true }));
            }
            None => {}
        }
        if signed_at.is_some_and(|signed_at| signed_at <= self.horizon.load(Relaxed)) {
            let cause = "the gateway is short of memory and has forgotten ids as old as this signature";
            return Err(Reason::StaleSignature.because(cause));
        }
        if !shard.make_room(self.oldest(now)) {
            if self.when_full == WhenFull::Refuse {
                let cause = "the memory for message ids is full (dedup.memory)";
                return Err(Reason::StoreFull.because(cause).retry_after(Duration::from_secs(1)));
            }
            self.evict(&mut shard, now);
        }
        shard.push(Message {
            key,
            fingerprint: request.fingerprint,
            agent: request.agent.clone(),
            task: PackedId::new(None),
            answer: None,
            since,
            is_answered: false,
        });
        Ok(Claimed::Won(Ticket { key, token: 0, is_retake: false }))
    }

    /// The window starts again, so that a call longer than it is still remembered afterwards.
    pub fn update(&self, key: MessageKey, record: &Record, now: u32) {
        let mut message = Message {
            key,
            fingerprint: record.fingerprint,
            agent: record.agent.clone(),
            task: PackedId::new(record.task.as_deref()),
            answer: record.answer.as_ref().and_then(|answer| self.answers.put(answer)),
            since: now,
            is_answered: record.progress == Progress::Answered,
        };
        let mut shard = self.shard(key).lock();
        if let Some((at, old)) = find(&shard, key) {
            message.since = message.since.max(old.since);
            return shard.replace(at, message);
        }
        if !shard.make_room(self.oldest(message.since)) && self.when_full == WhenFull::DropOldest {
            self.evict(&mut shard, message.since);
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
        let shard = self.shard(key).lock();
        find(&shard, key).filter(|(_, old)| old.since >= self.oldest(now())).map(|(_, old)| self.unpack(old))
    }

    pub fn shards(&self) -> &[Mutex<Table<Message>>] {
        &self.shards
    }

    pub fn oldest(&self, now: u32) -> u32 {
        now.saturating_sub(self.window)
    }

    /// How far back every id is still known.
    pub fn window(&self) -> Duration {
        Duration::from_secs(now().saturating_sub(self.horizon.load(Relaxed)).min(self.window).into())
    }

    fn evict(&self, shard: &mut Table<Message>, now: u32) {
        self.horizon.fetch_max(shard.evict(), Relaxed);
        let is_due = |last: u32| (now >= last.saturating_add(60)).then_some(now);
        if self.last_warning.fetch_update(Relaxed, Relaxed, is_due).is_ok() {
            let window_seconds = self.window().as_secs();
            tracing::warn!(window_seconds, "dedup.memory is full: ids are dropped before their window ends");
        }
    }

    fn shard(&self, key: MessageKey) -> &Mutex<Table<Message>> {
        &self.shards[(u128::from_le_bytes(key.0) >> 64) as usize % self.shards.len()]
    }

    fn unpack(&self, message: &Message) -> Record {
        Record {
            fingerprint: message.fingerprint,
            agent: message.agent.clone(),
            progress: if message.is_answered { Progress::Answered } else { Progress::Unknown },
            task: message.task.text().map(TaskId),
            answer: message.answer.and_then(|address| self.answers.get(address)),
        }
    }
}

fn find(shard: &Table<Message>, key: MessageKey) -> Option<(usize, &Message)> {
    shard.with_hash(hash(key)).find(|(_, message)| message.key == key)
}
