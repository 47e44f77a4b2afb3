//! A Bloom filter of a generation's keys. Most keys are new, and fjall's memtables have no filter to say so.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::format::Key;

/// Once it is crowded it rules out less, and reads go to the database. The key's lock orders its uses.
pub struct Filter(Box<[AtomicU64]>);

impl Filter {
    pub fn new(bytes: u64) -> Self {
        Self((0..bytes.div_ceil(8).max(1)).map(|_| AtomicU64::new(0)).collect())
    }

    pub fn add(&self, key: &Key) {
        let (word, bits) = self.place_of(key);
        word.fetch_or(bits, Relaxed);
    }

    pub fn may_have(&self, key: &Key) -> bool {
        let (word, bits) = self.place_of(key);
        word.load(Relaxed) & bits == bits
    }

    pub fn bytes(&self) -> u64 {
        size_of_val(&*self.0) as u64
    }

    /// A key is a digest, so its bytes serve as hashes.
    fn place_of(&self, key: &Key) -> (&AtomicU64, u64) {
        let position = u32::from_le_bytes([key[1], key[2], key[3], key[4]]) as usize % self.0.len();
        (&self.0[position], key[5..10].iter().fold(0, |bits, byte| bits | 1 << (byte % 64)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ledger::{Held, disk::format::holding_key};

    #[test]
    fn it_has_every_key_that_was_added_and_few_others() {
        let (filter, key) = (Filter::new(20_000), |number: u32| holding_key(Held::Task, &number.to_string()));
        (0..10_000).for_each(|number| filter.add(&key(number)));
        assert!((0..10_000).all(|number| filter.may_have(&key(number))));
        assert!((10_000..20_000).filter(|&number| filter.may_have(&key(number))).count() < 200);
    }
}
