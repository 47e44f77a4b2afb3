//! Values from a provider that run out. Each is fetched once however many wait, and renewed while it is in use.

use std::{sync::Arc, time::Duration};

use arc_swap::ArcSwapOption;
use moka::{policy::EvictionPolicy, sync::Cache};
use sha2::{Digest, Sha256};
use tokio::{
    sync::{Mutex, OwnedMutexGuard},
    time::Instant,
};

use crate::base::refusal::{Reason, Refusal};

const MOST_KEPT: u64 = 20_000;
const LONGEST_IDLE: Duration = Duration::from_secs(3600);
/// The least time between two fetches that failures cause.
pub const PAUSE: Duration = Duration::from_secs(1);

/// A value or the reason for none, and how long that holds.
pub type Fetch<T> = (Result<T, Refusal>, Duration);

#[derive(Clone)]
pub struct Renewing<T>(Cache<[u8; 32], Arc<Slot<T>>>);

struct Slot<T> {
    last: ArcSwapOption<Fetched<T>>,
    /// Held during a fetch.
    turn: Arc<Mutex<()>>,
    discarded: parking_lot::Mutex<Option<Instant>>,
}

#[derive(Clone)]
struct Fetched<T> {
    value: Result<T, Refusal>,
    arrived: Instant,
    renew: Instant,
    expires: Instant,
}

impl<T: Clone + PartialEq + Send + Sync + 'static> Renewing<T> {
    pub fn new() -> Self {
        let cache = Cache::builder().max_capacity(MOST_KEPT).eviction_policy(EvictionPolicy::lru());
        Self(cache.time_to_idle(LONGEST_IDLE).build())
    }

    pub async fn get<F>(&self, key: &[u8], fetch: impl FnOnce() -> F) -> Result<T, Refusal>
    where
        F: Future<Output = Fetch<T>> + Send + 'static,
    {
        let (slot, asked) = (self.slot(key), Instant::now());
        if let Some(last) = slot.last.load_full().filter(|last| asked < last.expires) {
            if let Some(turn) =
                (asked >= last.renew).then(|| slot.turn.clone().try_lock_owned().ok()).flatten()
            {
                tokio::spawn(slot.fill(fetch(), turn));
            }
            return last.value.clone();
        }
        let turn = slot.turn.clone().lock_owned().await;
        if let Some(last) = slot.last.load_full().filter(|last| last.arrived >= asked || asked < last.expires)
        {
            return last.value.clone();
        }
        // In a task of its own, so that a client that hangs up takes it from nobody.
        let filled = tokio::spawn(slot.fill(fetch(), turn)).await;
        filled.unwrap_or_else(|_| Err(Reason::Overloaded.because("the gateway is shutting down")))
    }

    /// Has a value replaced that turned out bad, unless its forerunner has just been too.
    pub fn discard(&self, key: &[u8], bad: &T) {
        let slot = self.slot(key);
        let mut discarded = slot.discarded.lock();
        let is_current = slot.last.load().as_ref().is_some_and(|last| last.value.as_ref().ok() == Some(bad));
        if is_current && discarded.is_none_or(|at| at.elapsed() >= PAUSE) {
            slot.last.store(None);
            *discarded = Some(Instant::now());
        }
    }

    /// By a digest, since a key may be a token.
    fn slot(&self, key: &[u8]) -> Arc<Slot<T>> {
        let empty = || Slot { last: ArcSwapOption::empty(), turn: Arc::default(), discarded: None.into() };
        self.0.get_with(Sha256::digest(key).into(), || Arc::new(empty()))
    }
}

impl<T: Clone> Slot<T> {
    async fn fill(
        self: Arc<Self>,
        fetch: impl Future<Output = Fetch<T>>,
        _turn: OwnedMutexGuard<()>,
    ) -> Result<T, Refusal> {
        let started = Instant::now();
        let ((value, life), arrived) = (fetch.await, Instant::now());
        let still_good = self.last.load_full().filter(|old| old.value.is_ok() && arrived < old.expires);
        let next = match (&value, still_good) {
            (Ok(_), _) => Fetched { value, arrived, renew: started + life / 4 * 3, expires: started + life },
            (Err(outage), Some(old)) if outage.reason.status() >= 500 => {
                Fetched { renew: arrived + PAUSE, ..(*old).clone() }
            }
            (Err(_), _) => Fetched { value, arrived, renew: arrived + life, expires: arrived + life },
        };
        let value = next.value.clone();
        self.last.store(Some(Arc::new(next)));
        value
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

    use tokio::time::sleep;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_value_is_fetched_once_renewed_early_and_outlasts_an_outage() {
        let (cache, fetches) = (Renewing::new(), &AtomicU32::new(0));
        let get = async || {
            let fetch = || {
                let count = fetches.fetch_add(1, Relaxed) + 1;
                async move {
                    sleep(Duration::from_secs(1)).await;
                    (
                        Some(count).filter(|count| *count < 3).ok_or(Reason::Overloaded.because("")),
                        Duration::from_secs(100),
                    )
                }
            };
            cache.get(b"key", fetch).await.ok()
        };
        assert_eq!(tokio::join!(get(), get(), get()), (Some(1), Some(1), Some(1)));
        for (wait, value, count) in [
            (70, Some(1), 1),
            (10, Some(1), 2),
            (2, Some(2), 2),
            (80, Some(2), 3),
            (1, Some(2), 3),
            (30, None, 4),
        ] {
            sleep(Duration::from_secs(wait)).await;
            assert_eq!((get().await, fetches.load(Relaxed)), (value, count), "after {wait}");
        }
    }
}
