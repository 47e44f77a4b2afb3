//! In A2A 0.1 the client names a task, and later the agent does. So between a 0.1 client and a later agent a task
//! has two names, and the ledger keeps the client's as an alias of the agent's.
//!
//! An alias is stored as a context, under a name that no request can have, with the task's id as its `context`.

use std::sync::Arc;

use super::{Request, route::Route};
use crate::{
    base::{digest::digest, refusal::Refusal},
    ledger::{IdKind, Ownership},
    wire::{
        Call, Dialect,
        call::{ALIAS_MARK, ContextId, Style, TaskId, is_own_id},
    },
};

/// Whether `adapt` may have anything to do. `route` is absent if the call has none.
pub fn may_apply(call: &Call, route: Option<&Route<'_>>) -> bool {
    let Some(task) = call.task.as_deref().filter(|_| call.alias.is_none()) else { return false };
    match route.and_then(|route| route.task.as_deref()) {
        Some(held) if held.place.replica.is_some() => lacks_session(call, task, held),
        _ => call.may_be_0_1(),
    }
}

/// A 0.1 agent's updates name no session, so those for a later client take it from the call.
fn lacks_session(call: &Call, task: &str, held: &Ownership) -> bool {
    is_own_id(task)
        && call.context.is_none()
        && held.context.as_deref().is_some_and(|context| context != task)
}

/// The call as the agent's version means it, where that differs.
pub async fn adapt(request: &Request<'_>, route: Option<&Route<'_>>) -> Result<Option<Box<Call>>, Refusal> {
    let call = request.call;
    if let Some(held) =
        route.and_then(|route| route.task.as_deref()).filter(|held| held.place.replica.is_some())
    {
        return Ok(Some(Box::new(Call { context: held.context.clone().map(ContextId), ..call.clone() })));
    }
    let aliased = |task, context| {
        Box::new(Call { dialect: Dialect::Rpc01, task, context, alias: call.task.clone(), ..call.clone() })
    };
    match find(request, route).await? {
        // In 0.1 a message reopens a finished task. Later, it starts another in the same context.
        Some(task) if call.operation.is_message() && (task.state.is_finished() || task.is_closed) => {
            Ok(Some(aliased(None, task.context.map(ContextId))))
        }
        Some(task) => Ok(Some(aliased(Some(TaskId(task.id)), None))),
        None => {
            let is_later =
                |route: &Route<'_>| route.agent().dialect_for(call).is_ok_and(|it| it != Dialect::Rpc01);
            Ok((call.may_create_task() && route.is_some_and(is_later))
                .then(|| aliased(None, call.context.clone())))
        }
    }
}

/// The caller's task that goes by the call's id. At another agent than the call names, it is another task.
async fn find(request: &Request<'_>, route: Option<&Route<'_>>) -> Result<Option<Ownership>, Refusal> {
    let name = name(request, request.call.task.as_deref().unwrap_or_default());
    let mut aliases = request.ownerships(IdKind::Context, Some(&name)).await?;
    let named = crate::decide::route::names(request.scope, request.call, &request.snapshot.directory)?;
    aliases.retain(|alias| named.agent.is_none_or(|agent| agent.name == alias.place.agent));
    let is_routed = |alias: &Ownership| route.is_some_and(|route| route.agent().name == alias.place.agent);
    aliases.retain(|alias| {
        named.skill.is_none() || alias.place.skill.as_deref() == named.skill || is_routed(alias)
    });
    let Some(alias) = aliases.into_iter().max_by_key(|alias| alias.updated) else { return Ok(None) };
    let tasks = request.ownerships(IdKind::Task, alias.context.as_deref()).await?;
    let is_meant =
        |task: &Ownership| task.place.owner == request.caller.name && task.place.agent == alias.place.agent;
    Ok(tasks.into_iter().find(is_meant))
}

/// What makes the call's alias lead to this task.
pub fn record(request: &Request<'_>, task: &Ownership) -> Option<Ownership> {
    let id = name(request, request.call.alias.as_deref().filter(|_| request.call.style != Style::Text)?);
    Some(Ownership {
        kind: IdKind::Context,
        id,
        context: Some(task.id.clone()),
        messages: [0; 2],
        ..task.clone()
    })
}

/// Each caller has its own, so that two can both call a task "1".
fn name(request: &Request<'_>, alias: &str) -> Arc<str> {
    format!("{ALIAS_MARK}{}", hex::encode(digest(&[&request.caller.name, alias]))).into()
}
