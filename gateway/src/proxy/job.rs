//! One call on its way through the stages.

use std::sync::OnceLock;

use super::{
    Client,
    exchange::{self, Exchange},
    standing::Standing,
};
use crate::{
    decide::Request,
    directory::Agent,
    identity::Caller,
    ledger::{Held, Holding},
    refusal::Refusal,
    telemetry::{Report, Trace},
    wire::{Call, cloudevent::Event, path::Scope},
};

/// One call from a known caller. A batch has several.
pub struct Job<'a> {
    pub exchange: &'a Exchange<'a>,
    pub scope: &'a Scope,
    pub call: &'a Call,
    pub caller: &'a Caller,
    pub signed_at: Option<u64>,
    pub carrier: Carrier<'a>,
    pub trace: Trace,
}

/// How a call came.
#[derive(Clone, Copy, PartialEq)]
pub enum Carrier<'a> {
    Alone,
    /// With its position.
    Batch(usize),
    CloudEvent(&'a Event),
}

/// What the stages write to.
pub struct Output<'a, 'c> {
    pub report: &'a mut Report,
    /// Absent for a call that cannot be answered with a stream.
    pub client: Option<&'a mut Client<'c>>,
    /// Present for a call that may be answered with one.
    pub standing: Option<Box<Standing<'a>>>,
}

impl<'a> Job<'a> {
    pub fn request(&self) -> Request<'a> {
        let exchange = self.exchange;
        Request {
            call: self.call,
            caller: self.caller,
            certificate: exchange.peer.certificate.as_ref(),
            address: exchange.address,
            limits: &exchange.snapshot.policy.limits,
            payloads: OnceLock::new(),
            lease: None,
        }
    }

    /// Counts a streaming call against its caller until the value is dropped.
    pub fn count_stream(&self) -> Result<Option<impl Send + Sync + use<'a>>, Refusal> {
        let most = self.exchange.snapshot.policy.limits.streams_per_caller;
        let is_stream = self.call.operation.is_stream();
        is_stream.then(|| self.exchange.node.open_stream(&self.caller.name, most)).transpose()
    }

    /// The skill as the request names it.
    pub fn named_skill(&self) -> Option<&'a str> {
        if let Scope::Skill(skill) = self.scope { Some(skill) } else { self.call.skill.as_deref() }
    }

    pub fn may_see(&self, holding: &Holding, agent: &Agent) -> bool {
        holding.place.owner == self.caller.name || !agent.settings.tasks.private
    }

    pub async fn holdings(&self, kind: Held, id: Option<&str>) -> Result<Vec<Holding>, Refusal> {
        match id {
            Some(id) => {
                let stored = self.exchange.node.ledger.store().holdings(kind, id).await?;
                Ok(self.exchange.snapshot.directory.current(stored))
            }
            None => Ok(Vec::new()),
        }
    }
}

impl Output<'_, '_> {
    /// `None` when the client leaves first, or a new policy turns it out.
    pub async fn wait_for<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let Some(client) = &mut self.client else { return Some(work.await) };
        let Some(standing) = &mut self.standing else { return client.wait_for(work).await };
        let refusal = tokio::select! {
            biased;
            refusal = standing.until_revoked(self.report.agent.as_deref()) => refusal,
            done = client.wait_for(work) => return done,
        };
        Box::pin(exchange::break_off(refusal, standing.job.call, client, self.report)).await;
        self.standing = None;
        None
    }
}
