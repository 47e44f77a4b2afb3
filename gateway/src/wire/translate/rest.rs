//! What a REST call says in its method, path and query.

use bytes::Bytes;
use http::Method;
use percent_encoding::{percent_encode, utf8_percent_encode};
use serde_json::{Value, json};

use super::{
    Outbound, inexpressible, invalid, no_such_operation,
    object::{self, Object, set},
    packed,
    shape::{Form, Shape},
};
use crate::{
    base::refusal::Refusal,
    wire::{
        Call, Dialect, Operation,
        path::{RESERVED, ends_in_action, starts_a_route},
    },
};

fn query_fields(operation: Operation) -> &'static [&'static str] {
    match operation {
        Operation::GetTask => &["historyLength"],
        Operation::ListPush => &["pageSize", "pageToken"],
        Operation::ListTasks => &[
            "contextId",
            "status",
            "pageSize",
            "pageToken",
            "historyLength",
            "statusTimestampAfter",
            "includeArtifacts",
        ],
        _ => &[],
    }
}

fn task_field(operation: Operation) -> Option<&'static str> {
    match operation {
        Operation::GetTask | Operation::Cancel | Operation::Subscribe => Some("id"),
        _ => operation.is_push().then_some("taskId"),
    }
}

/// The URL beats the body, as it does in the SDKs. Query keys that A2A does not define are not parameters.
pub fn fold_url(call: &Call, params: &mut Object) -> Result<(), Refusal> {
    let query = call.resource.as_ref().and_then(|resource| resource.query.as_deref()).unwrap_or_default();
    let mut from_query = Object::new();
    for (key, text) in url::form_urlencoded::parse(query.as_bytes()) {
        let key = object::camel_case(&key).unwrap_or(&key);
        let is_config_id = call.operation == Operation::CreatePush && key == "configId";
        if !text.is_empty() && is_config_id {
            object::set_default(params, "id", text);
        } else if !text.is_empty() && query_fields(call.operation).contains(&key) {
            object::forbid(&from_query, key)?;
            set(&mut from_query, key, query_value(key, &text)?);
        }
    }
    params.append(&mut from_query);
    if let (Some(key), Some(task)) = (task_field(call.operation), &call.task) {
        set(params, key, &**task);
    }
    for (key, value) in [("id", &call.push_config), ("tenant", &call.tenant)] {
        params.extend(value.as_deref().map(|value| (key.to_owned(), value.into())));
    }
    Ok(())
}

fn query_value(key: &str, text: &str) -> Result<Value, Refusal> {
    let number = text.parse::<i32>().map(Value::from);
    match key {
        "historyLength" | "pageSize" => {
            number.map_err(|_| invalid(format!("`{key}` is not a 32-bit integer")))
        }
        "includeArtifacts" => match text.to_ascii_lowercase().parse::<bool>() {
            Ok(flag) => Ok(flag.into()),
            Err(_) => Err(invalid(format!("`{key}` is not true or false"))),
        },
        "status" => Ok(number.unwrap_or_else(|_| text.into())),
        _ => Ok(text.into()),
    }
}

pub fn write_request(operation: Operation, mut params: Value, to: Dialect) -> Result<Outbound, Refusal> {
    let fields = object::of(&mut params)?;
    let is_old = to == Dialect::Rest03;
    let (method, route) = route(operation, fields, to)?;
    let mut path = match fields.contains_key("tenant") {
        true if fields["tenant"].as_str().is_some_and(starts_a_route) => {
            return Err(inexpressible("a tenant with the name of a route", to));
        }
        true => format!("/{}{route}", segment(fields, "tenant", to)?),
        false if is_old => format!("/v1{route}"),
        false => route,
    };
    let has_body = matches!(operation, Operation::Send | Operation::Stream | Operation::CreatePush)
        || (operation == Operation::Cancel && !is_old);
    if has_body {
        Form::request(to).write(Shape::of_request(operation), &mut params)?;
        return Ok(Outbound { method, path, body: packed::to_bytes(&params) });
    }
    let in_path = |key: &str| matches!(key, "tenant" | "id") || task_field(operation) == Some(key);
    let mut separator = '?';
    for (key, value) in fields.iter().filter(|(key, value)| !in_path(key) && !object::is_empty(value)) {
        if !query_fields(operation).contains(&key.as_str()) {
            continue;
        }
        let text = value.as_str().map_or_else(|| packed::to_bytes(value), |text| text.to_owned().into());
        path += &format!("{separator}{key}={}", percent_encode(&text, RESERVED));
        separator = '&';
    }
    let body = match params["id"].as_str() {
        Some(id) if operation == Operation::Cancel => {
            json!({"name": format!("tasks/{id}")}).to_string().into()
        }
        _ => Bytes::new(),
    };
    Ok(Outbound { method, path, body })
}

fn route(operation: Operation, params: &Object, to: Dialect) -> Result<(Method, String), Refusal> {
    let is_old = to == Dialect::Rest03;
    let task = task_field(operation).map(|key| segment(params, key, to)).transpose()?.unwrap_or_default();
    let configs = || format!("/tasks/{task}/pushNotificationConfigs");
    Ok(match operation {
        Operation::Send => (Method::POST, "/message:send".into()),
        Operation::Stream => (Method::POST, "/message:stream".into()),
        Operation::GetTask => (Method::GET, format!("/tasks/{task}")),
        Operation::ListTasks if !is_old => (Method::GET, "/tasks".into()),
        Operation::Cancel => (Method::POST, format!("/tasks/{task}:cancel")),
        Operation::Subscribe => {
            (if is_old { Method::GET } else { Method::POST }, format!("/tasks/{task}:subscribe"))
        }
        Operation::CreatePush => (Method::POST, configs()),
        Operation::ListPush => (Method::GET, configs()),
        Operation::GetPush => (Method::GET, format!("{}/{}", configs(), segment(params, "id", to)?)),
        Operation::DeletePush => (Method::DELETE, format!("{}/{}", configs(), segment(params, "id", to)?)),
        Operation::ExtendedCard => (Method::GET, if is_old { "/card" } else { "/extendedAgentCard" }.into()),
        Operation::ListTasks | Operation::Custom => return Err(no_such_operation(operation, to)),
    })
}

/// Servers decode a path before they route it, so escaping does not keep every id from naming another route.
fn segment(params: &Object, key: &str, to: Dialect) -> Result<String, Refusal> {
    let text = params.get(key).and_then(Value::as_str).filter(|text| !text.is_empty());
    let text = text.ok_or_else(|| invalid(format!("`{key}` is missing or not a string")))?;
    if ends_in_action(text)
        || matches!(text, "." | "..")
        || text.contains(|c: char| c == '/' || c.is_control())
    {
        return Err(inexpressible(&format!("{key}={text}"), to));
    }
    Ok(utf8_percent_encode(text, RESERVED).to_string())
}
