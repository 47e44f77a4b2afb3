//! The memory that all bodies on this node may hold at once.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use crate::refusal::{Reason, Refusal};

/// Up to this size a body may use the last quarter of the budget, so that uploads cannot crowd out calls.
const SMALL: usize = 64 << 10;

#[derive(Default, Clone)]
pub struct Budget {
    used: Arc<AtomicUsize>,
}

/// A share of the budget, given back when dropped.
pub struct Lease {
    budget: Budget,
    limit: usize,
    is_answer: bool,
    bytes: usize,
}

/// How much of the budget may be in use for a request's body of this size to be taken.
pub fn room_for(bytes: usize, limit: usize) -> usize {
    if bytes <= SMALL { limit } else { limit / 4 * 3 }
}

impl Budget {
    pub fn lease(&self, limit: usize) -> Lease {
        Lease { budget: self.clone(), limit, is_answer: false, bytes: 0 }
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }
}

impl Lease {
    /// An answer is finished work, which uploads must not be able to crowd out either.
    pub fn for_answer(mut self) -> Self {
        self.is_answer = true;
        self
    }

    pub fn resize(&mut self, bytes: usize) -> Result<(), Refusal> {
        if bytes < self.bytes {
            self.budget.used.fetch_sub(self.bytes - bytes, Relaxed);
        } else if bytes > self.bytes {
            let more = bytes - self.bytes;
            let room = if self.is_answer { self.limit } else { room_for(bytes, self.limit) };
            let grow = |used: usize| used.checked_add(more).filter(|&total| total <= room);
            self.budget.used.fetch_update(Relaxed, Relaxed, grow).map_err(|_| {
                let cause = "the gateway holds as many bodies as it may (limits.body_memory)";
                Reason::Overloaded.because(cause).retry_after(std::time::Duration::from_secs(1))
            })?;
        }
        self.bytes = bytes;
        Ok(())
    }

    pub fn absorb(&mut self, mut other: Self) {
        self.bytes += std::mem::take(&mut other.bytes);
    }

    /// Appends to a body that will be `most` bytes at most. Room is taken as bytes arrive, not as they
    /// are promised, so a client that stalls holds little.
    pub fn append(&mut self, body: &mut Vec<u8>, chunk: &[u8], most: usize) -> Result<(), Refusal> {
        self.make_room(body, chunk.len(), most)?;
        body.extend_from_slice(chunk);
        Ok(())
    }

    /// Makes room for at least `more` bytes in such a body.
    pub fn make_room(&mut self, body: &mut Vec<u8>, more: usize, most: usize) -> Result<(), Refusal> {
        let needed = body.len() + more;
        if needed > body.capacity() {
            let capacity = (body.capacity() * 4).min(most).max(needed);
            self.resize(self.bytes + capacity - body.capacity())?;
            body.reserve_exact(capacity - body.len());
        }
        Ok(())
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.bytes > 0 {
            self.budget.used.fetch_sub(self.bytes, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_bodies_leave_room_for_small_ones_and_for_answers() {
        let budget = Budget::default();
        let lease = || budget.lease(4 << 20);
        let mut upload = lease();
        upload.resize(3 << 20).unwrap();
        assert_eq!(lease().resize(SMALL + 1).unwrap_err().reason, Reason::Overloaded);
        lease().resize(SMALL).unwrap();
        lease().for_answer().resize(1 << 20).unwrap();
        drop(upload);
        assert_eq!(budget.used(), 0);
    }
}
