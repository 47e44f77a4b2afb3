//! A stream outlives the policy that let it in, so each later policy is asked again.

use std::sync::Arc;

use bytes::Bytes;

use super::job::Job;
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
    /// Of the policy that last agreed.
    pub generation: u64,
}

impl Standing<'_> {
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
        let facts = Facts { request: &job.request(), agent: &agent.name, skill: self.skill.as_deref() };
        snapshot.access.judge(facts).outcome
    }
}
