//! Listeners, limits and the other settings of the whole gateway.

use std::net::SocketAddr;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    policy::{Credential, ExactUrl, FilePath, HttpUrl, Rate, Secret, Size, Span, SpanOrOff},
    wire::decode,
};

#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Listener {
    /// IP address and port, such as `0.0.0.0:8443`.
    #[serde(deserialize_with = "crate::policy::values::address")]
    pub address: SocketAddr,
    /// Without it the listener speaks plain HTTP.
    pub tls: Option<ListenerTls>,
    /// Connections from `trusted_proxies` start with a PROXY header, of version 1 or 2. Default: `false`.
    #[serde(default)]
    pub proxy_protocol: bool,
}

impl Listener {
    pub fn needs_certificate(&self) -> bool {
        self.tls
            .as_ref()
            .is_some_and(|tls| tls.client_ca.is_some() && tls.client_auth != Some(ClientAuth::Optional))
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ListenerTls {
    /// The PEM certificate chain, leaf first.
    pub cert: FilePath,
    /// The PEM private key.
    pub key: FilePath,
    /// The PEM authorities that issue client certificates. Turns mTLS on.
    pub client_ca: Option<FilePath>,
    /// Default: `required`, once `client_ca` is set.
    pub client_auth: Option<ClientAuth>,
    /// Revocation lists for client certificates, in PEM.
    pub crl: Option<FilePath>,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ClientAuth {
    Required,
    Optional,
}

section!(
    /// The port for metrics and probes.
    Admin {
        /// Default: `127.0.0.1:9464`.
        #[serde(deserialize_with = "crate::policy::values::address")]
        address: SocketAddr = SocketAddr::from(([127, 0, 0, 1], 9464)),
        /// A bearer token for `/metrics` and the console's API.
        token: Option<Secret> = None,
        token_file: Option<FilePath> = None,
    }
);

section!(
    /// Hard limits. A request past one gets a refusal that names it.
    Limits {
        /// A request body. Default: `16MiB`.
        max_body: Size = Size::mebibytes(16),
        /// JSON nesting, 100 at most. Default: 64.
        max_depth: usize = 64,
        /// Keys and values in a request body. Default: 1000000.
        max_values: usize = 1_000_000,
        /// Calls in a JSON-RPC batch. Default: 100.
        max_batch: usize = 100,
        /// Calls of one batch that run at once. Default: 8.
        batch_parallel: usize = 8,
        /// Failed authentications from one address, past which its failures get 429. Default: `600/min`.
        auth_failures: Rate = Rate { count: 600, period: Span::seconds(60).0 },
        /// The request line and all headers. Default: `32KiB`.
        max_header: Size = Size(32 << 10),
        /// Bytes in a message, task, context or JSON-RPC id, or in a name. Default: 256.
        max_id: usize = 256,
        /// An agent's answer. Default: `64MiB`.
        max_answer: Size = Size::mebibytes(64),
        /// One event of an agent's stream. Default: `16MiB`.
        max_event: Size = Size::mebibytes(16),
        /// An agent's card. Default: `1MiB`.
        max_card: Size = Size::mebibytes(1),
        /// All bodies held at once on this node. Default: `256MiB`.
        body_memory: Size = Size::mebibytes(256),
        /// Open client connections on this node. More are closed at once. Default: 50000.
        max_connections: usize = 50_000,
        /// Open streams of one caller on this node. Default: 10000.
        streams_per_caller: usize = 10_000,
        /// Time for the TLS handshake, and for a request's headers. Default: `10s`.
        header_timeout: Span = Span::seconds(10),
        /// Time to send a body. Default: `60s`.
        body_timeout: Span = Span::seconds(60),
        /// Time for a client to read an answer or an event. Default: `60s`.
        write_timeout: Span = Span::seconds(60),
        /// How long a connection may idle between requests. Default: `75s`.
        idle_timeout: Span = Span::seconds(75),
    }
);

section!(
    /// Server-sent events.
    Streams {
        /// A comment is sent after this much silence, or never with `off`. Default: `15s`.
        keepalive: SpanOrOff = SpanOrOff(Some(Span::seconds(15).0)),
    }
);

section!(
    /// The cards that the gateway serves.
    Cards {
        /// The name on the card for all agents. Default: `a2a-gateway`, or the only agent's name.
        name: Option<String> = None,
        description: Option<String> = None,
        /// `false` shows cards to authenticated callers only. Default: `true`.
        public: bool = true,
        /// The bindings that served cards list. Calls are taken on all of them regardless. Default: all three.
        bindings: Vec<CardBinding> = vec![CardBinding::Jsonrpc, CardBinding::Rest, CardBinding::Grpc],
        /// A PEM private key (P-256, Ed25519 or RSA) that signs served cards.
        signing_key: Option<FilePath> = None,
        /// Default: the key's thumbprint.
        signing_key_id: Option<String> = None,
    }
);

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum CardBinding {
    Jsonrpc,
    Rest,
    Grpc,
}

section!(
    /// Logs and traces.
    Telemetry {
        /// A line for each request on standard output, in JSON unless that is a terminal. Default: `true`.
        access_log: bool = true,
        /// An OTLP/HTTP collector. `/v1/traces` is added to a URL that has no path.
        otlp_endpoint: Option<HttpUrl> = None,
        /// The share of new traces that is exported. A caller's own choice is followed. Default: 1.
        sample_ratio: f64 = 1.0,
        audit: Option<Audit> = None,
    }
);

section!(
    /// A CloudEvent for each call and each change of a task's state.
    Audit {
        /// Events are appended here, one a line.
        file: Option<FilePath> = None,
        /// Events are posted here in batches.
        url: Option<ExactUrl> = None,
        credential: Option<Credential> = None,
    }
);

section!(
    /// What happens on SIGTERM.
    Shutdown {
        /// How long running calls may take to finish. Default: `25s`.
        grace: Span = Span::seconds(25),
        /// How long to go on accepting once readiness fails, for a load balancer to notice. Default: `0s`.
        delay: Span = Span::seconds(0),
    }
);

impl Limits {
    pub fn decoding(&self) -> decode::Limits {
        let Self { max_depth, max_values, max_batch, max_id, .. } = *self;
        decode::Limits { max_body: self.max_body.0, max_depth, max_values, max_batch, max_id }
    }
}
