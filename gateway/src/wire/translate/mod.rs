//! Translation between dialects, by way of a neutral form: the JSON of A2A 1.0.
//!
//! Unknown fields survive where the target tolerates them. What a target cannot express is refused in a
//! request, and travels in `metadata` in an answer, because by then the work has been done.
//!
//! The `Value` of a large body is partly packed: read its lists with `items`, and write it only through this
//! module.

mod abridge;
mod cost;
mod digest;
mod envelope;
mod event;
mod extra_fields;
mod fault;
mod history;
mod large;
mod lenient;
mod object;
mod packed;
mod rest;
mod rest03;
mod rpc01;
mod rpc03;
mod shape;
#[cfg(test)]
mod tests;
mod value;

use std::time::SystemTime;

use bytes::Bytes;
use http::Method;
use serde_json::{Value, json};

pub use self::abridge::Shown;
pub use self::cost::{memory_needed, memory_to_write};
pub use self::event::Position;
pub use self::fault::{is_about_missing_task, restate_failure};
pub use self::packed::{is_same, items, pack, text_size, to_bytes, weight};
use self::shape::{Form, Shape};
use super::{Call, Dialect, Operation, call::Style};
use crate::base::refusal::{Reason, Refusal};

const RPC_START: &[u8] = br#"{"jsonrpc":"2.0","id":"#;

#[derive(Debug, Clone, PartialEq)]
pub struct Outbound {
    pub method: Method,
    /// Empty for JSON-RPC and envelopes. For REST from its `/`, percent-encoded, with tenant and query.
    pub path: String,
    pub body: Bytes,
}

/// What an envelope needs beyond the message.
#[derive(Clone, Copy)]
pub struct Postmark<'a> {
    pub sender: &'a str,
    pub receiver: &'a str,
    /// The routed skill.
    pub verb: Option<&'a str>,
    /// The key's id, and its signer.
    pub key: Option<(&'a str, Signer<'a>)>,
    pub now: SystemTime,
}

/// Gives the hex HMAC of a canonical text.
pub type Signer<'a> = &'a dyn Fn(&[u8]) -> String;

#[derive(Debug, Clone, PartialEq)]
pub enum Outcome {
    Result(Value),
    Error(Fault),
}

/// An agent's error.
#[derive(Debug, Clone, PartialEq)]
pub struct Fault {
    /// As in JSON-RPC.
    pub code: i64,
    pub message: String,
    pub data: Option<Value>,
    /// The HTTP status, where it says more than the code.
    pub status: Option<u16>,
}

/// The call's 1.0 `params`, with what a REST call says in its URL folded in.
pub fn read_request(call: &Call) -> Result<Value, Refusal> {
    let params = match call.dialect {
        Dialect::Envelope => return envelope::read_request(call),
        Dialect::PlainRpc | Dialect::Bus => return Err(untranslated(call.dialect)),
        Dialect::Rest1 | Dialect::Rest03 if call.body.trim_ascii().is_empty() => None,
        Dialect::Rest1 | Dialect::Rest03 => Some(value::parse(&call.body)?),
        Dialect::Rpc01 if call.style != Style::Standard => Some(value::parse(&call.body)?),
        Dialect::Rpc1 | Dialect::Rpc03 | Dialect::Rpc01 => {
            value::parse_member(&call.body, "params", value::parse)?
        }
    };
    let mut params = params.filter(|params| *params != json!([])).unwrap_or_else(|| json!({}));
    Form::request(call.dialect).read(Shape::of_request(call.operation), &mut params)?;
    if call.dialect.is_rest() {
        rest::fold_url(call, object::of(&mut params)?)?;
    }
    if call.dialect == Dialect::Rpc01 {
        rpc01::name_task(call, object::of(&mut params)?)?;
    }
    history::read_limit(call, &mut params);
    Ok(params)
}

