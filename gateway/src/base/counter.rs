//! How many of something are open.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Default)]
pub struct Counter(AtomicUsize);

/// Counts until it is dropped.
pub struct Entry<'a> {
    counter: &'a Counter,
    /// With this one.
    pub count: usize,
}

impl Counter {
    pub fn enter(&self) -> Entry<'_> {
        Entry { counter: self, count: self.0.fetch_add(1, Relaxed) + 1 }
    }

    pub fn get(&self) -> usize {
        self.0.load(Relaxed)
    }
}

impl Drop for Entry<'_> {
    fn drop(&mut self) {
        self.counter.0.fetch_sub(1, Relaxed);
    }
}
