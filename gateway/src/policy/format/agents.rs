//! The agents behind the gateway.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    policy::{Credential, Endpoint, ExactUrl, FilePath, SchemaSource, Secret, Span, SpanOrOff},
    wire::Dialect,
};

section!(
    /// An agent behind the gateway.
    Agent {
        /// One URL for each replica: `http` or `https`, or else `grpc` or `grpcs`. Required.
        endpoints: Vec<Endpoint> = Vec::new(),
        /// Makes a replica of each address or SRV target of an endpoint's name.
        discover: Option<Discover> = None,
        /// Default: `a2a`, where the card says which versions and bindings the agent speaks.
        protocol: Protocol = Protocol::A2a,
        /// The bindings and versions that the agent speaks, whatever its card says. Default: those on its card.
        speaks: Vec<Speaks> = Vec::new(),
        /// The agent's skills. Given a list, its card cannot claim others.
        skills: Option<Vec<String>> = None,
        card: CardSource = CardSource::default(),
        /// For `https` and `grpcs` endpoints, and an `https` card.
        tls: AgentTls = AgentTls::default(),
        /// How long the agent may take to answer, or stay silent in a stream. Default: `10m`.
        timeout: Span = Span::seconds(600),
        /// Default: `5s`.
        connect_timeout: Span = Span::seconds(5),
        /// The agent itself runs a repeated message once, so a retry after a lost answer or an error may reach it.
        idempotent: bool = false,
        not_run: NotRun = NotRun::default(),
        /// The agent's earlier names, whose messages, tasks and contexts it takes over.
        formerly: Vec<String> = Vec::new(),
        /// Passes the client's `Authorization`, `X-API-Key`, cookies and signature headers on.
        forward_credentials: bool = false,
        /// Presented to the agent with every call.
        credential: Option<Credential> = None,
        /// A header in which the gateway gives each conversation a secret id, for a host that keeps sessions.
        session_header: Option<String> = None,
        /// Methods from outside A2A, and bus message types, that may pass. `*` at the end matches any rest.
        methods: Vec<String> = Vec::new(),
        /// Skills that are routed, but left out of public cards and `/skills`.
        hide_skills: Vec<String> = Vec::new(),
        /// For each skill, the JSON Schema of its parameters, or a file with it. It overrides the card's.
        parameters: BTreeMap<String, SchemaSource> = BTreeMap::new(),
        /// Calls running at once from this node, past which new messages get 503. Default: no cap.
        max_concurrent: Option<usize> = None,
        health: Health = Health::default(),
        tasks: AgentTasks = AgentTasks::default(),
        envelope: EnvelopeSigning = EnvelopeSigning::default(),
    }
);

impl Agent {
    pub fn is_grpc(&self) -> bool {
        self.endpoints.first().is_some_and(Endpoint::is_grpc)
    }

    pub fn uses_tls(&self) -> bool {
        self.endpoints.iter().any(Endpoint::is_tls)
            || self.card.url.as_ref().is_some_and(|url| url.scheme() == "https")
    }
}

section!(
    /// Further answers that this agent gives only before it has done anything. They free a message's id.
    NotRun {
        /// HTTP statuses, from 300 to 599. A gRPC status counts as its HTTP one, such as 503 for UNAVAILABLE.
        statuses: Vec<u16> = Vec::new(),
        /// JSON-RPC error codes.
        codes: Vec<i64> = Vec::new(),
    }
);

section!(
    /// How replicas are checked. Failed calls count too.
    Health {
        /// A path that must answer GET with 2xx. Default: a connection is enough.
        path: Option<String> = None,
        /// `off` leaves only failed calls to eject a replica. Default: `5s`.
        interval: SpanOrOff = SpanOrOff(Some(Span::seconds(5).0)),
        /// Failures in a row that eject a replica. Default: 3.
        failures: u32 = 3,
    }
);

section!(
    /// Who may reach the agent's tasks, and through which replica.
    AgentTasks {
        /// `false` lets every caller reach every task and context. Default: `true`.
        private: bool = true,
        /// Lets any caller reach tasks that the gateway has never seen, while migrating. Default: `false`.
        allow_unknown: bool = false,
        /// The replicas share a task store, so any can stand in for another. Default: `false`.
        shared: bool = false,
    }
);

section!(
    /// The envelopes that the gateway writes to this agent, or in its name, when it translates.
    EnvelopeSigning {
        key_id: Option<String> = None,
        secret: Option<Secret> = None,
        secret_file: Option<FilePath> = None,
        /// Default: the caller.
        sender: Option<String> = None,
        /// Default: the agent's name.
        receiver: Option<String> = None,
    }
);

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Protocol {
    A2a,
    /// Signed envelopes, and no card.
    Envelope,
    /// MCP-style or custom JSON-RPC and event-bus messages, and no card.
    Jsonrpc,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Discover {
    Dns,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
pub enum Speaks {
    #[serde(rename = "jsonrpc-1.0")]
    Jsonrpc1,
    /// Also 0.2.
    #[serde(rename = "jsonrpc-0.3")]
    Jsonrpc03,
    #[serde(rename = "jsonrpc-0.1")]
    Jsonrpc01,
    #[serde(rename = "rest-1.0")]
    Rest1,
    #[serde(rename = "rest-0.3")]
    Rest03,
    #[serde(rename = "grpc-1.0")]
    Grpc1,
    #[serde(rename = "grpc-0.3")]
    Grpc03,
}

impl Speaks {
    pub fn is_grpc(self) -> bool {
        matches!(self, Self::Grpc1 | Self::Grpc03)
    }

    pub fn dialect(self) -> Dialect {
        match self {
            Self::Jsonrpc1 | Self::Grpc1 => Dialect::Rpc1,
            Self::Jsonrpc03 => Dialect::Rpc03,
            Self::Jsonrpc01 => Dialect::Rpc01,
            Self::Rest1 => Dialect::Rest1,
            Self::Rest03 | Self::Grpc03 => Dialect::Rest03,
        }
    }
}

section!(
    /// How the agent's card is fetched.
    CardSource {
        /// Where the card is, which a gRPC agent needs. One that ends in `/` is the base of the well-known paths.
        url: Option<ExactUrl> = None,
        /// The card's path at the endpoint's origin. Default: the well-known paths.
        path: Option<String> = None,
        /// A file with the card, for an agent that serves none.
        file: Option<FilePath> = None,
        credential: Option<Credential> = None,
        /// Default: `60s`.
        refresh: Span = Span::seconds(60),
        /// A JWKS or a PEM public key. A card that none of its keys signed is refused.
        keys: Option<FilePath> = None,
    }
);

section!(
    /// TLS towards an agent.
    AgentTls {
        /// The PEM authorities to trust. Default: the system's.
        ca: Option<FilePath> = None,
        /// The gateway's client certificate.
        cert: Option<FilePath> = None,
        key: Option<FilePath> = None,
        /// The DNS name to send as SNI, which the agent's certificate must have. Default: the endpoint's host.
        server_name: Option<String> = None,
    }
);
