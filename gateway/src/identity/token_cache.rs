//! Tokens that were already verified. Each thread keeps its own, so workers share no lock and no count.

use std::{cell::RefCell, hash::BuildHasher, ops::Range, sync::Arc};

use foldhash::HashMap;

use super::Caller;

/// The bytes of token text that one thread keeps. Their parsed claims take a few times as much.
const BUDGET: usize = 2 << 20;

#[derive(Clone)]
pub(super) struct Verified {
    pub caller: Arc<Caller>,
    /// Unix seconds, with the leeway included.
    pub life: Range<u64>,
    /// Which policy, issuer entry and set of keys vouched for the token.
    pub generation: u64,
    pub issuer: usize,
    pub keys_version: u64,
}

#[derive(Default)]
struct Cache {
    /// By a randomly seeded hash, so that a near guess is never compared byte by byte with a real token.
    tokens: HashMap<u64, (Box<[u8]>, Verified)>,
    bytes: usize,
}

thread_local! {
    static CACHE: RefCell<Cache> = RefCell::default();
}

pub(super) fn find(token: &[u8], still_holds: impl FnOnce(&Verified) -> bool) -> Option<Arc<Caller>> {
    CACHE.with_borrow(|Cache { tokens, .. }| {
        let (text, verified) = tokens.get(&tokens.hasher().hash_one(token))?;
        (**text == *token && still_holds(verified)).then(|| verified.caller.clone())
    })
}

pub(super) fn keep(token: &[u8], verified: Verified, still_holds: impl Fn(&Verified) -> bool) {
    CACHE.with_borrow_mut(|Cache { tokens, bytes }| {
        while *bytes > BUDGET {
            // Dropping half at once keeps the cost for each token constant.
            tokens.retain(|_, (_, verified)| still_holds(verified) && fastrand::bool());
            *bytes = tokens.values().map(|(text, _)| text.len()).sum();
        }
        let replaced = tokens.insert(tokens.hasher().hash_one(token), (token.into(), verified));
        *bytes = *bytes + token.len() - replaced.map_or(0, |(text, _)| text.len());
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cache_stays_within_its_budget_and_keeps_the_newest_token() {
        let verified =
            Verified { caller: Caller::named("a"), life: 0..1, generation: 0, issuer: 0, keys_version: 0 };
        for number in 0..3 * BUDGET / 4096 {
            let token = format!("{number:4096}");
            keep(token.as_bytes(), verified.clone(), |_| true);
            assert!(find(token.as_bytes(), |_| true).is_some());
            assert!(CACHE.with_borrow(|cache| cache.tokens.len()) <= BUDGET / 4096 + 1);
        }
    }
}
