//! Gets a call to a replica. It moves on to another only when the call provably did not run.

use std::{mem::take, pin::pin, time::Duration};

use smallvec::SmallVec;

use super::{
    Request, Responder, credential, key,
    prepare::{Outgoing, prepare},
    relay,
    route::Route,
    session_names, sessions,
    settle::Failure,
};
use crate::{
    base::refusal::{Reason, Refusal},
    directory::{Agent, Busy, Replica, ReplicaRef, Work},
    ledger::Claim,
    outbound::{self, AgentResponse, Metadata, Outcome, Target, broken, timed_out},
    telemetry::Report,
    wire::{Dialect, answer::Summary},
};

/// Like `send`, and keeps the client's stream alive while the agent is slow to begin its own.
pub async fn send_for_stream<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    outgoing: Outgoing<'_>,
    claim: Option<&mut Claim<'_>>,
    Responder { report, sink, .. }: &mut Responder<'_>,
) -> Result<AgentResponse<'a>, Failure> {
    let (mut sending, mut sent) = (pin!(send(request, route, outgoing, claim, report)), None);
    if let Some(client) = sink {
        client.wait_for(pin!(async { sent = Some(sending.as_mut().await) })).await;
    }
    match sent {
        Some(sent) => sent,
        None => sending.await,
    }
}

