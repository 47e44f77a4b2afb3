//! The harness of the end-to-end tests. It knows the gateway only as a program on loopback.
//!
//! Helpers panic when something is wrong, since their only callers are tests.

mod call;
mod client;
mod gateway;
mod json;
mod jwt;
mod metrics;
mod mock;
mod pki;
mod policy;
mod process;
mod redis;
mod relay;
mod sidecar;
mod signing;
mod wait;

pub use call::{Call, State, Version};
pub use client::{Answer, Client, Events, GrpcAnswer, GrpcClient, RawClient, messages};
pub use gateway::Gateway;
pub use json::{text, with};
pub use jwt::{Algorithm, JwtIssuer, JwtKey};
pub use metrics::Metrics;
pub use mock::{AgentSpec, Collector, Feed, Gate, MockAgent, MockServer, Port, Received, Reply, Span};
pub use mock::{GrpcAgent, Http2Server, Step};
pub use pki::{Authority, Identity};
pub use policy::{Policy, api_key};
pub use process::{Folder, Outcome, Process, Signal};
pub use redis::{Redis, RedisProxy};
pub use relay::Relay;
pub use serde_json::{Value, json};
pub use sidecar::{Envoy, Nginx, Sidecar};
pub use signing::{Envelope, HmacKey, now};
pub use wait::{eventually, stays_pending, until, within_deadline};
