//! The owners of tasks and contexts.

use std::{
    hash::BuildHasher,
    sync::{Arc, LazyLock},
};

use foldhash::quality::RandomState;
use parking_lot::Mutex;

use super::{
    now,
    packed::PackedId,
    places,
    table::{self, Table},
};
use crate::{
    base::clock::Throttle,
    ledger::{Effect, IdKind, Ownership, Place, key::caller_hash},
    policy::Tasks,
    wire::TaskState,
};

static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);

pub struct Ownerships {
    shards: Box<[Mutex<Table<Entry>>]>,
    keep: u32,
    warning: Throttle,
}

pub struct Entry {
    id: PackedId,
    context: PackedId,
    place: Arc<Place>,
    /// The first entry with a copy of a place is charged for it, and so is each that replaces that entry.
    place_bytes: u16,
    updated: u64,
    created: u32,
    used: u32,
    hash: u32,
    kind: IdKind,
    state: TaskState,
    /// `is_closed` and `messages`, which few have.
    rare: Option<Box<(bool, [u32; 2])>>,
}

impl table::Entry for Entry {
    fn hash(&self) -> u64 {
        spread(self.hash)
    }

    fn heap_bytes(&self) -> usize {
        let rare = if self.rare.is_some() { 16 } else { 0 };
        usize::from(self.place_bytes) + self.id.heap_bytes() + self.context.heap_bytes() + rare
    }

    fn since(&self) -> u32 {
        self.used
    }

    fn owner(&self) -> u32 {
        caller_hash(&self.place.owner)
    }

    fn worth(&self) -> u64 {
        u64::from(self.is_open()) << 32 | u64::from(self.used)
    }
}

impl Entry {
    fn is_open(&self) -> bool {
        !self.state.is_finished() && self.rare.as_deref().is_none_or(|(is_closed, _)| !is_closed)
    }
}

/// The table reads both ends of a hash.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

/// An id, and where to look for it.
struct Key {
    kind: IdKind,
    id: PackedId,
    hash: u32,
    shard: usize,
}

impl Ownerships {
    pub fn new(tasks: &Tasks) -> Self {
        let count = table::shard_count(tasks.memory.0);
        Self {
            shards: (0..count).map(|_| Mutex::new(Table::new(tasks.memory.0 / count))).collect(),
            keep: super::whole_seconds(tasks.keep.0),
            warning: Throttle::default(),
        }
    }

    pub fn record_owners(&self, ownerships: &[Ownership], now: u32) {
        for ownership in ownerships {
            let key = self.key(ownership.kind, &ownership.id);
            self.insert(&mut self.shards[key.shard].lock(), key, ownership, now);
        }
    }

    pub fn reserve(&self, ownership: &Ownership) -> Vec<Ownership> {
        let (key, now) = (self.key(ownership.kind, &ownership.id), now());
        let mut shard = self.shards[key.shard].lock();
        let mut found = self.live(&shard, &key, now);
        found.retain(|old| old.place.agent == ownership.place.agent);
        if found.is_empty() {
            self.insert(&mut shard, key, ownership, now);
            found.push(ownership.clone());
        }
        found
    }

    pub fn find(&self, kind: IdKind, id: &str) -> Vec<Ownership> {
        let key = self.key(kind, id);
        self.live(&self.shards[key.shard].lock(), &key, now())
    }

    /// Reads every entry: an index by owner would tax each message for the sake of a rare call.
    pub fn tasks_of(&self, owner: &str, most: usize) -> Vec<Ownership> {
        let (mut tasks, mut floor, oldest) = (Vec::new(), 0, self.oldest(now()));
        for shard in &self.shards {
            let shard = shard.lock();
            let wanted =
                |entry: &&Entry| entry.kind == IdKind::Task && entry.used >= oldest && entry.updated >= floor;
            let owned = shard.entries().iter().filter(wanted).filter(|entry| &*entry.place.owner == owner);
            tasks.extend(owned.map(unpack));
            drop(shard);
            if tasks.len() > most {
                floor = tasks.select_nth_unstable_by_key(most, |task| u64::MAX - task.updated).1.updated;
                tasks.truncate(most);
            }
        }
        tasks
    }

    pub fn shards(&self) -> &[Mutex<Table<Entry>>] {
        &self.shards
    }

    pub fn oldest(&self, now: u32) -> u32 {
        now.saturating_sub(self.keep)
    }

    fn insert(&self, shard: &mut Table<Entry>, key: Key, ownership: &Ownership, now: u32) {
        let effect = |old: &Entry| ownership.effect_on(&unpack_as(old, ownership.id.clone(), None));
        if key.matches(shard).any(|(_, old)| old.used >= self.oldest(now) && effect(old) == Effect::Yields) {
            return;
        }
        let shared = places::shared(&ownership.place);
        let mut place_bytes = if shared.is_some() { 0 } else { places::bytes(&ownership.place) };
        loop {
            let replaced = key.matches(shard).find(|(_, old)| effect(old) != Effect::Joins);
            let Some((at, old)) = replaced else { break };
            place_bytes = place_bytes.max(old.place_bytes);
            shard.remove(at);
        }
        if !shard.make_room(self.oldest(now)) {
            self.evict(shard);
        }
        let Ownership { kind, state, created, updated, is_closed, messages, .. } = *ownership;
        let context = PackedId::new(ownership.context.as_deref());
        shard.push(Entry {
            id: key.id,
            context,
            place_bytes,
            place: shared.unwrap_or_else(|| ownership.place.clone()),
            updated,
            created,
            used: now,
            hash: key.hash,
            kind,
            state,
            rare: (is_closed || messages != [0; 2]).then(|| Box::new((is_closed, messages))),
        });
    }

    fn evict(&self, shard: &mut Table<Entry>) {
        let mut loser = None;
        shard.evict(|dropped| {
            if dropped.kind == IdKind::Task && dropped.is_open() {
                loser.get_or_insert_with(|| dropped.place.owner.clone());
            }
        });
        if let Some(caller) = loser.filter(|_| self.warning.is_due()) {
            tracing::warn!(%caller, "tasks.memory is full: open tasks are dropped, and their owner cannot reach them");
        }
    }

    fn live(&self, shard: &Table<Entry>, key: &Key, now: u32) -> Vec<Ownership> {
        key.matches(shard)
            .filter(|(_, entry)| entry.used >= self.oldest(now))
            .map(|(_, entry)| unpack(entry))
            .collect()
    }

    fn key(&self, kind: IdKind, id: &str) -> Key {
        let hash = HASHER.hash_one((kind, id));
        Key {
            kind,
            id: PackedId::new(Some(id)),
            hash: hash as u32,
            shard: (hash >> 32) as usize % self.shards.len(),
        }
    }
}

impl Key {
    fn matches<'a>(&'a self, shard: &'a Table<Entry>) -> impl Iterator<Item = (usize, &'a Entry)> {
        shard.with_hash(spread(self.hash)).filter(|(_, entry)| entry.kind == self.kind && entry.id == self.id)
    }
}

fn unpack(entry: &Entry) -> Ownership {
    unpack_as(entry, entry.id.text().unwrap_or_default(), entry.context.text())
}

fn unpack_as(entry: &Entry, id: Arc<str>, context: Option<Arc<str>>) -> Ownership {
    let (is_closed, messages) = entry.rare.as_deref().copied().unwrap_or_default();
    Ownership {
        kind: entry.kind,
        id,
        place: entry.place.clone(),
        context,
        is_closed,
        messages,
        state: entry.state,
        created: entry.created,
        updated: entry.updated,
    }
}
