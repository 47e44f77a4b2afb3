//! Most ownerships have the same place as thousands of others, and share one copy of it.

use std::{cell::RefCell, hash::BuildHasher, sync::Arc};

use foldhash::fast::RandomState;

use crate::ledger::Place;

const SLOTS: usize = 4096;

/// The latest place for each slot. A complete set would need a lock, and grow with callers times skills.
struct Recent {
    hasher: RandomState,
    slots: Vec<Option<(u64, Arc<Place>)>>,
}

thread_local! {
    static RECENT: RefCell<Recent> =
        RefCell::new(Recent { hasher: RandomState::default(), slots: vec![None; SLOTS] });
}

/// An equal place that this thread has lately stored. Without one, later ownerships will share this one.
pub fn shared(place: &Arc<Place>) -> Option<Arc<Place>> {
    RECENT.with_borrow_mut(|Recent { hasher, slots }| {
        let hash = hasher.hash_one(place);
        match &mut slots[hash as usize % SLOTS] {
            Some((known, old)) if *known == hash && old == place => Some(old.clone()),
            slot => slot.replace((hash, place.clone())).and(None),
        }
    })
}

/// With the names that a caller can choose. The others are the policy's.
pub fn bytes(place: &Place) -> u16 {
    const COUNTS: usize = 2 * size_of::<usize>();
    let names =
        place.skill.iter().chain([&place.owner]).map(|name| (COUNTS + name.len()).next_multiple_of(16));
    u16::try_from(COUNTS + size_of::<Place>() + names.sum::<usize>()).unwrap_or(u16::MAX)
}
