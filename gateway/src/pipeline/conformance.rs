//! What A2A 1.0 asks of a server and older agents do not do. Served cards promise 1.0 whatever is behind them.

use serde_json::Value;

use super::{Request, route::Route};
use crate::{
    base::refusal::{Reason, Refusal, quoted},
    directory::Agent,
    outbound::AgentResponse,
    wire::{Dialect, Operation, answer::Summary, headers::as_text, path::Scope},
};

pub fn check_version(request: &Request<'_>) -> Result<(), Refusal> {
    let Some(version) = request.source.headers.version.filter(|it| *it != b"1.0") else { return Ok(()) };
    let mut numbers = as_text(version).trim().split('.');
    match (numbers.next(), numbers.next()) {
        (Some("0"), Some("1" | "2" | "3")) | (Some("1"), Some("0") | None) | (Some(""), None) => Ok(()),
        _ if request.call.dialect.version().is_none() => Ok(()),
        _ => {
            let version = quoted(as_text(version));
            Err(Reason::VersionNotSupported
                .because(format!("A2A {version} is not supported: use 1.0 or 0.3")))
        }
    }
}

/// An agent that gets the caller's own credential, and none of the gateway's, can judge for itself.
pub fn check_extended_card(request: &Request<'_>, agent: &Agent) -> Result<(), Refusal> {
    let settings = &agent.settings;
    let agent_judges =
        settings.forward_credentials && settings.credential.is_none() && settings.tls.cert.is_none();
    let has_one = agent.profile().as_ref().is_none_or(|profile| profile.card.extended);
    match request.caller.is_anonymous() && !agent_judges {
        true if has_one => {
            Err(Reason::MissingCredentials.because("the extended card is for authenticated callers"))
        }
        true => Err(no_extended_card()),
        false => Ok(()),
    }
}

/// A card for several agents has no extended one.
pub fn unrouted(request: &Request<'_>, refusal: Refusal) -> Refusal {
    let is_merged =
        request.call.operation == Operation::ExtendedCard && !matches!(request.scope, Scope::Agent(_));
    if is_merged && refusal.reason == Reason::NoRoute { no_extended_card() } else { refusal }
}

fn no_extended_card() -> Refusal {
    Reason::UnsupportedOperation.because("this card has no extended one")
}

/// Whether the client expects 1.0's behaviour of an agent that has an earlier version's.
pub fn applies(client: Dialect, agents: Dialect) -> bool {
    client.is_1_0() && !agents.is_1_0() && agents.version().is_some()
}

pub fn check_message(request: &Request<'_>, agent: &Agent, route: &Route<'_>) -> Result<(), Refusal> {
    let of_task = route.task.as_ref().and_then(|task| task.context.as_deref());
    if request.call.context.as_deref().zip(of_task).is_some_and(|(named, of_task)| named != of_task) {
        return Err(Reason::InvalidParams.because("`contextId` is not that of the task"));
    }
    let lines = ["a2a-extensions", "x-a2a-extensions"].map(|name| request.source.headers.all.get_all(name));
    let declared =
        || lines.iter().flatten().flat_map(|line| as_text(line.as_bytes()).split(',')).map(str::trim);
    let profile = agent.profile();
    let mut required = profile.iter().flat_map(|profile| profile.card.required_extensions());
    match required.find(|uri| !declared().any(|it| it == *uri)) {
        Some(uri) => Err(Reason::ExtensionRequired
            .because(format!("the agent requires {} in A2A-Extensions", quoted(uri)))),
        None => Ok(()),
    }
}

/// Translation would otherwise fill these in. Takes the message as A2A 1.0.
pub fn check_fields(message: &Value) -> Result<(), Refusal> {
    let missing = match message["role"].as_str() {
        None | Some("" | "ROLE_UNSPECIFIED") => "role",
        _ if message["parts"].as_array().is_none_or(Vec::is_empty) => "parts",
        _ => return Ok(()),
    };
    Err(Reason::InvalidParams.because(format!("the message has no `{missing}`")))
}

/// The error that 1.0 prescribes in place of an older agent's.
pub fn restate(
    request: &Request<'_>,
    sent: &AgentResponse<'_>,
    is_finished: bool,
    body: &[u8],
    summary: &Summary,
) -> Option<Refusal> {
    let (call, code) = (request.call, sent.error_code(body, summary)?);
    if !applies(call.dialect, sent.dialect) || !matches!(code, -32603..=-32600 | -32004 | -32007) {
        return None;
    }
    let profile = sent.agent.profile();
    let card = &profile.as_ref()?.card;
    // The SDKs refuse a finished task as invalid, and only their words tell that from other faults.
    let is_about_end =
        is_finished || memchr::memmem::find(&body[..body.len().min(1024)], b"terminal state").is_some();
    match call.operation {
        Operation::Send | Operation::Stream | Operation::Subscribe
            if call.task.is_some() && is_about_end && matches!(code, -32600 | -32602) =>
        {
            Some(finished_task())
        }
        operation if operation.is_stream() && !card.streaming && matches!(code, -32600 | -32601) => {
            Some(Reason::UnsupportedOperation.because("the agent does not stream"))
        }
        operation if operation.is_push() && !card.push => {
            Some(Reason::PushNotSupported.because("the agent sends no push notifications"))
        }
        Operation::ExtendedCard if !card.extended => Some(no_extended_card()),
        _ => None,
    }
}

pub fn finished_task() -> Refusal {
    Reason::UnsupportedOperation.because("the task is in a terminal state")
}
