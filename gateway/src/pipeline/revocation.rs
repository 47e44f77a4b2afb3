//! A stream outlives the policy that let it in, so each later policy is asked again.

use std::sync::Arc;

use async_trait::async_trait;

use super::{Request, route::Route};
use crate::{
    base::refusal::{Reason, Refusal},
    decide::Facts,
    identity::Caller,
    state::Snapshot,
};

/// What a caller showed its transport to be let in.
#[async_trait]
pub trait Proof: Send + Sync {
    /// Who it names under another policy.
    async fn identify(&self, snapshot: &Snapshot) -> Result<Arc<Caller>, Refusal>;
}

pub struct Revocation<'a> {
    proof: Box<dyn Proof + 'a>,
    skill: Option<Arc<str>>,
    task: Whose,
    /// Of the policy that last agreed.
    generation: u64,
}

enum Whose {
    Own,
    Anothers,
    /// It is from before the gateway.
    Unknown,
}

impl<'a> Revocation<'a> {
    pub fn new(proof: Box<dyn Proof + 'a>) -> Self {
        Self { proof, skill: None, task: Whose::Own, generation: 0 }
    }

    pub fn follow(&mut self, request: &Request<'_>, route: &Route<'_>) {
        (self.skill, self.generation) = (route.skill.clone(), request.snapshot.generation);
        self.task = match &route.task {
            Some(task) if task.place.owner != request.caller.name => Whose::Anothers,
            None if route.is_search => Whose::Unknown,
            _ => Whose::Own,
        };
    }

    /// Waits for a policy that would refuse the call. Safe to cancel.
    pub async fn wait(&mut self, request: &Request<'_>, agent: Option<&str>) -> Refusal {
        loop {
            request.node.until_reloaded(self.generation).await;
            let snapshot = request.node.snapshot();
            match Box::pin(self.check(request, &snapshot, agent)).await {
                // Anything else, such as keys that cannot be fetched, says nothing about the caller.
                Err(refusal) if matches!(refusal.reason.status(), 401 | 403) => return refusal,
                _ => self.generation = snapshot.generation,
            }
        }
    }

    async fn check(
        &self,
        request: &Request<'_>,
        snapshot: &Snapshot,
        agent: Option<&str>,
    ) -> Result<(), Refusal> {
        if self.proof.identify(snapshot).await?.name != request.caller.name {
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
        let facts = Facts { input: &request.input(), agent: &agent.name, skill: self.skill.as_deref() };
        snapshot.access.judge(facts).outcome
    }
}
