//! The resource names of 0.3, such as `tasks/{id}`, and the REST routes that they stand for.

use std::borrow::Cow;

use bytes::Bytes;
use http::Method as Verb;
use percent_encoding::{AsciiSet, percent_decode_str, utf8_percent_encode};
use serde_json::Value;

use super::Method;
use crate::{
    base::refusal::{Reason, Refusal, quoted},
    wire::{
        Operation::{self, *},
        json::{is_same_name, scan},
        path::{self, Binding, Endpoint, RESERVED},
    },
};

const CONFIGS: &str = "pushNotificationConfigs";
const QUERY: [&str; 4] = ["historyLength", "pageSize", "pageToken", "configId"];
/// The router refuses an escaped colon.
const IN_SEGMENT: &AsciiSet = &RESERVED.remove(b':');

/// The route and body of the REST call that says the same as this request's JSON.
pub fn to_route(operation: Operation, json: Vec<u8>) -> Result<(Binding, Bytes), Refusal> {
    let (verb, path, query) = match operation {
        Send => (Verb::POST, "/v1/message:send".into(), None),
        Stream => (Verb::POST, "/v1/message:stream".into(), None),
        ExtendedCard => (Verb::GET, "/v1/card".into(), None),
        _ => named_route(operation, str::from_utf8(&json).unwrap_or_default())?,
    };
    match path::parse(&verb, &path, query.as_deref())? {
        (_, Endpoint::Call(Binding::Rest(route))) if route.operation == operation => {
            Ok((Binding::Rest(route), if verb == Verb::POST { json.into() } else { Bytes::new() }))
        }
        _ => Err(Reason::AmbiguousRequest.because("the task's id could be read as another method")),
    }
}

fn named_route(operation: Operation, json: &str) -> Result<(Verb, String, Option<String>), Refusal> {
    let field = |name: &str| {
        let (_, value) = scan::members(json).find(|(key, _)| key.trim_matches('"') == name)?;
        Some(serde_json::from_str(value).unwrap_or_else(|_| value.to_owned()))
    };
    let key = name_field(operation);
    let name: String = field(key).unwrap_or_default();
    let segments: Vec<_> =
        name.splitn(5, '/').map(|id| utf8_percent_encode(id, IN_SEGMENT).to_string()).collect();
    let segments: Vec<_> = segments.iter().map(String::as_str).collect();
    let (verb, path) = match (operation, segments.as_slice()) {
        _ if segments.contains(&"") => return Err(misnamed(operation, key, &name)),
        (GetTask, ["tasks", task]) => (Verb::GET, (*task).to_owned()),
        (Cancel, ["tasks", task]) => (Verb::POST, format!("{task}:cancel")),
        (Subscribe, ["tasks", task]) => (Verb::GET, format!("{task}:subscribe")),
        (CreatePush, ["tasks", task] | ["tasks", task, CONFIGS]) => (Verb::POST, format!("{task}/{CONFIGS}")),
        (ListPush, ["tasks", task] | ["tasks", task, CONFIGS]) => (Verb::GET, format!("{task}/{CONFIGS}")),
        (GetPush, ["tasks", task, CONFIGS, id]) => (Verb::GET, format!("{task}/{CONFIGS}/{id}")),
        (DeletePush, ["tasks", task, CONFIGS, id]) => (Verb::DELETE, format!("{task}/{CONFIGS}/{id}")),
        _ => return Err(misnamed(operation, key, &name)),
    };
    let pair = |key: &str| Some(format!("{key}={}", utf8_percent_encode(&field(key)?, RESERVED)));
    let query: Vec<_> = QUERY.into_iter().filter(|_| verb == Verb::GET).filter_map(pair).collect();
    Ok((verb, format!("/v1/tasks/{path}"), (!query.is_empty()).then(|| query.join("&"))))
}

/// The JSON of the request that says the same as this REST call. The URL beats the body.
pub fn from_route<'a>(method: &Method, target: &str, body: &'a str) -> Result<Cow<'a, str>, Refusal> {
    let operation = method.operation;
    if matches!(operation, Send | Stream | ExtendedCard) {
        return Ok(body.into());
    }
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let name = path.strip_prefix("/v1/").and_then(|name| match operation {
        Cancel => name.strip_suffix(":cancel"),
        Subscribe => name.strip_suffix(":subscribe"),
        CreatePush | ListPush => name.strip_suffix(CONFIGS)?.strip_suffix('/'),
        _ => Some(name),
    });
    let key = name_field(operation);
    let escaped = name.ok_or_else(|| misnamed(operation, key, path))?;
    let name = percent_decode_str(escaped).decode_utf8_lossy();
    // An agent reads an id up to the next slash, which would be another task's.
    if name.matches('/').count() != escaped.matches('/').count() {
        return Err(misnamed(operation, key, &name));
    }

    let mut in_url = vec![(key, name)];
    for (key, value) in url::form_urlencoded::parse(query.as_bytes()).filter(|(_, value)| !value.is_empty()) {
        let is_field = |name: &&str| method.request.iter().any(|field| field.name == *name);
        in_url.extend(
            QUERY.into_iter().filter(is_field).find(|name| is_same_name(name, &key)).zip(Some(value)),
        );
    }
    let mut members: Vec<_> =
        in_url.iter().map(|(key, value)| format!("\"{key}\":{}", Value::from(&**value))).collect();

    let is = |token: &str, name: &str| is_same_name(token.trim_matches('"'), name);
    let in_body = scan::members(body).filter(|(token, _)| !in_url.iter().any(|(key, _)| is(token, key)));
    // The SDK wraps a new configuration in `config`, and the schema does not.
    let (bare, outer): (Vec<_>, Vec<_>) = in_body.partition(|(token, _)| {
        operation == CreatePush && (is(token, "name") || is(token, "pushNotificationConfig"))
    });
    let text = |(key, value): (&str, &str)| format!("{key}:{value}");
    members.extend(outer.into_iter().map(text));
    if !bare.is_empty() {
        members.push(format!("\"config\":{{{}}}", bare.into_iter().map(text).collect::<Vec<_>>().join(",")));
    }
    Ok(format!("{{{}}}", members.join(",")).into())
}

fn name_field(operation: Operation) -> &'static str {
    if matches!(operation, CreatePush | ListPush) { "parent" } else { "name" }
}

fn misnamed(operation: Operation, key: &str, name: &str) -> Refusal {
    let rest = if matches!(operation, GetPush | DeletePush) { "/pushNotificationConfigs/{id}" } else { "" };
    Reason::InvalidParams.because(format!("`{key}` is {}, and must be `tasks/{{id}}{rest}`", quoted(name)))
}
