//! How much more this node may put on one shard before it looks again.

use super::info::Info;

/// The rest of `maxmemory` is for the messages that are running, and keeps an evicting Redis from evicting.
const FULL_PERCENT: u64 = 90;
/// About what a message, its task and its context take.
const MESSAGE_BYTES: u64 = 2048;

#[derive(Default)]
pub struct Room {
    /// Absent without a known `maxmemory`.
    limits: Option<Limits>,
    /// Redis has refused a write.
    pub is_out_of_memory: bool,
    /// What this node has added since the last look began.
    unreported: Added,
}

struct Limits {
    maxmemory: u64,
    used: u64,
    evicts: bool,
    /// This node's share of the room for answers.
    share: u64,
    added: Added,
    has_dropped_answer: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Added {
    pub answers: u64,
    all: u64,
}

impl Room {
    /// The most that the answers of all nodes may take.
    pub fn budget(info: Option<&Info>) -> u64 {
        info.and_then(|info| info.maxmemory).unwrap_or(0) / 2
    }

    pub fn is_full(&self) -> bool {
        let is_past = |it: &Limits| it.used.saturating_add(it.added.all) >= it.maxmemory / 100 * FULL_PERCENT;
        self.is_out_of_memory || self.limits.as_ref().is_some_and(is_past)
    }

    /// A fresh look may let in what is now refused.
    pub fn is_short(&self) -> bool {
        self.limits.as_ref().is_some_and(|it| {
            it.added.all > 0 && (self.is_full() || it.has_dropped_answer || it.added.answers > it.share / 2)
        })
    }

    pub fn used_ratio(&self) -> Option<f64> {
        self.limits.as_ref().map(|it| it.used as f64 / it.maxmemory as f64)
    }

    pub fn add_message(&mut self) {
        self.add(Added { answers: 0, all: MESSAGE_BYTES });
    }

    /// Whether an answer of this length may be stored. If so, it is counted.
    pub fn add_answer(&mut self, length: usize) -> bool {
        // Redis's allocator rounds up by as much as a quarter.
        let bytes = length as u64 / 4 * 5;
        if let Some(it) = &mut self.limits {
            let would_evict = it.evicts && it.used.saturating_add(it.added.all + 2 * bytes) > it.maxmemory;
            if would_evict || it.added.answers + bytes > it.share {
                it.has_dropped_answer = true;
                return false;
            }
        }
        self.add(Added { answers: bytes, all: bytes });
        true
    }

    pub fn unreported(&self) -> Added {
        self.unreported
    }

    /// Takes in a look that has told Redis of `reported`.
    pub fn update(&mut self, info: Option<&Info>, reported: Added, share: u64, is_out_of_memory: bool) {
        self.unreported.answers = self.unreported.answers.saturating_sub(reported.answers);
        self.unreported.all = self.unreported.all.saturating_sub(reported.all);
        self.is_out_of_memory = is_out_of_memory;
        self.limits = info.and_then(|&Info { maxmemory, used, evicts, .. }| {
            Some(Limits {
                maxmemory: maxmemory?,
                used,
                evicts,
                share,
                added: self.unreported,
                has_dropped_answer: false,
            })
        });
    }

    fn add(&mut self, more: Added) {
        for added in
            [Some(&mut self.unreported), self.limits.as_mut().map(|it| &mut it.added)].into_iter().flatten()
        {
            added.answers += more.answers;
            added.all += more.all;
        }
    }
}
