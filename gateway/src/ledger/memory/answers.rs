//! Stored answers, in moka.
//!
//! An entry of its own would cost each answer some 300 bytes and a few microseconds, so small answers share
//! pages. moka weighs, expires and evicts the pages.

use std::{
    sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use bytes::Bytes;
use moka::{policy::EvictionPolicy, sync::Cache};
use parking_lot::Mutex;

use crate::wire::answer::Answer;

const OPEN_PAGES: usize = 8;
const PAGE_OVERHEAD: usize = 320;

pub struct Answers {
    open: [Mutex<Page>; OPEN_PAGES],
    full: Cache<u64, Bytes>,
    page_size: usize,
    pages_made: AtomicU64,
}

#[derive(Default)]
struct Page {
    /// Modulo `OPEN_PAGES`, it is the slot where the page was filled.
    number: u64,
    bytes: Vec<u8>,
}

#[derive(Clone, Copy)]
pub struct Address {
    page: u64,
    start: u32,
    length: std::num::NonZeroU32,
}

impl Answers {
    pub fn new(budget: usize, lifetime: Duration) -> Self {
        let page_size = (budget / (16 * OPEN_PAGES)).min(64 << 10);
        let full = Cache::builder()
            .max_capacity((budget - page_size * OPEN_PAGES) as u64)
            .weigher(|_, page: &Bytes| u32::try_from(page.len() + PAGE_OVERHEAD).unwrap_or(u32::MAX))
            // The default policy may turn a new page away to keep an old one.
            .eviction_policy(EvictionPolicy::lru())
            .time_to_live(lifetime.min(Duration::from_secs(u32::MAX.into())))
            .build();
        Self { open: Default::default(), full, page_size, pages_made: AtomicU64::new(1) }
    }

    pub fn put(&self, answer: &Answer) -> Option<Address> {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static SLOT: usize = THREADS.fetch_add(1, Relaxed) % OPEN_PAGES);
        let (slot, size) = (SLOT.with(|slot| *slot), answer.stored_len());
        let length = u32::try_from(size).ok()?.try_into().ok()?;
        if size > self.page_size / 4 {
            let mut page = self.new_page(slot, size);
            answer.write_to(&mut page.bytes);
            let address = Address { page: page.number, start: 0, length };
            self.close(page);
            return Some(address);
        }
        let mut page = self.open[slot].lock();
        if page.bytes.len() + size > page.bytes.capacity() {
            // Under the lock, so that a reader finds the page in one place or the other.
            self.close(std::mem::replace(&mut *page, self.new_page(slot, self.page_size)));
        }
        let start = page.bytes.len() as u32;
        answer.write_to(&mut page.bytes);
        Some(Address { page: page.number, start, length })
    }

    pub fn get(&self, address: Address) -> Option<Answer> {
        let span = address.start as usize..(address.start + address.length.get()) as usize;
        let page = self.open[address.page as usize % OPEN_PAGES].lock();
        if page.number == address.page {
            return Answer::read(Bytes::copy_from_slice(page.bytes.get(span)?));
        }
        drop(page);
        Answer::read(self.full.get(&address.page)?.slice(span))
    }

    pub fn tidy(&self) {
        self.full.run_pending_tasks();
    }

    pub fn bytes(&self) -> u64 {
        self.full.weighted_size()
    }

    fn new_page(&self, slot: usize, size: usize) -> Page {
        let number = self.pages_made.fetch_add(1, Relaxed) * OPEN_PAGES as u64 + slot as u64;
        Page { number, bytes: Vec::with_capacity(size) }
    }

    fn close(&self, page: Page) {
        if !page.bytes.is_empty() {
            self.full.insert(page.number, page.bytes.into_boxed_slice().into());
            // moka evicts in batches of many writes, which with pages would overshoot the budget.
            self.full.run_pending_tasks();
        }
    }
}
