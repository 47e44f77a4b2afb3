//! Checks that a call may go where it is routed.

use std::sync::Arc;

use super::{
    Request, Responder, conformance,
    route::{Route, lets_unknown_through},
};
use crate::{
    base::refusal::Refusal,
    decide::{Facts, Input, Verdict, parameters, route::How},
    directory::Agent,
    ledger::{IdKind, Ownership},
    state::Snapshot,
    telemetry::Report,
    wire::{Dialect, Operation},
};

/// Returns the call as rules see it, for the rate limits to judge too.
pub async fn check<'a>(
    request: &Request<'a>,
    route: &mut Route<'_>,
    responder: &mut Responder<'_>,
) -> Result<Input<'a>, Refusal> {
    let mut input = request.input();
    if let Some(needed) = memory_to_judge(request, route) {
        Box::pin(input.lease.insert(request.lease()).insist(needed)).await;
    }
    authorize(request, &input, route, responder.report)?;
    if let Some(authorizer) = &request.snapshot.authorizer {
        Box::pin(super::authorizer::check(request, authorizer, route)).await?;
    }
    if request.call.operation == Operation::ExtendedCard {
        conformance::check_extended_card(request, route.agent())?;
    }
    request.snapshot.webhooks.check(request.call)?;
    check_references(request, route).await?;
    responder.watch_for_revocation(request, route);
    Ok(input)
}

/// For the trees that rules and schemas may build of the call's payloads.
fn memory_to_judge(request: &Request<'_>, route: &Route<'_>) -> Option<usize> {
    /// Up to this size the trees are too small to count.
    const SMALL: usize = 4 << 10;
    let (call, policy) = (request.call, &request.snapshot.policy);
    let payloads = || call.payloads.iter().map(|span| &call.body[span.clone()]);
    let conditions = policy.access.iter().flatten().map(|rule| &rule.when);
    let mut conditions = conditions.chain(policy.rate_limits.iter().map(|rule| &rule.when)).flatten();
    let has_schema = |skill| route.agents.iter().any(|agent| agent.with_schema(skill, |_| ()).is_some());
    let is_counted = payloads().map(<[u8]>::len).sum::<usize>() > SMALL
        && (route.skill.as_deref().is_some_and(has_schema)
            || conditions.any(|when| when.contains("payload")));
    is_counted.then(|| payloads().map(|payload| parameters::memory_needed(payload, &policy.limits)).sum())
}

/// Admits the call, and reports where it goes and by which rule.
pub fn authorize(
    request: &Request<'_>,
    input: &Input<'_>,
    route: &mut Route<'_>,
    report: &mut Report,
) -> Result<(), Refusal> {
    let (snapshot, best) = (request.snapshot, route.agent());
    let verdict = admit(snapshot, input, route);
    let agent = route.agents.first().unwrap_or(&best);
    let is_known = |skill: &Arc<str>| {
        route.how == How::Skill || agent.has_skill(skill) || snapshot.routes.names_skill(skill)
    };
    (report.agent, report.route, report.skill) =
        (Some(agent.name.clone()), Some(route.how.name()), route.skill.clone().filter(is_known));
    if request.call.dialect == Dialect::Envelope {
        report.verb.clone_from(&report.skill);
    }
    report.rule = verdict.rule;
    verdict.outcome
}

/// Keeps the agents that the caller may use for this call, and that can take it. A refusal leaves none.
pub fn admit(snapshot: &Snapshot, input: &Input<'_>, route: &mut Route<'_>) -> Verdict {
    let (mut first_yes, mut first_no) = (None, None);
    // A task that began with no skill is no way around the schema of one that is named later.
    let is_later_turn =
        route.how == How::Task && route.task.as_ref().is_none_or(|task| task.place.skill.is_some());
    route.agents.retain(|agent| {
        let facts = Facts { input, agent: &agent.name, skill: route.skill.as_deref() };
        let Verdict { rule, outcome } = snapshot.access.judge(facts);
        let outcome = outcome.and_then(|()| can_take(agent, facts, is_later_turn));
        let is_admitted = outcome.is_ok();
        let first = if is_admitted { &mut first_yes } else { &mut first_no };
        first.get_or_insert(Verdict { rule, outcome });
        is_admitted
    });
    first_yes.or(first_no).unwrap_or(Verdict { rule: None, outcome: Ok(()) })
}

/// A later turn of a task may be plain text or give only what was missing, so no schema is held against it.
fn can_take(agent: &Agent, facts: Facts<'_>, is_later_turn: bool) -> Result<(), Refusal> {
    let call = facts.input.call;
    agent.dialect_for(call)?;
    match facts.skill {
        Some(skill) if call.operation.is_message() && !is_later_turn => {
            parameters::check(facts.input, agent, skill)
        }
        _ => Ok(()),
    }
}

/// The agent reads the tasks that a message refers to.
async fn check_references(request: &Request<'_>, route: &mut Route<'_>) -> Result<(), Refusal> {
    let agent = route.agent();
    for reference in &request.call.references {
        let tasks = request.ownerships(IdKind::Task, Some(reference)).await?;
        let (here, elsewhere): (Vec<_>, Vec<_>) =
            tasks.iter().partition(|task| request.snapshot.directory.may_have(agent, task));
        let is_own = |task: &&Ownership| request.may_see(task, agent);
        // An id that the caller could have picked says nothing about who owns it at this agent.
        let is_vouched_for = |task: &&Ownership| {
            let home = request.snapshot.directory.agent(&task.place.agent);
            let is_agents_own_id = home.is_some_and(|home| home.speaks(Dialect::Rpc01) == Some(false));
            is_own(task) && task.place.replica.is_some() && is_agents_own_id
        };
        let is_allowed = match here.as_slice() {
            [] => elsewhere.iter().any(is_vouched_for) || lets_unknown_through(request, agent, &tasks),
            here => here.iter().all(|task| is_own(task) && task.place.replica.is_some()),
        };
        if !is_allowed {
            return Err(Refusal::task_not_found());
        }
        route.preferred = route.preferred.take().or_else(|| here.first()?.place.replica.clone());
        route.references.extend(here.into_iter().cloned());
    }
    Ok(())
}
