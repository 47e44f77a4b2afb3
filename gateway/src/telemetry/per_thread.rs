//! A value for each thread, which a reader can visit now and then.

use std::sync::{
    OnceLock,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use parking_lot::{Mutex, MutexGuard};

/// Threads beyond this many share, which is slower but still right.
const SLOTS: usize = 128;

pub struct PerThread<T>([OnceLock<Box<Slot<T>>>; SLOTS]);

/// Aligned so that two threads never write to one cache line.
#[derive(Default)]
#[repr(align(128))]
struct Slot<T>(Mutex<T>);

impl<T> Default for PerThread<T> {
    fn default() -> Self {
        Self([const { OnceLock::new() }; SLOTS])
    }
}

impl<T: Default> PerThread<T> {
    pub fn own(&self) -> MutexGuard<'_, T> {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static INDEX: usize = THREADS.fetch_add(1, Relaxed) % SLOTS);
        self.0[INDEX.with(|index| *index)].get_or_init(Box::default).0.lock()
    }

    /// A value's thread waits while its guard lives, so no I/O may happen under one.
    pub fn each(&self) -> impl Iterator<Item = MutexGuard<'_, T>> {
        self.0.iter().filter_map(OnceLock::get).map(|slot| slot.0.lock())
    }
}
