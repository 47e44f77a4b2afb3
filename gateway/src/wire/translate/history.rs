//! A `historyLength` of 0 asks for no history in 1.0, and to the 0.x SDKs it is no limit.

use serde_json::Value;

use super::read_request;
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
    if matches!(call.dialect, Dialect::Rpc03 | Dialect::Rest03)
        && let Some((holder, _)) = places(call.operation)
        && let Some(Value::Object(holder)) = params.pointer_mut(holder)
    {
        holder.retain(|key, length| key != LENGTH || !is_zero(length));
    }
}

/// Removes the history that a 1.0 client did not want, and that a 0.x agent sends all the same.
pub fn drop_unwanted(call: &Call, result: &mut Value) {
    if call.dialect.version() == Some("1.0")
        && let Some((holder, task)) = places(call.operation)
        && let Some(Value::Object(task)) = result.pointer_mut(task)
        && task.contains_key("history")
        && let Ok(params) = read_request(call)
        && params.pointer(holder).is_some_and(|holder| is_zero(&holder[LENGTH]))
    {
        task.shift_remove("history");
    }
}
