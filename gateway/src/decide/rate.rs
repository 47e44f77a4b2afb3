//! Which rate limits a call counts against.

use std::{
    net::{IpAddr, Ipv6Addr},
    sync::Arc,
};

use smallvec::SmallVec;

use super::{
    Facts,
    matcher::{Matcher, Rules},
};
use crate::{
    base::{
        digest::digest,
        refusal::{Reason, Refusal},
    },
    ledger::{Charge, Limit},
    policy::{Loaded, Per, Problem, Rate},
    telemetry::Trace,
};

pub struct RateLimits(Rules<Arc<Limit>>);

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
        let mut charges: Charges<'_> = matching.map(|(_, limit)| charge(limit, facts)).collect();
        charges.sort_by_key(|Charge { limit, .. }| {
            (
                !limit.per.iter().any(|per| matches!(per, Per::Caller | Per::Ip | Per::Trace)),
                limit.per.is_empty(),
            )
        });
        charges
    }

    pub fn drop_idle_keys(&self) {
        self.0.all().for_each(|limit| limit.drop_idle_keys());
    }
}

fn charge<'a>(limit: &'a Limit, Facts { input, agent, skill }: Facts<'_>) -> Charge<'a> {
    let address = limit.per.contains(&Per::Ip).then(|| network_of(input.address).to_string());
    let trace = limit.per.contains(&Per::Trace).then(|| input.trace.as_ref().map(Trace::id)).flatten();
    let values = limit.per.iter().map(|per| match per {
        Per::Caller => &input.caller.name,
        Per::Agent => agent,
        Per::Skill => skill.unwrap_or_default(),
        Per::Trace => trace.as_deref().unwrap_or_default(),
        Per::Ip => address.as_deref().unwrap_or_default(),
    });
    let parts: SmallVec<[&str; 5]> = [limit.name.as_str()].into_iter().chain(values).collect();
    Charge { limit, key: u128::from_le_bytes(digest(&parts)) }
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
    fn an_ipv6_subscriber_counts_once() {
        let network = |address: &str| network_of(address.parse().unwrap());
        assert_eq!(network("2001:db8:0:1::1"), network("2001:db8:0:1:ffff::2"));
        assert_ne!(network("2001:db8:0:1::1"), network("2001:db8:0:2::1"));
    }
}
