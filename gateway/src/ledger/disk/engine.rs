//! One opening of the database. fjall takes no write after one has failed, so recovery makes a new engine.

use std::{path::Path, sync::Arc};

use arc_swap::ArcSwapOption;
use fjall::{CompressionType, Database, OwnedWriteBatch, PersistMode};
use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;

use super::{
    Fault,
    format::Key,
    series::{Series, Shape},
};
use crate::{
    base::clock,
    ledger::MessageKey,
    policy::{Dedup, Tasks},
};

/// With fewer, fjall's first thread spins for as long as another compacts, and a lone one can deadlock.
const BACKGROUND_THREADS: usize = 4;
/// Bounds what a start has to replay.
const JOURNAL_BYTES: u64 = 128 << 20;

pub struct Engine {
    pub database: Database,
    pub messages: Series,
    pub ownerships: Series,
    pub listings: Series,
    /// Claims whose write failed. fjall may still finish such a write when it closes.
    pub refused: Mutex<Vec<MessageKey>>,
    failure: ArcSwapOption<String>,
    locks: [Mutex<()>; 256],
}

/// Half of each budget is fjall's cache and an eighth is moka's. The rest covers the memtables: each may have
/// three more waiting to be flushed, and is larger than fjall counts.
#[derive(Clone, Copy)]
pub struct Plan {
    cache_bytes: u64,
    shapes: [Shape; 3],
}

impl Plan {
    pub fn new(dedup: &Dedup, tasks: &Tasks) -> Self {
        let (dedup_bytes, task_bytes) = (dedup.memory.0 as u64, tasks.memory.0 as u64);
        let shape = |name, lifetime, share: u64, hot_bytes, has_large_values| {
            let memtable_bytes = share.clamp(256 << 10, 16 << 20);
            Shape { name, lifetime, memtable_bytes, hot_bytes, has_large_values }
        };
        let shapes = [
            shape("messages", dedup.window.0, dedup_bytes / 16, dedup_bytes / 8, true),
            shape("holdings", tasks.keep.0, task_bytes / 24, task_bytes / 8, false),
            shape("listings", tasks.keep.0, task_bytes / 64, 0, false),
        ];
        Self { cache_bytes: dedup_bytes / 2 + task_bytes / 2, shapes }
    }

    /// The space that flushing every memtable takes.
    pub fn flush_bytes(&self) -> u64 {
        self.shapes.iter().map(|shape| shape.memtable_bytes).sum()
    }
}

impl Engine {
    pub fn open(path: &Path, plan: Plan) -> Result<Self, Fault> {
        let database = Database::builder(path)
            .cache_size(plan.cache_bytes)
            .journal_compression(CompressionType::None)
            .max_journaling_size(JOURNAL_BYTES)
            .max_cached_files(Some(256))
            .worker_threads(BACKGROUND_THREADS)
            .open()?;
        let [messages, ownerships, listings] =
            plan.shapes.map(|shape| Series::open(&database, shape, clock::unix_seconds()));
        Ok(Self {
            messages: messages?,
            ownerships: ownerships?,
            listings: listings?,
            database,
            refused: Mutex::default(),
            failure: ArcSwapOption::empty(),
            locks: std::array::from_fn(|_| Mutex::default()),
        })
    }

    pub fn series(&self) -> [&Series; 3] {
        [&self.messages, &self.ownerships, &self.listings]
    }

    pub fn series_mut(&mut self) -> [&mut Series; 3] {
        [&mut self.messages, &mut self.ownerships, &mut self.listings]
    }

    /// Keys share locks by their last byte.
    pub fn lock(&self, key: &Key) -> MutexGuard<'_, ()> {
        self.locks[usize::from(key[16])].lock()
    }

    /// Takes each lock once, and in one order.
    pub fn lock_all<'k>(&self, keys: impl IntoIterator<Item = &'k Key>) -> SmallVec<[MutexGuard<'_, ()>; 4]> {
        let mut keys: SmallVec<[&Key; 4]> = keys.into_iter().collect();
        keys.sort_unstable_by_key(|key| key[16]);
        keys.dedup_by_key(|key| key[16]);
        keys.into_iter().map(|key| self.lock(key)).collect()
    }

    /// Starts a write to these series.
    pub fn batch(&self, series: &[&Series]) -> Result<OwnedWriteBatch, Fault> {
        self.check()?;
        if series.iter().any(|series| series.is_congested()) {
            return Err(Fault::Busy);
        }
        Ok(OwnedWriteBatch::with_capacity(self.database.clone(), 4).durability(Some(PersistMode::Buffer)))
    }

    /// Hands the batch to the operating system in one piece. Its values live from `since` at the latest.
    pub fn commit(&self, mut batch: OwnedWriteBatch, series: &[&Series], since: u64) -> Result<(), Fault> {
        series.iter().for_each(|series| series.stamp(&mut batch, since));
        batch.commit().map_err(|error| self.fail(error.into()))?;
        series.iter().for_each(|series| series.stamped(since));
        Ok(())
    }

    /// Fails when writes would.
    pub fn check(&self) -> Result<(), Fault> {
        self.failure.load().as_ref().map_or(Ok(()), |cause| Err(Fault::Failed(cause.to_string())))
    }

    /// Also notices a failure in one of fjall's own threads. It may wait for the journal.
    pub fn check_thoroughly(&self) -> Result<(), Fault> {
        self.check()?;
        self.database.persist(PersistMode::Buffer).map_err(|error| self.fail(error.into()))
    }

    /// Refuses writes from now on.
    pub fn fail(&self, fault: Fault) -> Fault {
        let cause = format!("cannot write: {fault}");
        if self.failure.swap(Some(Arc::new(cause.clone()))).is_none() {
            tracing::error!(cause, "the disk store refuses new messages");
        }
        Fault::Failed(cause)
    }
}
