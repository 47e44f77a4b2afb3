//! Where a call goes, whether it may, and how often. No I/O.

mod access;
mod expression;
mod matcher;
pub mod parameters;
mod rate;
pub mod route;

use std::{net::IpAddr, sync::OnceLock};

use serde_json::Value;

pub use self::{
    access::{Access, Verdict},
    matcher::NameSet,
    rate::{Charges, FailureLimit, RateLimits},
    route::Routes,
};
use crate::{
    base::{budget::Lease, refusal::Refusal},
    identity::{Caller, Certificate},
    policy::Limits,
    telemetry::Trace,
    wire::Call,
};

/// Who asks for what.
pub struct Input<'a> {
    pub call: &'a Call,
    pub caller: &'a Caller,
    pub certificate: Option<&'a Certificate>,
    pub address: IpAddr,
    pub trace: Option<Trace>,
    pub limits: &'a Limits,
    /// Parsed when a rule or a schema first asks.
    pub payloads: OnceLock<Result<Vec<Value>, Refusal>>,
    /// Counts those trees.
    pub lease: Option<Lease>,
}

/// A request, and where it would go.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub input: &'a Input<'a>,
    pub agent: &'a str,
    pub skill: Option<&'a str>,
}

impl Input<'_> {
    fn payloads(&self) -> Result<&[Value], Refusal> {
        let parsed = self.payloads.get_or_init(|| parameters::read(self.call, self.limits));
        parsed.as_deref().map_err(Clone::clone)
    }
}
