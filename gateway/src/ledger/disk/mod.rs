//! The store that survives a crash, for one node: fjall, with moka in front for what has been read.

mod engine;
mod folder;
mod format;
mod keeper;
mod records;
mod series;
mod syncer;

#[cfg(test)]
mod tests;

use std::{
    io,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use async_trait::async_trait;
use fjall::{Keyspace, KeyspaceCreateOptions};

use self::{
    engine::{Engine, Plan},
    folder::Folder,
    keeper::Keeper,
    records::Listed,
    syncer::Syncer,
};
use super::{
    Charge, ClaimRequest, IdKind, MessageKey, Ownership, Record, Store, Ticket, Usage, store::Claimed,
};
use crate::{
    base::{
        clock,
        refusal::{Reason, Refusal},
    },
    policy::{Dedup, SIGNATURE_LIFE, Tasks},
};

/// How long a call waits for a database that is being reopened, or is behind with its flushes.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Disk {
    keeper: Arc<Keeper>,
    syncer: Option<Syncer>,
    window: Duration,
    /// Unix seconds.
    upgraded: Option<u64>,
}

#[derive(Debug, Clone, thiserror::Error)]
enum Fault {
    /// Nothing was written, and it may work in a moment.
    #[error("the disk does not keep up")]
    Busy,
    #[error("{0}")]
    Failed(String),
}

impl Disk {
    pub fn open(path: &Path, fsync: bool, dedup: &Dedup, tasks: &Tasks) -> Result<Self, String> {
        let open = || -> Result<Self, Fault> {
            let folder = Folder::open(path)?;
            let upgraded = folder.upgraded();
            let keeper = Arc::new(Keeper::open(folder, Plan::new(dedup, tasks))?);
            let syncer = fsync.then(|| Syncer::start(keeper.clone())).transpose()?;
            Ok(Self { keeper, syncer, window: dedup.window.0, upgraded })
        };
        open().map_err(|fault| format!("cannot open the store in {}: {fault}", path.display()))
    }

    /// Lends another keyspace of the database, on a thread that may block. Follow a write with `sync`.
    ///
    /// The name must have no dot. Keep no clone of the handle: it would stop the database from being reopened.
    pub fn with_keyspace<T>(
        &self,
        name: &str,
        step: impl FnOnce(&Keyspace) -> fjall::Result<T>,
    ) -> Result<T, Refusal> {
        let options = || KeyspaceCreateOptions::default().max_memtable_size(4 << 20);
        Ok(self.keeper.with(|engine| Ok(step(&engine.database.keyspace(name, options)?)?))?)
    }

    /// All of such a keyspace, in order. It makes none, so that this works on a full disk too.
    pub fn entries(&self, name: &str) -> Result<Vec<fjall::KvPair>, Refusal> {
        if !self.keeper.with(|engine| Ok(engine.database.keyspace_exists(name)))? {
            return Ok(Vec::new());
        }
        self.with_keyspace(name, |keyspace| keyspace.iter().map(fjall::Guard::into_inner).collect())
    }

    /// With `fsync`, waits until what has been written is on the disk.
    pub async fn sync(&self) -> Result<(), Refusal> {
        match &self.syncer {
            Some(syncer) => Ok(syncer.sync().await?),
            None => Ok(()),
        }
    }

    /// Runs the step on this thread. It waits without blocking, since a worker has other calls to serve.
    async fn run<T>(&self, step: impl Fn(&Engine) -> Result<T, Fault>) -> Result<T, Refusal> {
        let mut start = None;
        loop {
            match self.keeper.with(&step) {
                Err(Fault::Busy) if start.get_or_insert_with(Instant::now).elapsed() < PATIENCE => {}
                // Reopening also restarts a compaction that has stalled.
                Err(Fault::Busy) => return Ok(self.keeper.with(|engine| Err(engine.fail(Fault::Busy)))?),
                result => return Ok(result?),
            }
            Box::pin(tokio::time::sleep(Duration::from_millis(5))).await;
        }
    }
}

