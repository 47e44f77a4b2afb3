//! End-to-end tests of the gateway: one module for each topic, in one binary so that it links once.

mod access;
mod access_conditions;
mod agent_connections;
mod agent_tls;
mod at_most_once;
mod at_most_once_memory;
mod at_most_once_streams;
mod audit;
mod bad_input;
mod bad_policy;
mod bent;
mod bodies;
mod card_trust;
mod cards_fetched;
mod cards_served;
mod catalog;
mod commands;
mod console_api;
mod credentials;
mod dialects;
mod envelopes;
mod explain;
mod first_minute;
mod grpc_agents;
mod grpc_clients;
mod health;
mod hostile_text;
mod http1;
mod jwt;
mod key_lifecycle;
mod layers;
mod limits;
mod memory_cap;
mod observability;
mod operations;
mod ownership;
mod parameters;
mod platform;
mod purchase;
mod push;
mod rate_limits;
mod reload;
mod replicas;
mod routing;
mod saved_policies;
mod second_reading;
mod shutdown;
mod sidecars;
mod signing_commands;
mod slow_clients;
mod specification;
mod store_disk;
mod store_redis;
mod streams;
mod task_listing;
mod task_settings;
mod tls;
mod tracing;
mod upgrade;

use e2e::{Client, Gateway, MockAgent, Policy, Version};

/// The usual stage: the agent `shop`, a gateway in front of it, and the caller `alice`.
async fn shop() -> (MockAgent, Gateway, Client) {
    shop_with(|policy| policy).await
}

async fn shop_with(adjust: impl FnOnce(Policy) -> Policy) -> (MockAgent, Gateway, Client) {
    stage(MockAgent::start("shop"), adjust).await
}

async fn shop_speaking(version: Version) -> (MockAgent, Gateway, Client) {
    stage(MockAgent::named("shop").version(version).start(), |policy| policy).await
}

async fn stage(agent: MockAgent, adjust: impl FnOnce(Policy) -> Policy) -> (MockAgent, Gateway, Client) {
    let gateway = adjust(Policy::of([&agent])).start().await;
    let alice = gateway.caller("alice");
    (agent, gateway, alice)
}

const TRACE_ID: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const TRACEPARENT: &str = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";

const HOOK: &str = "https://hooks.example.com/a2a";

fn allowing_push(policy: Policy) -> Policy {
    policy.add("push.allow", "https://hooks.example.com")
}

const TASK_NOT_FOUND: i64 = -32001;
