//! The policy format, key for key. The doc comments become the JSON Schema's descriptions.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{HttpUrl, Network};

/// An a2a-gateway policy. The files of a folder merge into one.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    /// The format version: 1.
    pub version: u32,
    /// The base of every URL in served cards. Default: the first listener.
    pub public_url: Option<HttpUrl>,
    /// Worker threads. Default: one for each core.
    pub workers: Option<usize>,
    pub listeners: Vec<Listener>,
    #[serde(default)]
    pub admin: Admin,
    #[serde(default)]
    pub store: Store,
    #[serde(default)]
    pub dedup: Dedup,
    #[serde(default)]
    pub tasks: Tasks,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub streams: Streams,
    #[serde(default)]
    pub cards: Cards,
    #[serde(default)]
    pub telemetry: Telemetry,
    #[serde(default)]
    pub shutdown: Shutdown,
    /// May be left out only when a listener has `client_ca`.
    #[serde(default)]
    pub auth: Auth,
    pub agents: BTreeMap<String, Agent>,
    /// The first match wins. Without one, the cards decide.
    #[serde(default)]
    pub routes: Vec<Route>,
    /// Takes the messages that name neither an agent nor a skill.
    pub default_agent: Option<String>,
    /// Absent: any authenticated caller may do anything. Present: deny unless allowed, and a deny wins.
    pub access: Option<Vec<AccessRule>>,
    pub authorizer: Option<Authorizer>,
    /// Every limit that matches a call applies.
    #[serde(default)]
    pub rate_limits: Vec<RateLimit>,
    #[serde(default)]
    pub routing: Routing,
    #[serde(default)]
    pub push: Push,
    /// The proxies whose `X-Forwarded-For` or PROXY header is believed, as addresses or networks.
    #[serde(default)]
    pub trusted_proxies: Vec<Network>,
    pub egress: Option<Egress>,
    #[serde(default)]
    pub dns: Dns,
    pub cors: Option<Cors>,
}

/// Declares a section whose keys are all optional, each beside its default.
macro_rules! section {
    ($(#[$about:meta])* $name:ident { $($(#[$doc:meta])* $key:ident: $kind:ty = $default:expr,)* }) => {
        $(#[$about])*
        #[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields, default)]
        pub struct $name { $($(#[$doc])* pub $key: $kind,)* }

        impl Default for $name {
            fn default() -> Self {
                Self { $($key: $default,)* }
            }
        }
    };
}

mod agents;
mod auth;
mod credentials;
mod network;
mod push;
mod rules;
mod serving;
mod store;

pub use self::{agents::*, auth::*, credentials::*, network::*, push::*, rules::*, serving::*, store::*};
