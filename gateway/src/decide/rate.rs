//! Rate limits, counted here with governor or, for several nodes, in the store.

use std::{
    net::{IpAddr, Ipv6Addr},
    num::NonZeroU32,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use governor::{DefaultKeyedRateLimiter, Quota, clock::Clock};
use smallvec::SmallVec;

use super::{
    Facts,
    matcher::{Matcher, Rules},
};
use crate::{
    digest::digest,
    policy::{Loaded, Per, Problem, Rate},
    refusal::{Reason, Refusal},
};

/// Past this many keys in one limit, all share one allowance until idle keys have been dropped.
const MAX_KEYS: usize = 1 << 20;

pub struct RateLimits(Rules<Arc<Limit>>);

pub struct Limit {
    pub name: String,
    pub rate: Rate,
    pub burst: NonZeroU32,
    /// The time in which one call is earned back.
    pub interval: Duration,
    per: Vec<Per>,
    buckets: DefaultKeyedRateLimiter<u128>,
    is_crowded: AtomicBool,
}

/// One call's claim on one allowance.
pub struct Charge<'a> {
    pub limit: &'a Limit,
    /// A digest of the limit's name and the values that it counts by. The same on every node.
    pub key: u128,
}

pub type Charges<'a> = SmallVec<[Charge<'a>; 2]>;

impl RateLimits {
    /// A limit that has not changed keeps its counts.
    pub fn new(loaded: &Loaded, previous: Option<&Self>) -> Result<Self, Problem> {
        let old: foldhash::HashMap<_, _> =
            previous.iter().flat_map(|old| old.0.all()).map(|limit| (&limit.name, limit)).collect();
        let compiled = loaded.policy.rate_limits.iter().enumerate().map(|(index, rule)| {
            let matcher = Matcher::new(&rule.conditions(), false)
                .map_err(|error| loaded.problem(&format!("rate_limits.{index}.when"), error))?;
            let new = Limit::new(&rule.name, rule.rate, rule.burst, rule.per.clone());
            let same = old
                .get(&rule.name)
                .filter(|old| (old.rate, old.burst, &old.per) == (new.rate, new.burst, &new.per));
            Ok((matcher, same.map_or_else(|| Arc::new(new), |old| Arc::clone(old))))
        });
        Ok(Self(Rules::new(compiled.collect::<Result<_, Problem>>()?)))
    }

    /// The narrowest come first, so that a caller over its own limit uses up nobody else's.
    /// A `when` that cannot be evaluated counts as true.
    pub fn charges(&self, facts: Facts<'_>) -> Charges<'_> {
        let matching = self.0.candidates(facts).filter(|(matcher, _)| matcher.matches(facts).unwrap_or(true));
        let mut charges: Charges<'_> = matching.map(|(_, limit)| limit.charge(facts)).collect();
        charges.sort_by_key(|Charge { limit, .. }| {
            (!limit.per.iter().any(|per| matches!(per, Per::Caller | Per::Ip)), limit.per.is_empty())
        });
        charges
    }

    pub fn drop_idle_keys(&self) {
        self.0.all().for_each(|limit| limit.drop_idle_keys());
    }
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

    fn charge(&self, Facts { request, agent, skill }: Facts<'_>) -> Charge<'_> {
        let address = self.per.contains(&Per::Ip).then(|| network_of(request.address).to_string());
        let values = self.per.iter().map(|per| match per {
            Per::Caller => &request.caller.name,
            Per::Agent => agent,
            Per::Skill => skill.unwrap_or_default(),
            Per::Ip => address.as_deref().unwrap_or_default(),
        });
        let parts: SmallVec<[&str; 5]> = [self.name.as_str()].into_iter().chain(values).collect();
        Charge { limit: self, key: u128::from_le_bytes(digest(&parts)) }
    }

    /// The error is how long to wait.
    fn take(&self, key: u128) -> Result<(), Duration> {
        let key = if self.is_crowded.load(Relaxed) { 0 } else { key };
        self.buckets.check_key(&key).map_err(|denied| denied.wait_time_from(self.buckets.clock().now()))
    }

    fn drop_idle_keys(&self) {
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

/// Failed authentications for each address.
pub struct FailureLimit(Limit);

impl FailureLimit {
    pub fn new(rate: Rate, previous: Option<&Arc<Self>>) -> Arc<Self> {
        let same = previous.filter(|old| old.0.rate == rate).cloned();
        same.unwrap_or_else(|| Arc::new(Self(Limit::new("auth_failures", rate, None, Vec::new()))))
    }

    /// Counts a failure. Past the limit the client is not told what was wrong. Good credentials still pass,
    /// or one bad client would lock out all who share its address.
    pub fn count(&self, address: IpAddr, failure: Refusal) -> Refusal {
        let key = match network_of(address) {
            IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
            IpAddr::V6(address) => address.to_bits(),
        };
        let cause = "too many failed authentications from this address (limits.auth_failures)";
        self.0
            .take(key)
            .map_or_else(|wait| Reason::TooManyFailures.because(cause).retry_after(wait), |()| failure)
    }

    pub fn drop_idle_keys(&self) {
        self.0.drop_idle_keys();
    }
}

/// One IPv6 subscriber has a whole /64.
fn network_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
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

    #[test]
    fn an_ipv6_subscriber_counts_once() {
        let network = |address: &str| network_of(address.parse().unwrap());
        assert_eq!(network("2001:db8:0:1::1"), network("2001:db8:0:1:ffff::2"));
        assert_ne!(network("2001:db8:0:1::1"), network("2001:db8:0:2::1"));
    }
}
