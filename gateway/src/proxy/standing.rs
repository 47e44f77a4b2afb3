//! A stream outlives the policy that let it in, so each later policy is asked again.

use std::sync::Arc;

use bytes::Bytes;

use super::{job::Job, route::Route};
use crate::{
    clock,
    decide::Facts,
    refusal::{Reason, Refusal},
    snapshot::Snapshot,
};

/// What a stream's caller showed to be let in.
pub struct Standing<'a> {
    pub job: &'a Job<'a>,
    /// As it was signed.
    pub body: Bytes,
    /// Unix seconds.
    pub admitted: u64,
    pub skill: Option<Arc<str>>,
    pub task: Whose,
    /// Of the policy that last agreed.
    pub generation: u64,
}

pub enum Whose {
    Own,
    Anothers,
    /// It is from before the gateway.
    Unknown,
}

impl Standing<'_> {
    pub fn follow(&mut self, route: &Route<'_>) {
        self.skill.clone_from(&route.skill);
        self.task = match &route.task {
            Some(task) if task.place.owner != self.job.caller.name => Whose::Anothers,
            None if route.is_search => Whose::Unknown,
            _ => Whose::Own,
        };
    }

    /// Waits for a policy that would refuse the call. Safe to cancel.
    pub async fn until_revoked(&mut self, agent: Option<&str>) -> Refusal {
        let node = self.job.exchange.node;
        loop {
            node.until_reloaded(self.generation).await;
            let snapshot = node.snapshot();
            match Box::pin(self.check(&snapshot, agent)).await {
                // Anything else, such as keys that cannot be fetched, says nothing about the caller.
                Err(refusal) if matches!(refusal.reason.status(), 401 | 403) => return refusal,
                _ => self.generation = snapshot.generation,
            }
        }
    }

    async fn check(&self, snapshot: &Snapshot, agent: Option<&str>) -> Result<(), Refusal> {
        let (job, auth) = (self.job, &snapshot.auth);
        let (head, peer) = (job.exchange.head, job.exchange.peer);
        peer.check_revocation(snapshot)?;
        // A token or a signature may run out during a stream, and is judged as of its start.
        let is_short_lived = job.signed_at.is_some() || !job.caller.claims.is_null();
        let now = if is_short_lived { self.admitted } else { clock::unix_seconds() };
        let mut credentials = auth.check_headers(&head.headers, now).await?;
        let target = head.uri.path_and_query().map_or("/", |target| target.as_str());
        auth.check_body(&mut credentials, head.method.as_str(), target, &self.body)?;
        if auth.identify(&credentials, peer.certificate.as_ref(), self.admitted)?.name != job.caller.name {
            return Err(Reason::AccessDenied.because("the stream's credential now names another caller"));
        }
        // An agent that has left the policy may finish its streams.
        let Some(agent) = agent.and_then(|name| snapshot.directory.recorded(name)) else { return Ok(()) };
        let tasks = &agent.settings.tasks;
        match self.task {
            Whose::Own => {}
            Whose::Unknown if tasks.allow_unknown => {}
            _ if tasks.private => {
                return Err(Reason::AccessDenied.because("the task is no longer open to this caller"));
            }
            _ => {}
        }
        let facts = Facts { request: &job.request(), agent: &agent.name, skill: self.skill.as_deref() };
        snapshot.access.judge(facts).outcome
    }
}
