//! Gets a call to a replica. It moves on to another only when the call provably did not run.

use std::time::Duration;

use serde_json::Value;
use smallvec::SmallVec;

pub use super::sent::{Sent, broken, timed_out};
use super::{key, outbound, outcome::Outcome, reuse, route::Route, webhooks};
use crate::{
    budget::Lease,
    directory::{Agent, Busy, Replica, Work},
    ledger::Claim,
    proxy::{job::Job, upstream},
    refusal::{Reason, Refusal},
    telemetry::Report,
    wire::{Operation, answer::Sighting, translate},
};

#[derive(Clone, Copy)]
pub enum Errand<'a> {
    /// The client's call.
    Call,
    /// A call that the gateway makes on the client's behalf, with its A2A 1.0 parameters.
    Own(Operation, &'a Value),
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
            let siblings = Box::pin(claim.redirect(&agent.name)).await.map_err(Failure::NotRun)?;
            // It has gone there by another URL meanwhile, and a retry will find it.
            if Box::pin(key::first_attempt(job, &[agent], &siblings))
                .await
                .map_err(Failure::NotRun)?
                .is_some()
            {
                break;
            }
        }
        let message = if job.has_webhook_to_relay() && matches!(errand, Errand::Call) {
            let call = Box::pin(webhooks::register(job, agent)).await.map_err(Failure::NotRun)?;
            outbound::prepare(&Job { call: &call, ..*job }, agent, route, errand).await
        } else {
            outbound::prepare(job, agent, route, errand).await
        };
        let message = message.map_err(Failure::NotRun)?;
        let work = match message.operation.is_message() {
            true if job.call.task.is_none() => Work::NewTask,
            true => Work::LaterTurn,
            false => Work::Other,
        };
        let mut tried = SmallVec::<[&Replica; 4]>::new();
        while let Some(replica) = next_replica(job, route, agent, &tried).map_err(Failure::NotRun)? {
            tried.push(replica);
            let busy = match Busy::new(agent, replica, work) {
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
                    let (operation, dialect) = (message.operation, message.dialect);
                    let mut sent =
                        Sent { agent, replica, busy: Some(busy), operation, dialect, head, body, read: None };
                    match sent.head.status {
                        status @ 502..=504 => replica.failed(agent, &format!("it answered {status}")),
                        _ => replica.succeeded(agent),
                    }
                    let has_codes = !agent.settings.not_run.codes.is_empty();
                    let is_open =
                        sent.head.status >= 300 || ((route.is_search || has_codes) && !sent.is_stream());
                    if !is_open || !Box::pin(should_move_on(job, route, &mut sent)).await? {
                        return Ok(sent);
                    }
                    // The next replica's answer may need the overdraft.
                    if let Some((_, _, lease)) = sent.read.as_deref_mut()
                        && let Err(full) = Box::pin(lease.repay()).await
                    {
                        refusal = Some(full);
                        continue;
                    }
                    declined = Some(Box::new(Sent { busy: None, ..sent }));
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
        upstream::Failure::TimedOut => {
            replica.mark_disturbed();
            Failure::MayHaveRun(timed_out(agent))
        }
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

/// Reads the answer, and says whether the call may go to another replica.
async fn should_move_on(job: &Job<'_>, route: &Route<'_>, sent: &mut Sent<'_>) -> Result<bool, Failure> {
    let (payload, sighting, lease) = match sent.read_answer(job).await {
        Ok(read) => read,
        Err(refusal) if matches!(sent.outcome(b"", &Sighting::default()), Outcome::NotRun { .. }) => {
            return Err(Failure::NotRun(refusal));
        }
        Err(refusal) => return Err(Failure::MayHaveRun(refusal)),
    };
    let (body, status) = (&payload.bytes, sent.head.status);
    let lacks_task = || sent.denies_task(body, &sighting) || (sent.dialect.is_rest() && status == 404);
    let should = sent.outcome(body, &sighting) == Outcome::NotRun { try_another: true }
        || (sent.operation.only_reads() && matches!(status, 502 | 503))
        || (route.is_search && lacks_task());
    sent.read = Some(Box::new((payload, sighting, lease)));
    Ok(should)
}

/// Asks for the route's task, as A2A 1.0.
pub async fn get_task<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    mut params: Value,
    report: &mut Report,
) -> Result<(translate::Outcome, Lease), Refusal> {
    params["id"] = route.task.as_ref().map(|task| &*task.id).into();
    send_get_task(job, route, &params, report).await?.read_result(job).await
}

/// Asks for the route's task, and makes sure that the answer is about no other.
pub async fn send_get_task<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    params: &Value,
    report: &mut Report,
) -> Result<Sent<'a>, Refusal> {
    let errand = Errand::Own(Operation::GetTask, params);
    let Some(task) = route.task.as_deref().filter(|task| reuse::applies(job, route.agent(), &task.id)) else {
        return Ok(send(job, route, errand, None, report).await?);
    };
    let mut sent = send(job, route, errand, None, report).await?;
    let (payload, sighting, lease) = sent.read_answer(job).await?;
    let has_whole_history = params.get("historyLength").is_none();
    Box::pin(reuse::check(job, &sent, task, (&payload.bytes, &sighting), has_whole_history)).await?;
    sent.read = Some(Box::new((payload, sighting, lease)));
    Ok(sent)
}

/// Makes a call of the gateway's own, given and answered as A2A 1.0.
pub async fn ask<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    operation: Operation,
    params: &Value,
    report: &mut Report,
) -> Result<translate::Outcome, Refusal> {
    let mut sent = send(job, route, Errand::Own(operation, params), None, report).await?;
    sent.read_result(job).await.map(|(outcome, _)| outcome)
}
