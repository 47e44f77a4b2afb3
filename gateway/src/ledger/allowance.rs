//! What is left of each rate limit, counted here with governor unless the store counts for several nodes.

use std::{
    num::NonZeroU32,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use governor::{DefaultKeyedRateLimiter, Quota, clock::Clock};

use crate::{
    base::refusal::{Reason, Refusal},
    policy::{Per, Rate},
};

/// Past this many keys in one limit, all share one allowance until idle keys have been dropped.
const MAX_KEYS: usize = 1 << 20;

pub struct Limit {
    pub name: String,
    pub rate: Rate,
    pub burst: NonZeroU32,
    /// The time in which one call is earned back.
    pub interval: Duration,
    pub per: Vec<Per>,
    buckets: DefaultKeyedRateLimiter<u128>,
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
        let buckets = DefaultKeyedRateLimiter::keyed(quota.allow_burst(burst));
        Self { name: name.into(), rate, burst, interval, per, buckets, is_crowded: AtomicBool::new(false) }
    }

    /// The error is how long to wait.
    pub fn take(&self, key: u128) -> Result<(), Duration> {
        let key = if self.is_crowded.load(Relaxed) { 0 } else { key };
        self.buckets.check_key(&key).map_err(|denied| denied.wait_time_from(self.buckets.clock().now()))
    }

    pub fn drop_idle_keys(&self) {
        if !self.buckets.is_empty() {
            self.buckets.retain_recent();
            self.buckets.shrink_to_fit();
        }
        self.is_crowded.store(self.buckets.len() > MAX_KEYS, Relaxed);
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
        assert_eq!((fast.buckets.len(), slow.buckets.len()), (0, 100));
        assert!(slow.take(7).is_err());
    }
}
