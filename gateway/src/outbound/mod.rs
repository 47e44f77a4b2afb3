//! The ways out: one call to one replica, and what became of it.

mod authorizer;
mod body;
mod grpc;
mod headers;
mod http;
mod outcome;
mod redirect;
mod response;

use std::{net::IpAddr, sync::Arc};

pub use self::{
    authorizer::Authorizer,
    headers::presents_alone,
    http::tend_idle_connections,
    response::{AgentResponse, CUT, broken, timed_out, unreadable},
};
use crate::{
    base::{
        budget::{Budget, Lease},
        refusal::Refusal,
    },
    directory::{Agent, Busy, ReplicaRef},
    policy::Limits,
    telemetry::Trace,
    wire::{Dialect, Operation, call::Container, headers::Headers, translate::Outbound},
};

/// A call in the agent's dialect.
pub struct Message {
    pub dialect: Dialect,
    pub operation: Operation,
    /// The path is the part below the agent's base.
    pub outbound: Outbound,
    pub is_verbatim: bool,
    /// Counts a translated body.
    pub _lease: Option<Lease>,
}

/// What the agent is told besides the call.
pub struct Metadata<'a> {
    pub caller: &'a str,
    pub skill: Option<&'a str>,
    pub address: IpAddr,
    pub trace: &'a Trace,
    /// The client's, of which some pass.
    pub headers: &'a Headers<'a>,
    /// The client's.
    pub dialect: Dialect,
    pub container: Container<'a>,
    /// In place of a fixed credential.
    pub token: Option<Arc<str>>,
    /// For the agent's `session_header`.
    pub session: Option<Arc<str>>,
    /// The client's `Mcp-Session-Id` is its own at this agent.
    pub has_mcp_session: bool,
}

/// Where a call goes, and what its answer may take.
pub struct Target<'a> {
    pub agent: &'a Arc<Agent>,
    pub replica: ReplicaRef<'a>,
    pub busy: Busy<'a>,
    pub limits: &'a Limits,
    pub memory: &'a Budget,
}

/// What became of an attempt. Each transport derives it from its own evidence, and only the pipeline acts on it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Outcome {
    /// The agent's own answer, be it an error.
    Answered,
    NotRun {
        /// The refusal is about this replica at this moment, and not about the call.
        try_another: bool,
    },
    Unknown,
}

/// Why an attempt has no response.
pub enum Failure {
    /// The agent provably never had the whole request, or never began on it.
    NotSent(String),
    Broken(String),
    TimedOut,
    /// The request cannot be written for this agent.
    Unsendable(Refusal),
    /// The replica is well, and what it sent is of no use. The call may have run.
    Unusable(Refusal),
}

/// Returns once the answer has begun.
pub async fn send<'a>(
    Target { agent, replica: held, busy, limits, memory }: Target<'a>,
    message: &Message,
    metadata: &Metadata<'_>,
) -> Result<AgentResponse<'a>, Failure> {
    let replica = &*held;
    let request = message.to_http(metadata, agent, replica, None);
    let Message { operation, dialect, .. } = *message;
    let (mut head, mut body) = match replica.origin.is_grpc {
        false => http::send(&replica.origin, &request, &agent.settings).await?,
        true => {
            let call = grpc::Call { agent, replica, dialect, operation, limits };
            Box::pin(grpc::send(call, &request, memory.lease(limits.body_memory.0))).await?
        }
    };
    if head.location.is_some() {
        (head, body) = Box::pin(redirect::follow(agent, replica, message, metadata, (head, body))).await?;
    }
    if let Some(compression) = head.compression.filter(|_| head.length != Some(0)) {
        body = body.inflated(compression);
    }
    if agent.credential.is_some() || agent.settings.tls.cert.is_some() || metadata.session.is_some() {
        head.headers = headers::for_the_caller(&head.headers, &agent.settings).into();
    }
    match head.status {
        status @ 502..=504 => replica.failed(agent, &format!("it answered {status}")),
        _ => replica.succeeded(agent),
    }
    Ok(AgentResponse {
        agent,
        replica: held,
        session: metadata.session.clone(),
        busy: Some(busy),
        operation,
        dialect,
        head,
        body,
        read: None,
        limits,
        memory,
    })
}
