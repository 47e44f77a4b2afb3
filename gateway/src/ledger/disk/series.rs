//! Values with one lifetime, in a row of keyspaces. Writes go to the newest, and the oldest is deleted whole
//! once all of it has expired, so that expiry costs no write and compaction never carries dead records.

use std::{
    collections::VecDeque,
    ops::Bound,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use fjall::{
    CompressionType, Database, Keyspace, KeyspaceCreateOptions, KvSeparationOptions, OwnedWriteBatch, Slice,
    compaction::Leveled,
    config::{
        BloomConstructionPolicy, CompressionPolicy, FilterPolicy, FilterPolicyEntry, PartitioningPolicy,
        PinningPolicy,
    },
};
use foldhash::quality::RandomState;
use moka::{policy::EvictionPolicy, sync::Cache};

use super::{
    Fault,
    format::{self, Key, Listing},
};

/// A read asks one keyspace more than this, and expired values hold their space for this part of a lifetime.
const GENERATIONS_IN_A_LIFETIME: u64 = 2;
const CACHE_ENTRY_OVERHEAD: usize = 320;

#[derive(Clone, Copy)]
pub struct Shape {
    pub name: &'static str,
    pub lifetime: Duration,
    pub memtable_bytes: u64,
    /// For values that have been read. It is 0 for a series that is only scanned.
    pub hot_bytes: u64,
    /// Large values are kept apart from the keys, so that compaction does not copy them.
    pub has_large_values: bool,
}

pub struct Series {
    shape: Shape,
    lifetime: u64,
    older: VecDeque<Generation>,
    newest: Generation,
    hot: Cache<Key, Bytes, RandomState>,
}

pub struct Generation {
    keyspace: Keyspace,
    start: u64,
    /// No value's life starts later. It is 0 while there is none.
    latest: AtomicU64,
}

impl Series {
    pub fn open(database: &Database, shape: Shape, now: u64) -> Result<Self, Fault> {
        let start = |name: &str| name.strip_prefix(shape.name)?.strip_prefix('.')?.parse().ok();
        let mut starts: Vec<u64> =
            database.list_keyspace_names().iter().filter_map(|name| start(name)).collect();
        starts.sort_unstable();
        let open = |start| Generation::open(database, shape, start);
        let newest = open(starts.pop().unwrap_or(now))?;
        let hot = Cache::builder()
            .max_capacity(shape.hot_bytes)
            .weigher(|_, value: &Bytes| u32::try_from(value.len() + CACHE_ENTRY_OVERHEAD).unwrap_or(u32::MAX))
            // The default policy admits by counted misses, and `read` counts none.
            .eviction_policy(EvictionPolicy::lru())
            .build_with_hasher(RandomState::default());
        let lifetime = u64::try_from(shape.lifetime.as_millis().div_ceil(1000)).unwrap_or(u64::MAX);
        Ok(Self {
            shape,
            lifetime,
            older: starts.into_iter().map(open).collect::<Result<_, _>>()?,
            newest,
            hot,
        })
    }

    pub fn is_live(&self, since: u64, now: u64) -> bool {
        since > 0 && since.saturating_add(self.lifetime) >= now
    }

    /// The value, unless it has expired. The caller holds the key's lock, or a stale value could be cached.
    pub fn read(&self, key: &Key, now: u64, keep_hot: bool) -> Result<Option<Bytes>, Fault> {
        // Unlike `get`, `contains_key` does no bookkeeping, and most keys are new.
        let value = match self.hot.contains_key(key).then(|| self.hot.get(key)).flatten() {
            Some(value) => value,
            None => {
                let found =
                    self.generations().find_map(|generation| generation.keyspace.get(key).transpose());
                // A copy, since a slice would keep its whole block alive.
                let Some(value) = found.transpose()?.as_deref().map(Bytes::copy_from_slice) else {
                    return Ok(None);
                };
                if keep_hot {
                    self.hot.insert(*key, value.clone());
                }
                value
            }
        };
        Ok(self.is_live(format::since(&value)?, now).then_some(value))
    }

    /// The first `most` keys in the range, each with the start of its life.
    pub fn scan(&self, range: [Bound<Listing>; 2], most: usize) -> Result<Vec<(Listing, u64)>, Fault> {
        let mut found = Vec::new();
        for entry in self
            .generations()
            .flat_map(|generation| generation.keyspace.range((range[0], range[1])).take(most))
        {
            let (key, value) = entry.into_inner()?;
            found.push((Listing::try_from(&*key).map_err(|_| format::damaged())?, format::since(&value)?));
        }
        // Stable, so that the newest generation wins.
        found.sort_by_key(|(key, _)| *key);
        found.dedup_by_key(|(key, _)| *key);
        found.truncate(most);
        Ok(found)
    }

    /// The caller holds the key's lock until the batch is committed.
    pub fn put(&self, batch: &mut OwnedWriteBatch, key: &[u8], value: impl Into<Slice>) {
        if let Ok(key) = <&Key>::try_from(key)
            && self.hot.contains_key(key)
        {
            self.hot.invalidate(key);
        }
        batch.insert(&self.newest.keyspace, key, value);
    }

    /// Notes that the batch has values that live from `since`. Call `stamped` once it is committed.
    pub fn stamp(&self, batch: &mut OwnedWriteBatch, since: u64) {
        if since > self.newest.latest.load(Relaxed) {
            batch.insert(&self.newest.keyspace, format::stamp_key(since), format::header(since));
        }
    }

    pub fn stamped(&self, since: u64) {
        if since > self.newest.latest.load(Relaxed) {
            self.newest.latest.fetch_max(since, Relaxed);
        }
    }

    /// One more step behind, fjall puts the writing thread to sleep: for ever, if its flush then fails.
    pub fn is_congested(&self) -> bool {
        self.newest.keyspace.sealed_memtable_count() >= 3 || self.newest.keyspace.l0_table_count() >= 19
    }

    /// Creates the next generation, if it is due.
    pub fn successor(&self, database: &Database, now: u64) -> Result<Option<Generation>, Fault> {
        let due = self.newest.start.saturating_add((self.lifetime / GENERATIONS_IN_A_LIFETIME).max(1));
        let is_due = now >= due && self.newest.latest.load(Relaxed) > 0;
        is_due.then(|| Generation::open(database, self.shape, now)).transpose()
    }

    pub fn push(&mut self, successor: Generation) {
        self.older.push_back(std::mem::replace(&mut self.newest, successor));
    }

    /// Only the oldest may go, or values that a later one hides would come back.
    pub fn expired(&self, now: u64) -> Option<&Keyspace> {
        let oldest = self.older.front().filter(|oldest| !self.is_live(oldest.latest.load(Relaxed), now));
        oldest.map(|oldest| &oldest.keyspace)
    }

    pub fn pop(&mut self) -> Option<Generation> {
        self.older.pop_front()
    }

    pub fn tidy(&self) {
        self.hot.run_pending_tasks();
    }

    pub fn hot_bytes(&self) -> u64 {
        self.hot.weighted_size()
    }

    fn generations(&self) -> impl Iterator<Item = &Generation> {
        std::iter::once(&self.newest).chain(self.older.iter().rev())
    }
}

impl Generation {
    fn open(database: &Database, shape: Shape, start: u64) -> Result<Self, Fault> {
        let keyspace = database.keyspace(&format!("{}.{start}", shape.name), || options(shape))?;
        let stamp = keyspace.prefix([format::STAMP]).next_back();
        let latest = stamp.map_or(Ok(0), |stamp| format::read_stamp(&stamp.key()?))?;
        Ok(Self { keyspace, start, latest: latest.into() })
    }
}

/// fjall keeps these with the keyspace, so a new budget takes effect with the next generation.
fn options(shape: Shape) -> KeyspaceCreateOptions {
    let bloom = |bits| FilterPolicyEntry::Bloom(BloomConstructionPolicy::BitsPerKey(bits));
    let filters = if shape.hot_bytes > 0 {
        FilterPolicy::new([bloom(14.0), bloom(10.0)])
    } else {
        FilterPolicy::disabled()
    };
    let apart = KvSeparationOptions::default().compression(CompressionType::None).separation_threshold(256);
    // Each merge from level 0 rewrites all of level 1, whose size follows that of a table.
    let table_bytes = (shape.memtable_bytes / if shape.has_large_values { 4 } else { 1 }).max(2 << 20);
    let compaction = Leveled::default().with_l0_threshold(6).with_table_target_size(table_bytes);
    KeyspaceCreateOptions::default()
        .max_memtable_size(shape.memtable_bytes)
        .data_block_compression_policy(CompressionPolicy::disabled())
        .filter_policy(filters)
        // Below level 0 they live in the cache, in small pieces, so that memory does not grow with the disk.
        .filter_block_partitioning_policy(PartitioningPolicy::new([false, true]))
        .index_block_partitioning_policy(PartitioningPolicy::new([false, true]))
        .index_block_pinning_policy(PinningPolicy::new([true, false]))
        .compaction_strategy(Arc::new(compaction))
        .with_kv_separation(shape.has_large_values.then_some(apart))
}
