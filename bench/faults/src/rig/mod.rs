//! The processes of one storm: gateway nodes, their store, and merchants with what stands in front of them.

mod log;
mod merchant;
mod node;
mod redis;
mod sentinel;
mod store;

use std::net::SocketAddr;

use anyhow::{Context, Result};
use e2e::{Policy, json};
use futures_util::future::try_join_all;

pub use self::log::{Entry, Life};
pub use self::merchant::{Merchant, Place};
use self::node::Node;
use self::store::Store;
use crate::clients::Agent;
use crate::setup::{Flaw, Setup};

pub struct Rig {
    pub nodes: Vec<Node>,
    pub store: Store,
    merchants: Vec<Merchant>,
    policy: Policy,
    reloads: u32,
}

impl Rig {
    pub async fn start(setup: &Setup) -> Result<Self> {
        use Place::*;
        let places = match setup {
            _ if setup.is_careless() => vec![
                Direct,
                Relayed,
                Envoy,
                Nginx,
                Counter(0),
                Counter(1),
                GrpcDirect,
                GrpcRelayed,
                GrpcEnvoy,
            ],
            Setup::Control(Flaw::Trusts503) => vec![Direct, Envoy],
            Setup::Control(Flaw::TrustsUnavailable) => vec![Direct, GrpcDirect, GrpcEnvoy],
            _ => vec![Direct, Relayed],
        };
        let merchants = try_join_all(places.into_iter().map(Merchant::start)).await?;
        let store = Store::start(setup).await?;
        let policy = policy(setup, &merchants).set("store", store.section(setup));
        let path = policy.write();

        let old_binary = if let Setup::Upgrade(path) = setup { Some(path) } else { None };
        let mut nodes: Vec<_> = (0..setup.nodes()).map(|_| Node::new(&path, old_binary.cloned())).collect();
        try_join_all(nodes.iter_mut().map(Node::start)).await?;
        Ok(Self { nodes, store, merchants, policy, reloads: 0 })
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.nodes.iter().map(Node::address).collect()
    }

    pub fn merchant(&mut self, place: Place) -> Result<&mut Merchant> {
        let found = self.merchants.iter_mut().find(|merchant| merchant.place == place);
        found.with_context(|| format!("there is no merchant at {place:?}"))
    }

    /// Changes the agents' settings and the rate limits, and waits until every node has the new policy.
    pub async fn reload(&mut self) -> Result<()> {
        self.reloads += 1;
        let limit =
            json!({"name": "roomy", "per": ["caller"], "rate": format!("{}/s", 500_000 + self.reloads)});
        self.policy = (self.policy.clone())
            .set("agents.merchant.timeout", format!("{}s", 60 + self.reloads))
            .set("rate_limits", json!([limit]));
        if self.merchants.iter().any(|merchant| merchant.place.agent() == Agent::Grpc) {
            self.policy = self.policy.clone().set("agents.grpc.timeout", format!("{}s", 60 + self.reloads));
        }
        let before: Vec<_> = self.nodes.iter().map(Node::reloads).collect();
        self.policy.write();
        try_join_all(self.nodes.iter().zip(before).map(|(node, before)| node.reload(before))).await.map(drop)
    }

    /// Every process that any merchant has been.
    pub fn lives(&self) -> Vec<Life> {
        self.merchants.iter().flat_map(|merchant| merchant.lives.clone()).collect()
    }
}

fn policy(setup: &Setup, merchants: &[Merchant]) -> Policy {
    let is_protected = !setup.has(Flaw::Unprotected);
    let mut policy = Policy::default()
        .set("listeners.0.address", "${LISTEN}")
        .set("admin.address", "${ADMIN}")
        .set("telemetry.access_log", false)
        .set("default_agent", Agent::Merchant.name())
        .set("dedup", json!({"enabled": is_protected, "window": "1d"}));
    for merchant in merchants {
        let agent = merchant.place.agent();
        let key = |name| format!("agents.{}.{name}", agent.name());
        policy = (policy.add(&key("endpoints"), merchant.endpoint()))
            .set(&key("skills"), json!([agent.skill()]))
            .set(&key("tasks.private"), is_protected)
            // An ejected replica is soon back, to meet the next fault.
            .set(&key("health.interval"), "1s");
        if merchant.place == Place::GrpcDirect {
            policy = policy.set(&key("card.url"), format!("http://{}/", merchant.address()));
        }
    }
    if setup.has(Flaw::Trusts503) {
        policy = policy.set("agents.merchant.not_run.statuses", json!([503]));
    }
    if setup.has(Flaw::TrustsUnavailable) {
        policy = policy.set("agents.grpc.not_run.statuses", json!([503]));
    }
    policy
}
