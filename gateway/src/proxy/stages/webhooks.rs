//! The push relay's part in calls: the agent gets a relay URL, and the client reads back its own.

use serde_json::{Value, json};

use super::{
    claim::Leave,
    deliver,
    forward::{self, ask},
    render,
    route::Route,
};
use crate::{
    directory::Agent,
    ledger::Claim,
    proxy::{
        Client, Response,
        exchange::{Exchange, Reply},
        job::{Job, Output},
    },
    push::{Hook, Token, intake},
    refusal::{Reason, Refusal},
    telemetry::Report,
    wire::{
        Call, Operation,
        call::TaskId,
        translate::{self, Outcome},
        webhook::{self, Webhook},
    },
};

const MOST_PAGES: usize = 20;

impl Job<'_> {
    pub fn has_webhook_to_relay(&self) -> bool {
        !self.call.push_urls.is_empty() && self.exchange.snapshot.policy.push.relay
    }
}

/// Delivers a call that reads or changes a task's webhooks.
pub async fn configure<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    leave: Leave<'a>,
    output: &mut Output<'_, '_>,
) -> Result<Reply, Refusal> {
    let is_relayed = job.exchange.snapshot.relay.is_some();
    let reply = match (leave, job.call.operation) {
        (Leave::Answered(reply), _) => reply,
        (Leave::Send(claim), Operation::DeletePush) if is_relayed => {
            delete(job, route, claim, output).await?
        }
        (Leave::Send(claim), _) => match get_nameless(job, route, output.report).await? {
            Some(reply) => reply,
            None => deliver::attempt(job, route, claim, output).await?,
        },
    };
    if is_relayed { restore(job, reply).await } else { Ok(reply) }
}

/// Registers the call's webhook, and returns the call as this agent is to get it.
pub async fn register(job: &Job<'_>, agent: &Agent) -> Result<Box<Call>, Refusal> {
    let (Exchange { node, snapshot, .. }, call) = (job.exchange, job.call);
    let relay =
        snapshot.relay.as_ref().ok_or_else(|| Reason::PushNotSupported.because("the relay has no keys"))?;
    let (own, slot) = Webhook::of(call)?;
    let token = Hook::register(node, &snapshot.policy, [&job.caller.name, &agent.name], call, own).await?;
    let body = webhook::fill(&call.body, call.dialect, &[(slot, Webhook::bare(relay.relay_url(token)))]);
    // The spans were of the old body.
    Ok(Box::new(Call { body, payloads: Default::default(), texts: Default::default(), ..call.clone() }))
}

/// Puts the client's webhooks in place of the relay URLs in an answer.
async fn restore(job: &Job<'_>, reply: Reply) -> Result<Reply, Refusal> {
    let Exchange { node, snapshot, .. } = job.exchange;
    let Reply::Whole(mut response) = reply else { return Ok(reply) };
    let mut filled = Vec::new();
    for slot in webhook::slots(&response.body) {
        let Some((token, relay)) = Token::in_url(&slot.url).zip(snapshot.relay.as_ref()) else { continue };
        let hook = Hook::find(node, &snapshot.policy, token).await?;
        // With the token, another caller of a shared task could forge notifications.
        let own = hook.filter(|hook| hook.owner == *job.caller.name).map(|hook| hook.webhook);
        filled.push((slot, own.unwrap_or_else(|| Webhook::bare(relay.relay_url("hidden")))));
    }
    if !filled.is_empty() {
        response.body = webhook::fill(&response.body, job.call.dialect, &filled);
    }
    Ok(Reply::Whole(response))
}

/// A 0.x client may ask for a task's configuration by no id. Later agents want one, and some make it up.
async fn get_nameless<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    report: &mut Report,
) -> Result<Option<Reply>, Refusal> {
    let (call, agent) = (job.call, route.agent());
    if call.operation != Operation::GetPush
        || render::is_same_dialect(job, agent.dialect_for(call)?)
        || translate::read_request(call)?.get("id").is_some()
    {
        return Ok(None);
    }
    let task = json!(call.task.as_deref());
    let Outcome::Result(list) =
        ask(job, route, Operation::ListPush, &json!({"taskId": task}), report).await?
    else {
        return Ok(None);
    };
    let configs = || list["configs"].as_array().into_iter().flatten();
    let Some(config) = configs().find(|config| config["id"] == task).or(configs().next()) else {
        return Ok(None);
    };
    let (status, body) = render::write(job, Some(agent), Outcome::Result(config.clone()))?;
    Ok(Some(Reply::Whole(Response::new(status, body))))
}

/// Forwards a deletion, and ends the deliveries unless the agent refuses it.
async fn delete<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    claim: Option<Claim<'a>>,
    output: &mut Output<'_, '_>,
) -> Result<Reply, Refusal> {
    let hooks = match hooks_to_delete(job, route, output.report).await {
        Ok(hooks) => hooks,
        Err(refusal) => return Err(deliver::fail(claim, forward::Failure::NotRun(refusal)).await),
    };
    let reply = deliver::attempt(job, route, claim, output).await;
    let may_be_deleted = match &reply {
        Ok(Reply::Whole(response)) => response.status < 300 && output.report.agent_error.is_none(),
        Ok(_) => true,
        Err(refusal) => matches!(refusal.reason, Reason::AgentFailed | Reason::AgentTimeout),
    };
    for hook in hooks.iter().filter(|_| may_be_deleted) {
        hook.remove(job.exchange.node, job.call.task.as_deref().unwrap_or_default()).await?;
    }
    reply
}

/// Only the agent knows which id a configuration has, since it names those that the client did not.
async fn hooks_to_delete<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    report: &mut Report,
) -> Result<Vec<Hook>, Refusal> {
    let task = job.call.task.as_deref().unwrap_or_default();
    let id_of = |config: &Value| config["id"].as_str().filter(|id| !id.is_empty()).unwrap_or(task).to_owned();
    let id = id_of(&translate::read_request(job.call)?);
    let (mut configs, mut params) = (Vec::new(), json!({"taskId": task}));
    for _ in 0..MOST_PAGES {
        let Outcome::Result(page) = ask(job, route, Operation::ListPush, &params, report).await? else {
            let one = ask(job, route, Operation::GetPush, &json!({"taskId": task, "id": id}), report).await?;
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
            hooks.extend(Hook::find(job.exchange.node, &job.exchange.snapshot.policy, token).await?);
        }
    }
    hooks.retain(|hook| {
        let home = job.exchange.snapshot.directory.recorded(&hook.agent);
        home.is_some_and(|home| route.agents.iter().any(|agent| agent.name == home.name))
    });
    Ok(hooks)
}

/// Answers an agent that posts to a relay URL. The token is its credential, and is checked before the body is read.
pub async fn receive(
    exchange: &Exchange<'_>,
    token: &str,
    client: &mut Client<'_>,
    report: &mut Report,
) -> Result<Reply, Refusal> {
    let Exchange { node, snapshot, .. } = exchange;
    let hook = intake::addressee(node, snapshot, token).await?;
    report.agent = snapshot.directory.recorded(&hook.agent).map(|agent| agent.name.clone());
    let mut lease = exchange.lease();
    let body = client.read_body(&mut lease).await?;
    report.request_bytes = body.len();
    report.task = Some(TaskId(intake::accept(node, snapshot, &hook, body, &mut lease).await?.into()));
    Ok(Reply::Whole(Response::json(&json!({}))))
}
