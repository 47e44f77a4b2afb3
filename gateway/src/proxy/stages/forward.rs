//! Gets a call to a replica. It moves on to another only when the call provably did not run.

use std::{pin::pin, sync::Arc, time::Duration};

use bytes::Bytes;
use serde_json::Value;
use smallvec::SmallVec;

use super::{outbound, route::Route, webhooks};
use crate::{
    budget::Lease,
    directory::{Agent, Busy, Replica},
    ledger::Claim,
    proxy::{
        deadline::within,
        job::Job,
        upstream::{self, Body, Head},
    },
    refusal::{Reason, Refusal},
    telemetry::Report,
    wire::{
        Dialect, Operation,
        answer::{self, Answer, Content},
        translate::{self, Outcome},
    },
};

const TASK_NOT_FOUND: i64 = -32001;

#[derive(Clone, Copy)]
pub enum Errand<'a> {
    /// The client's call.
    Call,
    /// A call that the gateway makes on the client's behalf, with its A2A 1.0 parameters.
    Own(Operation, &'a Value),
}

/// A call whose answer has begun.
pub struct Sent<'a> {
    pub agent: &'a Arc<Agent>,
    pub replica: &'a Replica,
    /// Given up while other replicas are tried, or the call would take two of `max_concurrent`.
    _busy: Option<Busy<'a>>,
    pub dialect: Dialect,
    pub head: Head,
    pub body: Body,
    /// The body, if it had to be read to choose between replicas.
    read: Option<(Bytes, Lease)>,
}

pub enum Failure {
    NotRun(Refusal),
    MayHaveRun(Refusal),
}

impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Self {
        let (Failure::NotRun(refusal) | Failure::MayHaveRun(refusal)) = failure;
        refusal
    }
}

pub async fn send<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    errand: Errand<'_>,
    mut claim: Option<&mut Claim<'_>>,
    report: &mut Report,
) -> Result<Sent<'a>, Failure> {
    // An agent's own "not now" says more to the client than a failure to reach the next.
    let (mut declined, mut refusal) = (None, None);
    for (position, &agent) in route.agents.iter().enumerate() {
        if let Some(claim) = claim.as_mut().filter(|_| position > 0) {
            Box::pin(claim.redirect(&agent.name)).await.map_err(Failure::NotRun)?;
        }
        let message = if job.has_webhook_to_relay() && matches!(errand, Errand::Call) {
            let call = Box::pin(webhooks::register(job, agent)).await.map_err(Failure::NotRun)?;
            outbound::prepare(&Job { call: &call, ..*job }, agent, route, errand)
        } else {
            outbound::prepare(job, agent, route, errand)
        };
        let message = message.map_err(Failure::NotRun)?;
        let mut tried = SmallVec::<[&Replica; 4]>::new();
        while let Some(replica) = next_replica(job, route, agent, &tried).map_err(Failure::NotRun)? {
            tried.push(replica);
            let busy = match Busy::new(agent, replica, message.operation.is_message()) {
                Ok(busy) => busy,
                Err(full) => {
                    refusal = Some(full);
                    break;
                }
            };
            (report.agent, report.replica) = (Some(agent.name.clone()), Some(replica.url.clone()));
            let request = message.to_http(job, agent, replica, route.skill.as_deref());
            match upstream::send(&replica.origin, &request, &agent.settings).await {
                Ok((head, body)) => {
                    let mut sent = Sent {
                        agent,
                        replica,
                        _busy: Some(busy),
                        dialect: message.dialect,
                        head,
                        body,
                        read: None,
                    };
                    match sent.head.status {
                        status @ 502..=504 => replica.failed(agent, &format!("it answered {status}")),
                        _ => replica.succeeded(agent),
                    }
                    let is_elsewhere = route.is_search && Box::pin(sent.lacks_task(job)).await?;
                    if !is_elsewhere && !matches!(sent.head.status, 429 | 503) {
                        return Ok(sent);
                    }
                    declined = Some(Box::new(Sent { _busy: None, ..sent }));
                }
                Err(failure) => match explain(failure, agent, replica, route) {
                    Failure::MayHaveRun(lost)
                        if !request.is_repeatable || lost.reason == Reason::AgentTimeout =>
                    {
                        return Err(Failure::MayHaveRun(lost));
                    }
                    failure => refusal = Some(failure.into()),
                },
            }
        }
    }
    match (declined, refusal) {
        // The replica that could not be reached may be the one that has the task.
        (Some(_), Some(refusal)) if route.is_search => Err(Failure::NotRun(refusal)),
        (Some(sent), _) => Ok(*sent),
        (None, refusal) => {
            Err(Failure::NotRun(refusal.unwrap_or_else(|| unavailable(route, "it has no replica"))))
        }
    }
}