/// `id` is the JSON-RPC id as it is to be written. A `tenant` is refused where the dialect has none.
pub fn write_request(
    operation: Operation,
    mut params: Value,
    to: Dialect,
    id: &[u8],
    postmark: &Postmark<'_>,
) -> Result<Outbound, Refusal> {
    let post = |body| Outbound { method: Method::POST, path: String::new(), body };
    let shape = Shape::of_request(operation);
    Form::request(Dialect::Rpc1).read(shape, &mut params)?;
    if to == Dialect::Envelope {
        return envelope::write_request(operation, params, postmark).map(post);
    }
    let fields = object::of(&mut params)?;
    object::drop_empty(fields, &["tenant"]);
    if to.version() != Some("1.0") && fields.contains_key("tenant") {
        return Err(inexpressible("tenant", to));
    }
    if operation == Operation::GetPush && !matches!(to, Dialect::Rpc03 | Dialect::Rpc01) {
        // Only 0.x lets a client leave this out. The SDKs name a nameless configuration after its task.
        let task = fields.get("taskId").cloned();
        fields.extend(task.filter(|_| !fields.contains_key("id")).map(|task| ("id".to_owned(), task)));
    }
    if to.is_rest() {
        return rest::write_request(operation, params, to);
    }
    let method = operation.method(to).ok_or_else(|| no_such_operation(operation, to))?;
    Form::request(to).write(shape, &mut params)?;
    let id = if id.is_empty() { b"null" } else { id };
    let start = [RPC_START, id, br#","method":""#, method.as_bytes(), br#"","params":"#];
    Ok(post(packed::between(&start, &params, b"}")))
}

/// The 1.0 `result` of a whole body or, for a streaming operation, of one event's data.
pub fn read_answer(
    operation: Operation,
    from: Dialect,
    status: u16,
    body: &[u8],
) -> Result<Outcome, Refusal> {
    if !(200..300).contains(&status) {
        return Ok(Outcome::Error(fault::read_failure(operation, from, status, body)));
    }
    read_success(operation, from, body).map_err(unreadable)
}

fn read_success(operation: Operation, from: Dialect, body: &[u8]) -> Result<Outcome, Refusal> {
    // The gateway reads all of a card or a push configuration.
    let is_whole = operation.is_push() || operation == Operation::ExtendedCard;
    let parse: value::Parse = if is_whole { value::parse_whole } else { value::parse };
    let mut result = match from {
        Dialect::Envelope => return envelope::read_answer(body).map(Outcome::Result),
        Dialect::PlainRpc | Dialect::Bus => return Err(untranslated(from)),
        Dialect::Rest1 | Dialect::Rest03 if body.trim_ascii().is_empty() => Value::Null,
        Dialect::Rest1 | Dialect::Rest03 => {
            let answer = parse(body)?;
            if let Some(fault) = fault::read_rest(operation, None, &answer) {
                return Ok(Outcome::Error(fault));
            }
            answer
        }
        Dialect::Rpc1 | Dialect::Rpc03 | Dialect::Rpc01 => {
            match value::parse_member(body, "result", parse)? {
                Some(result) => result,
                None => match value::parse_member(body, "error", value::parse_whole)? {
                    Some(error) => return fault::read_rpc(&error).map(Outcome::Error),
                    // Some agents leave the frame out, above all in streams.
                    None => Some(parse(body)?)
                        .filter(|it| it.get("jsonrpc").is_none() && it.get("result").is_none())
                        .unwrap_or_default(),
                },
            }
        }
    };
    let form = Form::answer(from);
    match (operation, Shape::of_result(operation)) {
        (Operation::Send | Operation::Stream | Operation::Subscribe, _) => {
            result = event::read(form, result)?
        }
        (Operation::DeletePush, _) => result = json!({}),
        (Operation::ListPush, Some(shape)) if result.is_array() => {
            result = json!({"configs": result});
            form.read(shape, &mut result)?;
        }
        (_, Some(Shape::Task)) if result.get("id").is_none() && result["task"].is_object() => {
            result = result["task"].take();
            form.read(Shape::Task, &mut result)?;
        }
        (_, Some(shape)) => form.read(shape, &mut result)?,
        (_, None) if result.is_object() => {}
        (_, None) => return Err(invalid("the result is not an object")),
    }
    Ok(Outcome::Result(result))
}

/// The status and body that answer the call. For a streaming operation the body is one event's data.
pub fn write_answer(call: &Call, outcome: Outcome, postmark: &Postmark<'_>) -> Result<(u16, Bytes), Refusal> {
    match outcome {
        Outcome::Error(fault) => Ok(fault::write(call, fault)),
        Outcome::Result(result) if call.dialect == Dialect::Envelope => {
            Ok((200, envelope::write_answer(call, result, postmark)?))
        }
        Outcome::Result(result) => Ok((200, write_result(call, result)?)),
    }
}

/// The data of the events that tell a streaming client of one outcome.
pub fn write_events(call: &Call, position: Position, outcome: Outcome) -> Result<Vec<Bytes>, Refusal> {
    match outcome {
        Outcome::Error(fault) => Ok(vec![fault::write(call, fault).1]),
        Outcome::Result(event) => {
            let mut events = Vec::new();
            event::spread(call, position, event, |event| match call.style {
                Style::Text => rpc01::write_texts(&event, position.has_output, &mut events),
                _ => write_result(call, event).map(|data| events.push(data)),
            })?;
            Ok(events)
        }
    }
}

fn write_result(call: &Call, mut result: Value) -> Result<Bytes, Refusal> {
    let (operation, to) = (call.operation, call.dialect);
    if to.version().is_none() {
        return Err(untranslated(to));
    }
    history::drop_unwanted(call, &mut result);
    if matches!(
        operation,
        Operation::Send | Operation::Stream | Operation::Subscribe | Operation::GetTask | Operation::Cancel
    ) {
        event::fit(call, &mut result);
    }
    if to == Dialect::Rpc01 {
        rpc01::fit(call, &mut result);
    }
    let form = Form::answer(to);
    match (operation, Shape::of_result(operation)) {
        _ if let Style::Hybrid { has_1_0_enums } = call.style => {
            result = event::write_hybrid(result, has_1_0_enums)?
        }
        (Operation::Send | Operation::Stream | Operation::Subscribe, _) => {
            result = event::write(form, result)?
        }
        (Operation::ListTasks, _) if to.version() != Some("1.0") => {
            return Err(no_such_operation(operation, to));
        }
        (Operation::DeletePush, _) => result = if to.is_rest() { json!({}) } else { Value::Null },
        (_, Some(shape)) => form.write(shape, &mut result)?,
        (_, None) => {}
    }
    if operation == Operation::ListPush && to == Dialect::Rpc03 {
        result = rpc03::bare_list(result)?;
    }
    Ok(if to.is_rest() || call.style == Style::Bare {
        to_bytes(&result)
    } else {
        packed::between(&[RPC_START, call.id.as_deref().unwrap_or(b"null"), br#","result":"#], &result, b"}")
    })
}

/// A webhook's body for a 1.0 `StreamResponse`. Before 1.0 that is always a bare task.
pub fn write_notification(event: Value, to: Dialect, alias: Option<&str>) -> Result<Bytes, Refusal> {
    let mut event = if to.version() == Some("1.0") { event } else { event::as_task(event, to)? };
    if let Some((id, alias)) = event.pointer_mut("/task/id").zip(alias) {
        *id = alias.into();
    }
    Ok(to_bytes(&event::write(notification_form(to)?, event)?))
}

/// A webhook's body as a 1.0 `StreamResponse`.
pub fn read_notification(from: Dialect, body: &[u8]) -> Result<Value, Refusal> {
    let form = notification_form(from)?;
    value::parse(body).and_then(|event| event::read(form, event)).map_err(unreadable)
}

/// The 0.3 SDK posts the JSON-RPC form, whatever binding set the webhook up.
fn notification_form(dialect: Dialect) -> Result<Form, Refusal> {
    match dialect {
        Dialect::Rest03 => Ok(Form::answer(Dialect::Rpc03)),
        _ if dialect.version().is_some() => Ok(Form::answer(dialect)),
        _ => Err(inexpressible("a push notification", dialect)),
    }
}

fn invalid(cause: impl Into<String>) -> Refusal {
    Reason::InvalidParams.because(cause)
}

fn unreadable(refusal: Refusal) -> Refusal {
    Reason::InvalidAgentResponse
        .because(format!("the agent's answer cannot be translated: {}", refusal.cause))
}

fn inexpressible(what: &str, dialect: Dialect) -> Refusal {
    let what = crate::base::refusal::quoted(what);
    Reason::UnsupportedOperation.because(format!("{what} cannot be expressed in {}", dialect.name()))
}

fn no_such_operation(operation: Operation, dialect: Dialect) -> Refusal {
    inexpressible(operation.name(), dialect)
}

fn untranslated(dialect: Dialect) -> Refusal {
    Reason::UnsupportedOperation
        .because(format!("this call cannot be translated to or from {}", dialect.name()))
}
