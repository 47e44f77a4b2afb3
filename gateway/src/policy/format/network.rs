//! The network around the gateway: forward proxies, name servers and browsers.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::policy::{HostPattern, NameServer, OriginPattern, ProxyUrl, Span};

/// A forward proxy for the connections that the gateway opens, except those to Redis.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Egress {
    pub proxy: ProxyUrl,
    /// Hosts that are dialled directly: names, suffixes such as `.internal`, addresses or networks.
    #[serde(default)]
    pub except: Vec<HostPattern>,
}

section!(
    /// How names are looked up.
    Dns {
        /// Default: the system's.
        servers: Vec<NameServer> = Vec::new(),
        /// How often the replicas of an agent with `discover` are looked up. Default: `5s`.
        refresh: Span = Span::seconds(5),
    }
);

/// Lets web pages call the gateway.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Cors {
    pub origins: Vec<OriginPattern>,
    /// Lets those pages use the browser's client certificate and cookies. Default: `false`.
    #[serde(default)]
    pub credentials: bool,
}
