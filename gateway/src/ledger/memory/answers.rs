//! Stored answers.
//!
//! An allocation and a cache entry of its own would cost each answer some 300 bytes, so a caller's answers share
//! pages. Pages expire and are evicted whole.

use std::num::NonZeroU32;

use bytes::Bytes;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::eviction::{self, Share};
use crate::{ledger::MessageKey, wire::answer::Answer};

const LARGEST_PAGE: usize = 64 << 10;
/// Its entries in the maps, and the allocator's header.
const PAGE_OVERHEAD: usize = 160;

pub struct Answers {
    shards: Box<[Mutex<Shard>]>,
    /// Of each shard.
    budget: usize,
    page_size: usize,
}

#[derive(Default)]
struct Shard {
    pages: HashMap<u64, Page>,
    /// The page that each caller is filling.
    open: HashMap<u32, u64>,
    pages_made: u64,
    bytes: usize,
}

struct Page {
    owner: u32,
    /// Unix seconds.
    written: u32,
    bytes: Vec<u8>,
}

#[derive(Clone, Copy)]
pub struct Address {
    page: u64,
    start: u32,
    length: NonZeroU32,
}

impl Answers {
    pub fn new(budget: usize, largest_answer: usize) -> Self {
        let count = (budget / largest_answer.max(1 << 20).saturating_mul(8)).clamp(1, 16);
        let budget = budget / count;
        Self {
            shards: (0..count).map(|_| Mutex::default()).collect(),
            budget,
            page_size: (budget / 128).min(LARGEST_PAGE),
        }
    }

    pub fn put(&self, key: MessageKey, answer: &Answer, now: u32) -> Option<Address> {
        let (owner, size) = (key.caller, answer.stored_len());
        let length =
            u32::try_from(size).ok().filter(|_| size + PAGE_OVERHEAD <= self.budget)?.try_into().ok()?;
        let mut shard = self.shard(key).lock();
        let open =
            shard.open.get(&owner).and_then(|&number| Some((number, &shard.pages.get(&number)?.bytes)));
        let number = match open {
            Some((number, page)) if page.len() + size <= page.capacity() => number,
            _ if size > self.page_size / 4 => shard.add_page(owner, size, self.budget),
            _ => {
                // Pages start small, or many callers with one answer each would fill the budget with air.
                let capacity = open.map_or(0, |(_, page)| 2 * page.capacity()).clamp(size, self.page_size);
                let number = shard.add_page(owner, capacity, self.budget);
                shard.open.insert(owner, number);
                number
            }
        };
        let page = shard.pages.get_mut(&number)?;
        let start = page.bytes.len() as u32;
        answer.write_to(&mut page.bytes);
        page.written = now;
        Some(Address { page: number, start, length })
    }

    pub fn get(&self, key: MessageKey, Address { page, start, length }: Address) -> Option<Answer> {
        let span = start as usize..start as usize + length.get() as usize;
        let stored = Bytes::copy_from_slice(self.shard(key).lock().pages.get(&page)?.bytes.get(span)?);
        Answer::read(stored)
    }

    /// Frees the pages that were last written before `oldest`.
    pub fn expire(&self, oldest: u32) {
        for mut shard in self.shards.iter().map(Mutex::lock) {
            let old = shard.pages.iter().filter(|(_, page)| page.written < oldest);
            old.map(|(&number, _)| number).collect::<Vec<_>>().into_iter().for_each(|old| shard.remove(old));
        }
    }

    pub fn bytes(&self) -> u64 {
        self.shards.iter().map(|shard| shard.lock().bytes as u64).sum()
    }

    fn shard(&self, key: MessageKey) -> &Mutex<Shard> {
        &self.shards[usize::from(key.digest[0]) % self.shards.len()]
    }
}

impl Shard {
    fn add_page(&mut self, owner: u32, capacity: usize, budget: usize) -> u64 {
        let page = Page { owner, written: u32::MAX, bytes: Vec::with_capacity(capacity) };
        if self.bytes + page.weight() > budget {
            self.evict(self.bytes + page.weight() - budget);
        }
        self.bytes += page.weight();
        self.pages_made += 1;
        self.pages.insert(self.pages_made, page);
        self.pages_made
    }

    fn evict(&mut self, at_least: usize) {
        let numbers: Vec<u64> = self.pages.keys().copied().collect();
        let shares = self.pages.iter().map(|(&number, page)| Share {
            owner: page.owner,
            bytes: page.weight(),
            worth: u64::from(page.written) << 32 | number & u64::from(u32::MAX),
        });
        eviction::victims(shares, at_least).into_iter().for_each(|at| self.remove(numbers[at]));
    }

    fn remove(&mut self, number: u64) {
        let Some(page) = self.pages.remove(&number) else { return };
        self.bytes -= page.weight();
        if self.open.get(&page.owner) == Some(&number) {
            self.open.remove(&page.owner);
        }
    }
}

impl Page {
    fn weight(&self) -> usize {
        self.bytes.capacity() + PAGE_OVERHEAD
    }
}