fn next_replica<'a>(
    job: &Job<'_>,
    route: &Route<'_>,
    agent: &'a Agent,
    tried: &[&Replica],
) -> Result<Option<&'a Replica>, Refusal> {
    let holding =
        route.task.as_deref().filter(|task| task.place.replica.is_some()).or_else(|| route.context());
    let home = holding.and_then(|held| held.place.replica.as_deref());
    let is_shared = agent.settings.tasks.shared;
    match home.map(|url| agent.replica(url)) {
        Some(Some(replica)) if !is_shared => return Ok(tried.is_empty().then_some(replica)),
        // A conversation can go on without its history. A task cannot.
        Some(None) if !is_shared && route.task.is_some() => {
            return Err(Reason::ReplicaUnavailable
                .because("the replica that has this task is no longer in the policy"));
        }
        _ => {}
    }
    let preferred = home.or(route.preferred.as_deref()).and_then(|url| agent.replica(url));
    let new_id = job.call.context.as_deref().or(job.call.task.as_deref()).filter(|_| home.is_none());
    Ok(preferred.filter(|replica| tried.is_empty() && replica.is_up()).or_else(|| agent.pick(new_id, tried)))
}

#[cold]
fn explain(failure: upstream::Failure, agent: &Agent, replica: &Replica, route: &Route<'_>) -> Failure {
    match failure {
        upstream::Failure::NotSent(cause) => {
            replica.failed(agent, &cause);
            Failure::NotRun(unavailable(route, &cause))
        }
        upstream::Failure::Broken(cause) => {
            replica.failed(agent, &cause);
            Failure::MayHaveRun(broken(agent, &cause))
        }
        upstream::Failure::TimedOut => Failure::MayHaveRun(timed_out(agent)),
    }
}

fn unavailable(route: &Route<'_>, cause: &str) -> Refusal {
    let (agent, holding) = (route.agent(), route.task.as_deref().or_else(|| route.context()));
    let refusal =
        match holding.is_some_and(|held| held.place.replica.is_some()) && !agent.settings.tasks.shared {
            true => Reason::ReplicaUnavailable.because(format!(
                "the replica of `{}` that has this task or context is unreachable: {cause}",
                agent.name
            )),
            false => Reason::AgentUnavailable.because(format!("`{}` is unreachable: {cause}", agent.name)),
        };
    refusal.retry_after(Duration::from_secs(1))
}

pub fn broken(agent: &Agent, cause: &dyn std::fmt::Display) -> Refusal {
    Reason::AgentFailed.because(format!("`{}` failed before it had answered in full: {cause}", agent.name))
}

pub fn timed_out(agent: &Agent) -> Refusal {
    let limit = humantime::format_duration(agent.settings.timeout.0);
    Reason::AgentTimeout.because(format!("`{}` was silent for {limit}, its timeout", agent.name))
}

impl Sent<'_> {
    pub fn answer(&self, content: Content) -> Answer {
        Answer {
            dialect: self.dialect,
            status: self.head.status,
            headers: self.head.headers.clone(),
            content,
        }
    }

    /// The agent said that it did not run the call.
    pub fn is_declined(&self) -> bool {
        matches!(self.head.status, 401 | 403 | 429 | 503)
    }

    pub async fn read_all(&mut self, job: &Job<'_>) -> Result<(Bytes, Lease), Refusal> {
        if let Some(read) = self.read.take() {
            return Ok(read);
        }
        let (agent, most) = (self.agent, job.exchange.snapshot.policy.limits.max_answer.0);
        let too_large =
            || Reason::AnswerTooLarge.because(format!("the answer is over {most} bytes (limits.max_answer)"));
        let declared = self.body.remaining().map(|length| usize::try_from(length).unwrap_or(usize::MAX));
        if declared.is_some_and(|length| length > most) {
            return Err(too_large());
        }
        let read = pin!(async {
            let (mut body, mut lease) = (Vec::new(), job.exchange.lease().for_answer());
            while let Some(piece) = self.body.next().await.map_err(|error| broken(agent, &error))? {
                if body.len() + piece.len() > most {
                    return Err(too_large());
                }
                if Some(piece.len()) == declared {
                    // It is in memory already, and to refuse it now would lose finished work.
                    let _ = lease.resize(piece.len());
                    return Ok((piece, lease));
                }
                lease.append(&mut body, &piece, declared.unwrap_or(most))?;
            }
            Ok((body.into(), lease))
        });
        within(agent.settings.timeout.0, read).await.ok_or_else(|| timed_out(agent))?
    }

    async fn lacks_task(&mut self, job: &Job<'_>) -> Result<bool, Failure> {
        if self.head.is_event_stream {
            return Ok(false);
        }
        let (body, lease) = self.read_all(job).await.map_err(Failure::MayHaveRun)?;
        let (_, sighting) = answer::observe(body.clone(), self.dialect, job.call.operation);
        self.read = Some((body, lease));
        Ok(sighting.error == Some(TASK_NOT_FOUND) || (self.dialect.is_rest() && self.head.status == 404))
    }
}

/// Asks for the route's task, as A2A 1.0.
pub async fn get_task<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    mut params: Value,
    report: &mut Report,
) -> Result<Outcome, Refusal> {
    params["id"] = route.task.as_ref().map(|task| &*task.id).into();
    ask(job, route, Operation::GetTask, &params, report).await
}

/// Makes a call of the gateway's own, given and answered as A2A 1.0.
pub async fn ask<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    operation: Operation,
    params: &Value,
    report: &mut Report,
) -> Result<Outcome, Refusal> {
    let mut sent = send(job, route, Errand::Own(operation, params), None, report).await?;
    let (body, _lease) = sent.read_all(job).await?;
    translate::read_answer(operation, sent.dialect, sent.head.status, &body)
}
