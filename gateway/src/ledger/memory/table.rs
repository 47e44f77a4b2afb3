//! A hash table that holds to a byte budget, at a few bytes of overhead for each entry.

use hashbrown::HashTable;

use super::eviction::{self, Share};

pub trait Entry {
    fn hash(&self) -> u64;
    /// Memory that it owns outside the table.
    fn heap_bytes(&self) -> usize;
    /// Unix seconds: when its time to live started.
    fn since(&self) -> u32;
    fn owner(&self) -> u32;
    /// An owner loses the lowest first.
    fn worth(&self) -> u64;
}

pub struct Table<E> {
    entries: Vec<E>,
    index: HashTable<u32>,
    heap_bytes: usize,
    budget: usize,
}

impl<E: Entry> Table<E> {
    /// An entry, and its share of an index that is under half full at worst.
    const SLOT_BYTES: usize = size_of::<E>() + 12;

    /// A fifth of the budget is left for the allocator, which rounds sizes up and holds on to outgrown blocks.
    pub fn new(budget: usize) -> Self {
        Self { entries: Vec::new(), index: HashTable::new(), heap_bytes: 0, budget: budget - budget / 5 }
    }

    pub fn entries(&self) -> &[E] {
        &self.entries
    }

    pub fn bytes(&self) -> usize {
        self.entries.capacity() * Self::SLOT_BYTES + self.heap_bytes
    }

    /// Candidates: the caller compares keys.
    pub fn with_hash(&self, hash: u64) -> impl Iterator<Item = (usize, &E)> {
        self.index.iter_hash(hash).map(|&at| (at as usize, &self.entries[at as usize]))
    }

    /// `entry` must have the same hash as the one at `at`.
    pub fn replace(&mut self, at: usize, entry: E) {
        self.heap_bytes = self.heap_bytes + entry.heap_bytes() - self.entries[at].heap_bytes();
        self.entries[at] = entry;
    }

    pub fn remove(&mut self, at: usize) {
        let last = self.entries.len() - 1;
        if let Ok(slot) = self.index.find_entry(self.entries[at].hash(), |&found| found as usize == at) {
            slot.remove();
        }
        if let Some(moved) = self.index.find_mut(self.entries[last].hash(), |&found| found as usize == last) {
            *moved = at as u32;
        }
        self.heap_bytes -= self.entries.swap_remove(at).heap_bytes();
    }

    /// Call `make_room` first.
    pub fn push(&mut self, entry: E) {
        let entries = &self.entries;
        self.index.insert_unique(entry.hash(), entries.len() as u32, |&at| entries[at as usize].hash());
        self.heap_bytes += entry.heap_bytes();
        self.entries.push(entry);
    }

    /// Whether one more fits, after dropping what is older than `oldest` and growing as far as allowed.
    pub fn make_room(&mut self, oldest: u32) -> bool {
        if self.has_room() {
            return true;
        }
        self.expire(oldest);
        let wanted = self.entries.len() + self.entries.len() / 4 + 16;
        let affordable = self.budget.saturating_sub(self.heap_bytes) / Self::SLOT_BYTES;
        let capacity = wanted.min(affordable).max(self.entries.len());
        self.entries.shrink_to(capacity);
        self.entries.reserve_exact(capacity - self.entries.len());
        self.has_room()
    }

    /// Drops a sixteenth, and shows `on_drop` each entry that goes.
    pub fn evict(&mut self, mut on_drop: impl FnMut(&E)) {
        let share = |entry: &E| Share {
            owner: entry.owner(),
            bytes: Self::SLOT_BYTES + entry.heap_bytes(),
            worth: entry.worth(),
        };
        let mut stays = vec![true; self.entries.len()];
        for at in eviction::victims(self.entries.iter().map(share), 0) {
            on_drop(&self.entries[at]);
            stays[at] = false;
        }
        let mut stays = stays.into_iter();
        self.retain(|_| stays.next().unwrap_or(true));
    }

    /// How many more would fit if the table grew as far as allowed.
    pub fn free_slots(&self) -> usize {
        (self.budget.saturating_sub(self.heap_bytes) / Self::SLOT_BYTES).saturating_sub(self.entries.len())
    }

    pub fn expire(&mut self, oldest: u32) {
        self.retain(|entry| entry.since() >= oldest);
        if self.entries.len() < self.entries.capacity() / 4 {
            self.entries.shrink_to(self.entries.len() * 2);
            let entries = &self.entries;
            self.index.shrink_to_fit(|&at| entries[at as usize].hash());
        }
    }

    fn has_room(&self) -> bool {
        self.entries.len() < self.entries.capacity() && self.bytes() <= self.budget
    }

    fn retain(&mut self, keep: impl FnMut(&E) -> bool) {
        let before = self.entries.len();
        self.entries.retain(keep);
        if self.entries.len() == before {
            return;
        }
        self.index.clear();
        let entries = &self.entries;
        for (at, entry) in entries.iter().enumerate() {
            self.index.insert_unique(entry.hash(), at as u32, |&at| entries[at as usize].hash());
        }
        self.heap_bytes = entries.iter().map(E::heap_bytes).sum();
    }
}

/// Enough shards that workers rarely meet and a sweep is short, each with room for thousands of entries.
pub fn shard_count(budget: usize) -> usize {
    (budget >> 20).clamp(1, 1024)
}
