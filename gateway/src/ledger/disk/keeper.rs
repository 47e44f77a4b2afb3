//! Keeps an engine running: turns its generations over, and replaces it after a failure.

use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};

use super::{
    Fault,
    engine::{Engine, Plan},
    folder::Folder,
};
use crate::{base::clock, ledger::MessageKey};

/// Each try writes to the disk to see whether it has room.
const RECOVERY_INTERVAL: Duration = Duration::from_secs(2);

pub struct Keeper {
    /// Locked for writing only to swap things in memory, and only by `tidy`.
    engine: RwLock<Result<Engine, Fault>>,
    plan: Plan,
    recovery: Mutex<Recovery>,
    /// Last, so that its lock outlives the engine.
    folder: Folder,
}

#[derive(Default)]
struct Recovery {
    last_try: Option<Instant>,
    refused: Vec<MessageKey>,
}

impl Keeper {
    pub fn open(folder: Folder, plan: Plan) -> Result<Self, Fault> {
        let engine = Engine::open(&folder.data(), plan)?;
        // On a full disk, known messages still replay.
        if let Err(error) = folder.keep_spare(0) {
            engine.fail(error.into());
        }
        Ok(Self { engine: RwLock::new(Ok(engine)), plan, recovery: Mutex::default(), folder })
    }

    pub fn with<T>(&self, step: impl FnOnce(&Engine) -> Result<T, Fault>) -> Result<T, Fault> {
        step(self.engine.read().as_ref().map_err(Fault::clone)?)
    }

    pub fn sync(&self) -> Result<(), Fault> {
        let synced = self.folder.sync_journal();
        self.with(|engine| {
            synced.map_err(|error| engine.fail(error.into()))?;
            // The system reports a failed write once, and maybe to fjall.
            engine.check_thoroughly()
        })
    }

    pub fn tidy(&self) {
        let mut recovery = self.recovery.lock();
        // Also without `fsync`: fjall stops all writers while it syncs before a flush, and this leaves it little.
        if self.sync().is_ok() {
            let tidied =
                self.turn_over().and_then(|has_changed| self.with(|engine| settle(engine, has_changed)));
            if let Err(fault) = tidied {
                let _ = self.with(|engine| Ok(engine.fail(fault)));
            }
        } else if recovery.last_try.is_none_or(|last| last.elapsed() >= RECOVERY_INTERVAL) {
            self.recover(&mut recovery);
            recovery.last_try = Some(Instant::now());
        }
    }

    /// Starts the generations that are due and deletes the expired. Returns whether there were any.
    fn turn_over(&self) -> Result<bool, Fault> {
        let (now, mut has_changed) = (clock::unix_seconds(), false);
        for at in 0..3 {
            if let Some(successor) =
                self.with(|engine| engine.series()[at].successor(&engine.database, now))?
            {
                self.engine.write().as_mut().map_err(|fault| fault.clone())?.series_mut()[at].push(successor);
                has_changed = true;
            }
            while let Some(expired) = self.with(|engine| Ok(engine.series()[at].expired(now).cloned()))? {
                self.with(|engine| Ok(engine.database.delete_keyspace(expired.clone())?))?;
                // `expired` outlives the lock, since dropping the last handle deletes the files.
                self.engine.write().as_mut().map_err(|fault| fault.clone())?.series_mut()[at].pop();
                has_changed = true;
            }
        }
        Ok(has_changed)
    }

    fn recover(&self, recovery: &mut Recovery) {
        self.folder.give_up_spare();
        // A failed engine may hold on to the files of what is deleted until it closes.
        let has_freed = self.turn_over().unwrap_or(false);
        if let Err(error) = self.folder.keep_spare(self.plan.flush_bytes()) {
            let is_open = self.with(|engine| Ok(engine.fail(error.into()))).is_ok();
            if is_open && !has_freed {
                return;
            }
        }
        let old = std::mem::replace(&mut *self.engine.write(), Err(Fault::Busy));
        if let Ok(old) = old {
            recovery.refused.append(&mut old.refused.lock());
        }
        let new = Engine::open(&self.folder.data(), self.plan).inspect(|engine| {
            // Before any retry can claim them.
            recovery.refused.retain(|key| engine.release(*key).is_err());
            let is_clear = recovery.refused.is_empty().then_some(()).ok_or(Fault::Busy);
            match engine
                .check()
                .and(is_clear)
                .and_then(|()| Ok(self.folder.keep_spare(self.plan.flush_bytes())?))
            {
                Ok(()) => tracing::info!("the disk store takes new messages again"),
                Err(fault) => drop(engine.fail(fault)),
            }
        });
        if let Err(cause) = &new {
            tracing::error!(%cause, "cannot reopen the disk store");
        }
        *self.engine.write() = new;
    }
}

fn settle(engine: &Engine, generations_changed: bool) -> Result<(), Fault> {
    engine.series().iter().for_each(|series| series.tidy());
    if generations_changed {
        // A journal, and each deleted keyspace that it names, stays until all that is in it has been flushed.
        for name in engine.database.list_keyspace_names() {
            engine.database.keyspace(&name, Default::default)?.rotate_memtable()?;
        }
    }
    Ok(())
}
