//! Where a call goes, whether it may, and how often. No I/O.

mod access;
mod expression;
mod matcher;
pub mod parameters;
mod rate;
pub mod route;
mod schema_cost;

use std::{net::IpAddr, sync::OnceLock};

use serde_json::Value;

pub use self::{
    access::{Access, Verdict},
    rate::{Charge, FailureLimit, RateLimits},
    route::Routes,
};
use crate::{
    budget::Lease,
    identity::{Caller, Certificate},
    policy::Limits,
    refusal::Refusal,
    wire::Call,
};
#[cfg(test)]
pub use rate::Limit;

/// Who asks for what.
pub struct Request<'a> {
    pub call: &'a Call,
    pub caller: &'a Caller,
    pub certificate: Option<&'a Certificate>,
    pub address: IpAddr,
    pub limits: &'a Limits,
    /// Parsed when a rule or a schema first asks.
    pub payloads: OnceLock<Result<Vec<Value>, Refusal>>,
    /// Counts those trees.
    pub lease: Option<Lease>,
}

/// A request, and where it would go.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub request: &'a Request<'a>,
    pub agent: &'a str,
    pub skill: Option<&'a str>,
}

impl Request<'_> {
    fn payloads(&self) -> Result<&[Value], Refusal> {
        let parsed = self.payloads.get_or_init(|| parameters::read(self.call, self.limits));
        parsed.as_deref().map_err(Clone::clone)
    }
}
