//! Sessions, which an agent or its host keeps under a header.
//!
//! The gateway names those of a `session_header`, and an MCP server its own.

use std::sync::Arc;

use super::{
    Request,
    route::{Route, lets_unknown_through},
    session_names::{hosted_name, mcp_name, name_of_mcp},
};
use crate::{
    base::{clock, refusal::Refusal},
    directory::Agent,
    ledger::{IdKind, Ownership, Place},
    outbound::AgentResponse,
    wire::{
        Dialect,
        call::new_session,
        headers::{MCP_SESSION, as_text, header_lines},
    },
};

/// The value of the agent's `session_header` for this call.
pub async fn find(request: &Request<'_>, route: &Route<'_>, agent: &Agent) -> Result<Arc<str>, Refusal> {
    let (call, held) = (request.call, route.task.as_deref());
    let name = |kind, id: Option<&str>| id.map(|id| hosted_name(request, agent, kind, id));
    let task = name("task", held.map(|task| &*task.id).or(call.task.as_deref()));
    let mcp_session = mcp_name(request)?;
    let context = name(
        "context",
        held.and_then(|task| task.context.as_deref()).or(call.context.as_deref()).or(mcp_session.as_deref()),
    );
    let referred = name("task", call.references.first().map(|id| &**id).filter(|_| context.is_none()));
    for name in [&task, &context, &referred].into_iter().flatten() {
        let known = request.ownerships(IdKind::Context, Some(name)).await?;
        let known = known.into_iter().filter(|it| it.place.agent == agent.name).max_by_key(|it| it.updated);
        if let Some(session) = known.and_then(|it| it.context) {
            return Ok(session);
        }
    }
    // An agent can know a repeated message only in the session of the first.
    let message = name("message", call.message_id.as_deref().filter(|_| agent.settings.idempotent));
    let session = new_session()?;
    let Some(name) = context.or(task).or(message) else { return Ok(session) };
    let place =
        Place { owner: request.caller.name.clone(), agent: agent.name.clone(), replica: None, skill: None };
    let new = Ownership::new(IdKind::Context, &name, &Arc::new(place), clock::since_epoch());
    let reserved = Ownership { context: Some(session.clone()), ..new };
    let first = request.node.ledger.store().reserve(&reserved).await?.into_iter().find_map(|it| it.context);
    Ok(first.unwrap_or(session))
}

/// What makes each of these tasks and contexts lead to the session.
pub fn records(
    request: &Request<'_>,
    agent: &Agent,
    session: &Arc<str>,
    named: &[Ownership],
) -> Vec<Ownership> {
    let named = named.iter().filter(|held| !held.is_closed);
    let record = |held: &Ownership| Ownership {
        kind: IdKind::Context,
        id: hosted_name(request, agent, if held.kind == IdKind::Task { "task" } else { "context" }, &held.id),
        context: Some(session.clone()),
        messages: [0; 2],
        ..held.clone()
    };
    named.map(record).collect()
}

/// Whether the agent may be given the call's MCP session. One that is with another agent is left out.
pub fn passes_mcp(request: &Request<'_>, route: &Route<'_>, agent: &Agent) -> bool {
    request.call.dialect == Dialect::PlainRpc
        && (route.contexts.iter().any(|held| held.place.agent == agent.name)
            || lets_unknown_through(request, agent, &route.found))
}

/// The name of the MCP session that an answer opens or goes on with.
pub fn mcp_answered(request: &Request<'_>, route: &Route<'_>, sent: &AgentResponse<'_>) -> Option<Arc<str>> {
    if sent.dialect != Dialect::PlainRpc {
        return None;
    }
    let given = header_lines(&sent.head.headers).find(|(name, _)| *name == MCP_SESSION.as_bytes());
    let (given, used) = (given.map(|(_, id)| name_of_mcp(as_text(id))), mcp_name(request).ok().flatten());
    // Whoever first uses a session from before the gateway must not become its owner.
    let is_own = route.contexts.iter().any(|held| held.place.agent == sent.agent.name);
    given.filter(|given| Some(given) != used.as_ref()).or(used.filter(|_| is_own))
}
