//! One call on its way through the stages, whichever transport it came by.

use std::{net::IpAddr, sync::OnceLock, time::Instant};

use crate::{
    base::{budget::Lease, refusal::Refusal},
    decide::Input,
    directory::Agent,
    identity::{Caller, Certificate},
    ledger::{IdKind, Ownership},
    outbound::Metadata,
    state::{Node, Snapshot},
    telemetry::Trace,
    wire::{Call, call::Container, headers::Headers, path::Scope},
};

/// One call from a known caller. A batch has several.
pub struct Request<'a> {
    pub node: &'a Node,
    pub snapshot: &'a Snapshot,
    pub source: &'a Source<'a>,
    pub scope: &'a Scope,
    pub call: &'a Call,
    pub caller: &'a Caller,
    /// Unix seconds: the time of the oldest signature on it.
    pub signed_at: Option<u64>,
    pub container: Container<'a>,
    pub trace: Trace,
}

/// What a transport knows of a call besides its content.
pub struct Source<'a> {
    pub address: IpAddr,
    pub certificate: Option<&'a Certificate>,
    pub headers: Headers<'a>,
    pub started: Instant,
}

impl<'a> Request<'a> {
    pub fn input(&self) -> Input<'a> {
        Input {
            call: self.call,
            caller: self.caller,
            certificate: self.source.certificate,
            address: self.source.address,
            trace: Some(self.trace),
            limits: &self.snapshot.policy.limits,
            payloads: OnceLock::new(),
            lease: None,
        }
    }

    pub fn metadata<'m>(&'m self, skill: Option<&'m str>) -> Metadata<'m> {
        Metadata {
            caller: &self.caller.name,
            skill,
            address: self.source.address,
            trace: &self.trace,
            headers: &self.source.headers,
            dialect: self.call.dialect,
            container: self.container,
            token: None,
            session: None,
            has_mcp_session: false,
        }
    }

    pub fn lease(&self) -> Lease {
        self.node.bodies.lease(self.snapshot.policy.limits.body_memory.0)
    }

    /// The skill as the request names it.
    pub fn named_skill(&self) -> Option<&'a str> {
        if let Scope::Skill(skill) = self.scope { Some(skill) } else { self.call.skill.as_deref() }
    }

    pub fn may_see(&self, ownership: &Ownership, agent: &Agent) -> bool {
        ownership.place.owner == self.caller.name || !agent.settings.tasks.private
    }

    pub async fn ownerships(&self, kind: IdKind, id: Option<&str>) -> Result<Vec<Ownership>, Refusal> {
        let Some(id) = id else { return Ok(Vec::new()) };
        Ok(self.snapshot.directory.current(self.node.ledger.store().ownerships(kind, id).await?))
    }
}
