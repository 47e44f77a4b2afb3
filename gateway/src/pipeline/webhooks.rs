//! Calls that read or change a task's webhooks. The client sees its own, whatever the agent was given.

use futures_util::future::BoxFuture;
use serde_json::{Value, json};

use super::{
    Reply, Request, Responder, Response, ask::ask, claim::Attempt, deliver, render, route::Route, settle,
};
use crate::{
    base::refusal::{Reason, Refusal},
    ledger::Claim,
    push::{Hook, Token},
    telemetry::Report,
    wire::{
        Operation,
        translate::{self, Outcome},
        webhook::{self, Webhook},
    },
};

const MOST_PAGES: usize = 20;

/// Boxed, so that it does not enlarge the future of every call.
pub fn configure<'a, 'r>(
    request: &'r Request<'a>,
    route: &'r Route<'a>,
    attempt: Attempt<'a>,
    responder: &'r mut Responder<'_>,
) -> BoxFuture<'r, Result<Reply, Refusal>> {
    Box::pin(read_or_change(request, route, attempt, responder))
}

async fn read_or_change<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    attempt: Attempt<'a>,
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let is_relayed = request.snapshot.relay.is_some();
    let reply = match (attempt, request.call.operation) {
        (Attempt::Duplicate(reply), _) => reply,
        (Attempt::First(claim), Operation::DeletePush) if is_relayed => {
            delete(request, route, claim, responder).await?
        }
        (Attempt::First(claim), _) => match get_nameless(request, route, responder.report).await? {
            Some(reply) => reply,
            None => deliver::forward_and_record(request, route, claim, responder).await?,
        },
    };
    if is_relayed { restore(request, reply).await } else { Ok(reply) }
}

/// Puts the client's webhooks in place of the relay URLs in an answer.
async fn restore(request: &Request<'_>, reply: Reply) -> Result<Reply, Refusal> {
    let Request { node, snapshot, .. } = *request;
    let Reply::Whole(mut response) = reply else { return Ok(reply) };
    let mut filled = Vec::new();
    for slot in webhook::slots(&response.body) {
        let Some((token, relay)) = Token::in_url(&slot.url).zip(snapshot.relay.as_ref()) else { continue };
        let hook = Hook::find(node.relay(snapshot), token).await?;
        // With the token, another caller of a shared task could forge notifications.
        let own = hook.filter(|hook| hook.owner == *request.caller.name).map(|hook| hook.webhook);
        filled.push((slot, own.unwrap_or_else(|| Webhook::bare(relay.relay_url("hidden")))));
    }
    if !filled.is_empty() {
        response.body = webhook::fill(&response.body, request.call.dialect, &filled);
    }
    Ok(Reply::Whole(response))
}

/// A 0.x client may ask for a task's configuration by no id. Later agents want one, and some make it up.
async fn get_nameless<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    report: &mut Report,
) -> Result<Option<Reply>, Refusal> {
    let (call, agent) = (request.call, route.agent());
    if call.operation != Operation::GetPush
        || request.call.shares_dialect(agent.dialect_for(call)?)
        || translate::read_request(call)?.get("id").is_some()
    {
        return Ok(None);
    }
    let task = json!(call.task.as_deref());
    let Outcome::Result(list) =
        ask(request, route, Operation::ListPush, &json!({"taskId": task}), report).await?
    else {
        return Ok(None);
    };
    let configs = || list["configs"].as_array().into_iter().flatten();
    let Some(config) = configs().find(|config| config["id"] == task).or(configs().next()) else {
        return Ok(None);
    };
    let (status, body) = render::write(request, Some(agent), Outcome::Result(config.clone()))?;
    Ok(Some(Reply::Whole(Response::new(status, body))))
}

/// Forwards a deletion, and ends the deliveries unless the agent refuses it.
async fn delete<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    claim: Option<Claim<'a>>,
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let hooks = match hooks_to_delete(request, route, responder.report).await {
        Ok(hooks) => hooks,
        Err(refusal) => return Err(settle::failed(claim, settle::Failure::NotRun(refusal)).await),
    };
    let reply = deliver::forward_and_record(request, route, claim, responder).await;
    let may_be_deleted = match &reply {
        Ok(Reply::Whole(response)) => response.status < 300 && responder.report.agent_error.is_none(),
        Ok(_) => true,
        Err(refusal) => matches!(refusal.reason, Reason::AgentFailed | Reason::AgentTimeout),
    };
    for hook in hooks.iter().filter(|_| may_be_deleted) {
        hook.remove(request.node.relay(request.snapshot), request.call.task.as_deref().unwrap_or_default())
            .await?;
    }
    reply
}

/// Only the agent knows which id a configuration has, since it names those that the client did not.
async fn hooks_to_delete<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    report: &mut Report,
) -> Result<Vec<Hook>, Refusal> {
    let task = request.call.task.as_deref().unwrap_or_default();
    let id_of = |config: &Value| config["id"].as_str().filter(|id| !id.is_empty()).unwrap_or(task).to_owned();
    let id = id_of(&translate::read_request(request.call)?);
    let (mut configs, mut params) = (Vec::new(), json!({"taskId": task}));
    for _ in 0..MOST_PAGES {
        let Outcome::Result(page) = ask(request, route, Operation::ListPush, &params, report).await? else {
            let one =
                ask(request, route, Operation::GetPush, &json!({"taskId": task, "id": id}), report).await?;
            configs.extend(if let Outcome::Result(config) = one { Some(config) } else { None });
            break;
        };
        configs.extend(page["configs"].as_array().into_iter().flatten().cloned());
        match page["nextPageToken"].as_str() {
            None | Some("") => break,
            Some(next) => params["pageToken"] = next.into(),
        }
    }
    let (named, mut hooks): (Vec<_>, _) = (configs.iter().filter(|it| id_of(it) == id).collect(), Vec::new());
    for url in named.iter().map(|config| &config["url"]) {
        // Equal webhooks of one task share a token.
        let is_still_used = configs.iter().any(|other| other["url"] == *url && id_of(other) != id);
        if let Some(token) = url.as_str().and_then(Token::in_url).filter(|_| !is_still_used) {
            hooks.extend(Hook::find(request.node.relay(request.snapshot), token).await?);
        }
    }
    hooks.retain(|hook| {
        let home = request.snapshot.directory.recorded(&hook.agent);
        home.is_some_and(|home| route.agents.iter().any(|agent| agent.name == home.name))
    });
    Ok(hooks)
}