#[async_trait]
impl Store for Disk {
    async fn claim(&self, request: &ClaimRequest<'_>) -> Result<Claimed, Refusal> {
        request.charges.iter().try_for_each(Charge::take_locally)?;
        let claimed = self.run(|engine| engine.claim(request)).await?;
        if matches!(claimed, Claimed::Won(..)) {
            self.sync().await?;
        }
        Ok(claimed)
    }

    async fn update(&self, claim: Ticket, record: &Record, ownerships: &[Ownership]) -> Result<(), Refusal> {
        self.run(|engine| engine.write(Some((claim, record)), ownerships)).await?;
        self.sync().await
    }

    async fn release(&self, claim: Ticket) -> Result<(), Refusal> {
        self.run(|engine| engine.release(claim.key)).await?;
        self.sync().await
    }

    async fn record(&self, key: MessageKey) -> Result<Option<Record>, Refusal> {
        self.run(|engine| engine.record(key)).await
    }

    async fn siblings(&self, key: MessageKey) -> Result<Vec<MessageKey>, Refusal> {
        self.run(|engine| engine.siblings(key)).await
    }

    fn has_unindexed(&self) -> bool {
        let life = self.window + SIGNATURE_LIFE.0;
        self.upgraded.is_some_and(|at| clock::unix_seconds() <= at + life.as_secs())
    }

    async fn record_owners(&self, ownerships: &[Ownership]) -> Result<(), Refusal> {
        if ownerships.is_empty() {
            return Ok(());
        }
        self.run(|engine| engine.write(None, ownerships)).await?;
        self.sync().await
    }

    async fn reserve(&self, ownership: &Ownership) -> Result<Vec<Ownership>, Refusal> {
        let (held, is_new) = self.run(|engine| engine.reserve(ownership)).await?;
        if is_new {
            self.sync().await?;
        }
        Ok(held)
    }

    async fn ownerships(&self, kind: IdKind, id: &str) -> Result<Vec<Ownership>, Refusal> {
        let key = format::ownership_key(kind, id);
        self.run(|engine| engine.find(&key, true)).await
    }

    async fn tasks_of(&self, owner: &str, most: usize) -> Result<Vec<Ownership>, Refusal> {
        let (keeper, owner) = (self.keeper.clone(), owner.to_owned());
        let listing = tokio::task::spawn_blocking(move || {
            let mut listed = Listed::default();
            while !listed.is_complete {
                keeper.with(|engine| engine.list(&owner, most, &mut listed))?;
            }
            Ok(listed.tasks)
        });
        listing.await.map_err(|error| Fault::Failed(format!("cannot list tasks: {error}")))?
    }

    fn tidy(&self) {
        self.keeper.tidy();
    }

    /// The bytes are those in memory, as the engine counts them.
    fn usage(&self) -> Usage {
        let measure = |engine: &Engine| {
            let hot: u64 = engine.series().iter().map(|series| series.hot_bytes()).sum();
            Ok((
                hot + engine.database.cache_size() + engine.database.write_buffer_size(),
                engine.check().is_ok(),
            ))
        };
        let (bytes, is_up) = self.keeper.with(measure).ok().unzip();
        Usage { bytes, window: self.window, is_up: is_up == Some(true), ..Usage::default() }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Failed(error.to_string())
    }
}

impl From<fjall::Error> for Fault {
    fn from(error: fjall::Error) -> Self {
        match error {
            fjall::Error::Io(error) | fjall::Error::Storage(fjall::LsmError::Io(error)) => error.into(),
            fjall::Error::Poisoned => Self::Failed("an earlier write failed; the disk may be full".into()),
            fjall::Error::InvalidVersion(_) => Self::Failed("its database is of an unknown version".into()),
            error => Self::Failed(format!("the database reports {error:?}")),
        }
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Reason::StoreUnavailable
            .because(format!("the disk store: {fault}"))
            .retry_after(Duration::from_secs(1))
    }
}
