//! The merchants' own logs, read a line at a time.

use std::fs::File;
use std::io::{BufRead, BufReader, Seek, SeekFrom};
use std::time::Instant;

use anyhow::{Context, Result};
use serde::Deserialize;

use super::Place;
use crate::clients::Plan;

/// One process of a merchant, with the paths of its logs.
#[derive(Clone)]
pub struct Life {
    pub place: Place,
    pub runs: String,
    pub cancels: String,
    /// Just before it was killed.
    pub ended: Option<Instant>,
}

impl Life {
    pub fn runs(&self) -> Result<Log> {
        Log::open(&self.runs)
    }

    pub fn cancels(&self) -> Result<Log> {
        Log::open(&self.cancels)
    }
}

/// A message that ran, or a request to cancel the task that it made.
pub struct Entry {
    pub message: usize,
    pub task: String,
    pub caller: String,
}

/// The whole lines so far. After `None`, it goes on with what has been appended.
pub struct Log {
    file: BufReader<File>,
    line: String,
}

impl Log {
    fn open(path: &str) -> Result<Self> {
        let file = File::open(path).with_context(|| format!("cannot open {path}"))?;
        Ok(Self { file: BufReader::new(file), line: String::new() })
    }

    /// Skips all that has begun to be written.
    pub fn only_new(mut self) -> Result<Self> {
        if self.file.get_ref().metadata()?.len() > 0 {
            self.file.seek(SeekFrom::End(-1))?;
            self.file.skip_until(b'\n')?;
        }
        Ok(self)
    }

    fn read(&mut self) -> Result<Option<Entry>> {
        #[derive(Deserialize)]
        struct Line {
            message_id: String,
            task_id: String,
            caller: String,
        }
        self.file.read_line(&mut self.line)?;
        if !self.line.ends_with('\n') {
            return Ok(None);
        }
        let bad = || format!("bad line in a merchant's log: {}", self.line);
        let Line { message_id, task_id, caller } = serde_json::from_str(&self.line).with_context(bad)?;
        let message = Plan::number_of(&message_id).with_context(bad)?;
        self.line.clear();
        Ok(Some(Entry { message, task: task_id, caller }))
    }
}

impl Iterator for Log {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}
