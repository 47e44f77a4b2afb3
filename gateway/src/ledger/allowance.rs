//! What is left of each rate limit, counted here with governor unless the store counts for several nodes.

use std::{
    num::NonZeroU32,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use arc_swap::ArcSwap;
use governor::{DefaultKeyedRateLimiter, Quota, clock::Clock};

use crate::{
    base::refusal::{Reason, Refusal},
    policy::{Per, Rate},
};

/// Past this many keys in one limit, all share one allowance until idle keys have been dropped. Traces are
/// forgotten instead: nearly every call has a new one, and a loop soon fills its allowance again.
const MAX_KEYS: usize = 1 << 20;

pub struct Limit {
    pub name: String,
    pub rate: Rate,
    pub burst: NonZeroU32,
    /// The time in which one call is earned back.
    pub interval: Duration,
    pub per: Vec<Per>,
    quota: Quota,
    buckets: ArcSwap<DefaultKeyedRateLimiter<u128>>,
    is_crowded: AtomicBool,
}

/// One call's claim on one allowance.
pub struct Charge<'a> {
    pub limit: &'a Limit,
    /// A digest of the limit's name and the values that it counts by. The same on every node.
    pub key: u128,
}

impl Limit {
    pub fn new(name: &str, rate: Rate, burst: Option<u32>, per: Vec<Per>) -> Self {
        let burst = NonZeroU32::new(burst.unwrap_or(rate.count)).unwrap_or(NonZeroU32::MIN);
        // governor counts the time of a whole burst in 64 bits of nanoseconds.
        let interval = (rate.period / rate.count).min(Duration::from_nanos(u64::MAX / 4) / burst.get());
        let quota = Quota::with_period(interval).unwrap_or(Quota::per_second(NonZeroU32::MAX));
        let quota = quota.allow_burst(burst);
        let buckets = ArcSwap::from_pointee(DefaultKeyedRateLimiter::keyed(quota));
        Self {
            name: name.into(),
            rate,
            burst,
            interval,
            per,
            quota,
            buckets,
            is_crowded: AtomicBool::new(false),
        }
    }

    /// The error is how long to wait.
    pub fn take(&self, key: u128) -> Result<(), Duration> {
        let key = if self.is_crowded.load(Relaxed) { 0 } else { key };
        let buckets = self.buckets.load();
        buckets.check_key(&key).map_err(|denied| denied.wait_time_from(buckets.clock().now()))
    }

    pub fn drop_idle_keys(&self) {
        self.keep_within(MAX_KEYS);
    }

    fn keep_within(&self, most: usize) {
        let buckets = self.buckets.load();
        if !buckets.is_empty() {
            buckets.retain_recent();
            buckets.shrink_to_fit();
        }
        match buckets.len() > most {
            true if self.per.contains(&Per::Trace) => {
                self.buckets.store(Arc::new(DefaultKeyedRateLimiter::keyed(self.quota)));
            }
            is_crowded => self.is_crowded.store(is_crowded, Relaxed),
        }
    }
}

impl Charge<'_> {
    pub fn take_locally(&self) -> Result<(), Refusal> {
        self.limit.take(self.key).map_err(|wait| self.refusal(wait))
    }

    pub fn refusal(&self, wait: Duration) -> Refusal {
        Reason::RateLimited
            .because(format!("the rate limit `{}` is used up", self.limit.name))
            .retry_after(wait)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn idle_keys_are_dropped_and_busy_ones_kept() {
        let limit = |rate: &str| Limit::new("test", rate.parse().unwrap(), None, Vec::new());
        let (fast, slow) = (limit("1000000/s"), limit("1/h"));
        for key in 0..100 {
            fast.take(key).unwrap();
            slow.take(key).unwrap();
        }
        std::thread::sleep(Duration::from_millis(5));
        fast.drop_idle_keys();
        slow.drop_idle_keys();
        assert_eq!((fast.buckets.load().len(), slow.buckets.load().len()), (0, 100));
        assert!(slow.take(7).is_err());
    }
}

#[test]
fn many_traces_are_forgotten_and_lock_nobody_out() {
    let limit = Limit::new("loops", "1/1h".parse().unwrap(), None, vec![Per::Trace]);
    (1..=3).for_each(|trace| limit.take(trace).unwrap());
    limit.keep_within(2);
    assert!(limit.buckets.load().is_empty());
    assert_eq!([4, 5, 5].map(|trace| limit.take(trace).is_ok()), [true, true, false]);
}
