//! A `historyLength` of 0 asks for no history in 1.0, and to the 0.x SDKs it is no limit.

use serde_json::Value;

use super::{object::Object, rest, value};
use crate::wire::{Call, Dialect, Operation};

const LENGTH: &str = "historyLength";

/// Where a request has its `historyLength`, and where the result has its task.
fn places(operation: Operation) -> Option<(&'static str, &'static str)> {
    match operation {
        Operation::Send | Operation::Stream => Some(("/configuration", "/task")),
        Operation::GetTask => Some(("", "")),
        _ => None,
    }
}

/// Protobuf's JSON may spell a number as a string.
fn is_zero(length: &Value) -> bool {
    length.as_f64() == Some(0.0) || length == "0"
}

/// Takes a 0.x client's "no limit" out of its request.
pub fn read_limit(call: &Call, params: &mut Value) {
    if matches!(call.dialect, Dialect::Rpc03 | Dialect::Rest03 | Dialect::Rpc01)
        && let Some((holder, _)) = places(call.operation)
        && let Some(Value::Object(holder)) = params.pointer_mut(holder)
    {
        holder.retain(|key, length| key != LENGTH || !is_zero(length));
    }
}

/// Removes the history that a 1.0 client did not want, and that a 0.x agent sends all the same.
pub fn drop_unwanted(call: &Call, result: &mut Value) {
    if call.dialect.version() == Some("1.0")
        && let Some((_, task)) = places(call.operation)
        && let Some(Value::Object(task)) = result.pointer_mut(task)
        && task.contains_key("history")
        && asked_length(call).is_some_and(|length| is_zero(&length))
    {
        task.shift_remove("history");
    }
}

/// Looks for nothing else, as the request may be large.
fn asked_length(call: &Call) -> Option<Value> {
    let mut in_url = Object::new();
    if call.dialect.is_rest() && rest::fold_url(call, &mut in_url).is_ok() && in_url.contains_key(LENGTH) {
        return in_url.shift_remove(LENGTH);
    }
    let document = value::skim(&call.body).ok()?;
    let params = call.params(document.root())?;
    let holder = if call.operation.is_message() { params.get("configuration")? } else { params };
    holder.get(LENGTH).or_else(|| holder.get("history_length"))?.to_value().ok()
}
