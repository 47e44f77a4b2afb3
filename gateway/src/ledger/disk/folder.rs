//! The store's folder: who has it, which format it is in, and whether it takes writes.

use std::{
    fs::{self, File, TryLockError},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use super::{Fault, format::VERSION};
use crate::base::clock;

/// A process that was just killed takes a moment to let go.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);
/// Deleting a keyspace starts with a small write, which a full disk must still have room for.
const SPARE_BYTES: u64 = 1 << 20;

pub struct Folder {
    path: PathBuf,
    /// fjall's own lock would lapse while the database is reopened.
    _lock: File,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self, Fault> {
        let mut builder = fs::DirBuilder::new();
        // Answers are their callers' secrets.
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(path)?;
        let folder = Self { _lock: lock(&path.join("lock"))?, path: std::path::absolute(path)? };
        folder.check_format()?;
        if !folder.data().try_exists()? {
            // fjall cannot open a database whose creation was cut short.
            let draft = path.join("data.new");
            ignore_missing(fs::remove_dir_all(&draft))?;
            builder.create(&draft)?;
            drop(fjall::Database::builder(&draft).open()?);
            folder.publish(&draft, "data")?;
        }
        Ok(folder)
    }

    /// When it was last in format 1, in Unix seconds.
    pub fn upgraded(&self) -> Option<u64> {
        fs::read_to_string(self.path.join("upgraded")).ok()?.trim().parse().ok()
    }

    pub fn data(&self) -> PathBuf {
        self.path.join("data")
    }

    /// Waits until all that was committed is on the disk.
    ///
    /// `Database::persist` would hold the journal's lock meanwhile, and so stop every worker that writes.
    /// fjall syncs a journal before it starts the next, so only the last one matters.
    pub fn sync_journal(&self) -> io::Result<()> {
        let number = |name: &str| name.strip_suffix(".jnl")?.parse::<u64>().ok();
        let mut last = None;
        for entry in fs::read_dir(self.data())? {
            last = last.max(entry?.file_name().to_str().and_then(number));
        }
        let last = last.ok_or_else(|| io::Error::other("the journal is missing"))?;
        ignore_missing(File::open(self.data().join(format!("{last}.jnl"))).and_then(|file| file.sync_data()))
    }

    /// Sets the spare space aside, after proving that `more` bytes can be written too.
    pub fn keep_spare(&self, more: u64) -> io::Result<()> {
        // Random, since a file system may compress.
        let mut block = vec![0; 64 << 10];
        fastrand::fill(&mut block);
        let kept = File::create(self.path.join("spare")).and_then(|mut file| {
            (0..(SPARE_BYTES + more).div_ceil(block.len() as u64))
                .try_for_each(|_| file.write_all(&block))?;
            file.sync_data()?;
            file.set_len(SPARE_BYTES)
        });
        kept.inspect_err(|_| self.give_up_spare())
    }

    pub fn give_up_spare(&self) {
        // It may be gone already, or the disk read-only.
        let _ = fs::remove_file(self.path.join("spare"));
    }

    fn check_format(&self) -> Result<(), Fault> {
        match fs::read_to_string(self.path.join("format")).map(|text| text.trim().parse::<u64>()) {
            Ok(Ok(version)) if version == u64::from(VERSION) => Ok(()),
            // The new number keeps the older gateway from misreading what this one adds.
            Ok(Ok(1)) => {
                self.give_up_spare();
                self.write("upgraded", clock::unix_seconds())?;
                self.write("format", VERSION.into())
            }
            Ok(Ok(version)) if version > u64::from(VERSION) => Err(Fault::Failed(format!(
                "it has format {version}, from a newer gateway; this one reads format {VERSION}"
            ))),
            Ok(_) => Err(Fault::Failed("its file `format` names no known format".into())),
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
            Err(_) if self.data().exists() => Err(Fault::Failed("it has `data` but no file `format`".into())),
            Err(_) => self.write("format", VERSION.into()),
        }
    }

    fn write(&self, name: &str, number: u64) -> Result<(), Fault> {
        let draft = self.path.join(name).with_extension("new");
        fs::write(&draft, format!("{number}\n"))?;
        Ok(self.publish(&draft, name)?)
    }

    fn publish(&self, draft: &Path, name: &str) -> io::Result<()> {
        File::open(draft)?.sync_all()?;
        fs::rename(draft, self.path.join(name))?;
        File::open(&self.path)?.sync_all()
    }
}

fn lock(path: &Path) -> Result<File, Fault> {
    let (file, start) = (File::options().create(true).append(true).open(path)?, Instant::now());
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::Error(error)) => return Err(error.into()),
            Err(TryLockError::WouldBlock) if start.elapsed() > LOCK_PATIENCE => {
                let cause =
                    "another process is using it; give each gateway its own folder, or share a Redis store";
                return Err(Fault::Failed(cause.into()));
            }
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
        }
    }
}

fn ignore_missing(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
