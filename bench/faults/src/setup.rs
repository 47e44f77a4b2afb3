//! What one storm of messages and faults is made of.

use std::fmt;
use std::path::PathBuf;

use crate::chaos::Fault::{self, *};
use crate::clients::Agent;

#[derive(Clone, PartialEq)]
pub enum Setup {
    Disk,
    /// One Redis, which syncs every write to its append-only file.
    AppendOnly,
    /// A master and two replicas that keep nothing on disk, and three Sentinels.
    Sentinel,
    /// As `AppendOnly`, with nodes that start as this binary and are upgraded one by one.
    Upgrade(PathBuf),
    Control(Flaw),
}

/// A setting that breaks a promise, so that the judge must object.
#[derive(Clone, Copy, PartialEq)]
pub enum Flaw {
    Unprotected,
    Trusts503,
    /// The same for a gRPC agent, where 503 stands for `UNAVAILABLE`.
    TrustsUnavailable,
    Unreplicated,
}

impl Setup {
    pub fn has(&self, flaw: Flaw) -> bool {
        *self == Self::Control(flaw)
    }

    /// Proxies, gRPC, counted ids, and retries that change URL and dialect. An old binary need not handle those,
    /// and a control with one fault must have no other way to fail.
    pub fn is_careless(&self) -> bool {
        matches!(self, Self::Disk | Self::AppendOnly | Self::Sentinel | Self::Control(Flaw::Unprotected))
    }

    /// In the order of their turns.
    pub fn agents(&self) -> &'static [Agent] {
        match self {
            _ if self.is_careless() => &[Agent::Counter, Agent::Merchant, Agent::Grpc, Agent::Merchant],
            Self::Control(Flaw::TrustsUnavailable) => &[Agent::Merchant, Agent::Grpc],
            _ => &[Agent::Merchant],
        }
    }

    pub fn nodes(&self) -> usize {
        match self {
            Self::Disk | Self::Control(Flaw::Unprotected | Flaw::Trusts503 | Flaw::TrustsUnavailable) => 1,
            _ => 3,
        }
    }

    /// The faults, each as often as it comes in one round.
    pub fn deck(&self) -> Vec<Fault> {
        let plain = [KillNode, KillNode, StopNode, KillMerchant, ResetClients, ResetMerchant, Reload];
        let careless = [KillBehindEnvoy, KillBehindNginx, ReuseIds, KillGrpc, KillGrpcBehindEnvoy, ResetGrpc];
        match self {
            Self::Disk => [&plain[..], &careless].concat(),
            Self::AppendOnly => [&plain[..], &careless, &[ResetRedis, KillRedis]].concat(),
            Self::Sentinel => [&plain[..], &careless, &[FailOver]].concat(),
            Self::Upgrade(_) => [&plain[..], &[ResetRedis, KillRedis]].concat(),
            Self::Control(Flaw::Unprotected) => vec![ReuseIds],
            Self::Control(Flaw::Trusts503) => vec![KillBehindEnvoy],
            Self::Control(Flaw::TrustsUnavailable) => vec![KillGrpcBehindEnvoy],
            Self::Control(Flaw::Unreplicated) => vec![FailOver],
        }
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Disk => "one node on disk",
            Self::AppendOnly => "three nodes on a Redis with an append-only file",
            Self::Sentinel => "three nodes on Redis with Sentinels and store.replicas: 1",
            Self::Upgrade(_) => "three nodes on Redis, upgraded one by one",
            Self::Control(Flaw::Unprotected) => "control: dedup.enabled and tasks.private are false",
            Self::Control(Flaw::Trusts503) => "control: not_run trusts every 503, behind Envoy",
            Self::Control(Flaw::TrustsUnavailable) => {
                "control: not_run trusts every UNAVAILABLE, behind Envoy"
            }
            Self::Control(Flaw::Unreplicated) => "control: a failover without store.replicas",
        })
    }
}