pub async fn send<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    outgoing: Outgoing<'_>,
    mut claim: Option<&mut Claim<'_>>,
    report: &mut Report,
) -> Result<AgentResponse<'a>, Failure> {
    // An agent's own "not now" says more to the client than a failure to reach the next.
    let (mut declined, mut refusal) = (None, None);
    let mut metadata = request.metadata(route.skill.as_deref());
    for (position, &agent) in route.agents.iter().enumerate() {
        if let Some(claim) = claim.as_mut().filter(|_| position > 0) {
            let siblings = Box::pin(claim.redirect(&agent.name)).await.map_err(Failure::NotRun)?;
            // It has gone there by another URL meanwhile, and a retry will find it.
            if Box::pin(key::first_attempt(request, &[agent], &siblings))
                .await
                .map_err(Failure::NotRun)?
                .is_some()
            {
                break;
            }
        }
        let message = if relay::applies(request) && matches!(outgoing, Outgoing::Client) {
            let call = Box::pin(relay::register(request, agent)).await.map_err(Failure::NotRun)?;
            prepare(&Request { call: &call, ..*request }, agent, route, outgoing).await
        } else {
            prepare(request, agent, route, outgoing).await
        };
        let message = message.map_err(Failure::NotRun)?;
        let work = match message.operation.is_message() {
            true if request.call.task.is_none() => Work::NewTask,
            true => Work::LaterTurn,
            false => Work::Other,
        };
        (metadata.token, metadata.session) = (None, None);
        metadata.has_mcp_session = sessions::passes_mcp(request, route, agent);
        if agent.credential.is_some() || agent.settings.session_header.is_some() || agent.discovers() {
            match Box::pin(get_ready(request, route, agent, &mut metadata)).await {
                Ok(()) => {}
                Err(unready) => {
                    refusal = Some(unready);
                    continue;
                }
            }
        }
        let (mut tried, mut may_renew) = (SmallVec::<[ReplicaRef<'_>; 2]>::new(), true);
        while let Some(replica) = next_replica(request, route, agent, &tried).map_err(Failure::NotRun)? {
            tried.push(replica.clone());
            let busy = match Busy::new(agent, &replica, work) {
                Ok(busy) => busy,
                Err(full) => {
                    refusal = Some(full);
                    break;
                }
            };
            (report.agent, report.replica) = (Some(agent.name.clone()), Some(replica.url.clone()));
            let (limits, memory) = (&request.snapshot.policy.limits, &request.node.bodies);
            let target = Target { agent, replica: replica.clone(), busy, limits, memory };
            match outbound::send(target, &message, &metadata).await {
                Ok(mut sent) => {
                    if sent.head.status == 401 {
                        let rejected = metadata.token.as_ref().filter(|_| take(&mut may_renew));
                        if let Some(next) =
                            Box::pin(credential::after_rejection(request, &sent, rejected)).await?
                        {
                            metadata.token = Some(next);
                            tried.pop();
                            continue;
                        }
                    }
                    let has_codes = !agent.settings.not_run.codes.is_empty();
                    let is_open = sent.has_failed() || ((route.is_search || has_codes) && !sent.is_stream());
                    if !is_open || !Box::pin(should_move_on(route, &mut sent)).await? {
                        return Ok(sent);
                    }
                    // The next replica's answer may need the overdraft.
                    if let Some((_, _, lease)) = sent.read.as_deref_mut()
                        && let Err(full) = Box::pin(lease.repay()).await
                    {
                        refusal = Some(full);
                        continue;
                    }
                    sent.busy = None;
                    declined = Some(Box::new(sent));
                }
                Err(outbound::Failure::Unsendable(refusal)) => return Err(Failure::NotRun(refusal)),
                Err(failure) => match explain(failure, agent, &replica, route) {
                    Failure::MayHaveRun(lost)
                        if !message.operation.only_reads() || lost.reason == Reason::AgentTimeout =>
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

/// Gets what the agent needs besides the call.
async fn get_ready(
    request: &Request<'_>,
    route: &Route<'_>,
    agent: &Agent,
    metadata: &mut Metadata<'_>,
) -> Result<(), Refusal> {
    agent.find_replicas(route.home()).await;
    if let Some(credential) = agent.credential.as_ref().filter(|it| it.has_tokens()) {
        metadata.token = credential::token(request, credential).await?;
    }
    if agent.settings.session_header.is_some() {
        metadata.session = Some(sessions::find(request, route, agent).await?);
    }
    Ok(())
}

fn next_replica<'a>(
    request: &Request<'_>,
    route: &Route<'_>,
    agent: &'a Agent,
    tried: &[ReplicaRef<'_>],
) -> Result<Option<ReplicaRef<'a>>, Refusal> {
    let (replicas, is_shared) = (&agent.replicas, agent.settings.tasks.shared);
    // A conversation can go on without its history. A task or an MCP session cannot.
    let is_bound = route.task.is_some() || request.call.dialect == Dialect::PlainRpc;
    let home = route.home().and_then(|held| held.place.replica.as_deref());
    match home.filter(|url| !is_shared && (is_bound || replicas.is_current(url))).map(|url| replicas.get(url))
    {
        Some(Some(replica)) => return Ok(tried.is_empty().then_some(replica)),
        Some(None) if route.task.is_none() => return Err(session_names::unknown_mcp()),
        Some(None) => {
            let cause = if agent.discovers() {
                "has left, and no longer answers"
            } else {
                "is no longer in the policy"
            };
            return Err(Reason::ReplicaUnavailable.because(format!("the replica that has this task {cause}")));
        }
        None => {}
    }
    let preferred = home.or(route.preferred.as_deref()).filter(|url| replicas.is_current(url));
    let preferred = preferred.and_then(|url| replicas.get(url)).filter(|it| tried.is_empty() && it.is_up());
    let new_id = request.call.context.as_deref().or(request.call.task.as_deref()).filter(|_| home.is_none());
    Ok(preferred.or_else(|| replicas.pick(new_id, tried)))
}

#[cold]
fn explain(failure: outbound::Failure, agent: &Agent, replica: &Replica, route: &Route<'_>) -> Failure {
    match failure {
        outbound::Failure::NotSent(cause) => {
            replica.failed(agent, &cause);
            Failure::NotRun(unavailable(route, &cause))
        }
        outbound::Failure::Broken(cause) => {
            replica.failed(agent, &cause);
            Failure::MayHaveRun(broken(agent, &cause))
        }
        outbound::Failure::Unsendable(refusal) => Failure::NotRun(refusal),
        outbound::Failure::Unusable(refusal) => {
            replica.mark_disturbed();
            Failure::MayHaveRun(refusal)
        }
        outbound::Failure::TimedOut => {
            replica.mark_disturbed();
            Failure::MayHaveRun(timed_out(agent))
        }
    }
}

fn unavailable(route: &Route<'_>, cause: &str) -> Refusal {
    let (agent, ownership) = (route.agent(), route.task.as_deref().or_else(|| route.context()));
    let refusal =
        match ownership.is_some_and(|held| held.place.replica.is_some()) && !agent.settings.tasks.shared {
            true => Reason::ReplicaUnavailable.because(format!(
                "the replica of `{}` that has this task or context is unreachable: {cause}",
                agent.name
            )),
            false => Reason::AgentUnavailable.because(format!("`{}` is unreachable: {cause}", agent.name)),
        };
    refusal.retry_after(Duration::from_secs(1))
}

/// Reads the answer, and says whether the call may go to another replica.
async fn should_move_on(route: &Route<'_>, sent: &mut AgentResponse<'_>) -> Result<bool, Failure> {
    let (payload, summary, lease) = match sent.read_answer().await {
        Ok(read) => read,
        Err(refusal) if matches!(sent.outcome(b"", &Summary::default()), Outcome::NotRun { .. }) => {
            return Err(Failure::NotRun(refusal));
        }
        Err(refusal) => return Err(Failure::MayHaveRun(refusal)),
    };
    let (body, status) = (&payload.bytes, sent.head.status);
    let lacks_task = || sent.denies_task(body, &summary) || (sent.dialect.is_rest() && status == 404);
    let should = sent.outcome(body, &summary) == Outcome::NotRun { try_another: true }
        || (sent.operation.only_reads() && matches!(status, 502 | 503))
        || (route.is_search && lacks_task());
    sent.read = Some(Box::new((payload, summary, lease)));
    Ok(should)
}
