//! A skill's parameters, as rules and schemas see them.

use serde_json::Value;

use super::Input;
use crate::{
    base::refusal::{Reason, Refusal},
    directory::{Agent, Schema},
    policy::Limits,
    wire::{Call, Dialect, decode, json},
};

/// A2A messages of text or files alone have no parameters to check.
pub fn check(input: &Input<'_>, agent: &Agent, skill: &str) -> Result<(), Refusal> {
    if input.call.payloads.is_empty() && input.call.dialect.version().is_some() {
        return Ok(());
    }
    let check = |schema: &Schema| input.payloads()?.iter().try_for_each(|payload| schema.check(payload));
    agent.with_schema(skill, check).unwrap_or(Ok(()))
}

/// About the most memory that judging a payload takes: its tree, and the copy that a `when` works on.
pub fn memory_needed(payload: &[u8], limits: &Limits) -> usize {
    2 * (payload.len() + json::scan::most_values(payload).min(limits.max_values) * json::NODE_SIZE)
}

/// Each payload as the skill gets it: the `parameters` of `{skill_id, parameters}`, or else the data less
/// its `skill_id`. A message with no data has one empty payload.
pub(super) fn read(call: &Call, limits: &Limits) -> Result<Vec<Value>, Refusal> {
    let mut payloads = Vec::new();
    for span in &call.payloads {
        let text = &call.body[span.clone()];
        let document = decode::parse(text, &limits.decoding())?;
        json::refuse_twins(document.root())?;
        let mut payload = (document.root().to_value())
            .map_err(|error| Reason::InvalidParameters.because(format!("the parameters: {error}")))?;
        if let Some(data) = payload.as_object_mut().filter(|_| call.dialect != Dialect::PlainRpc) {
            let names_skill =
                data.shift_remove("skill_id").or_else(|| data.shift_remove("skillId")).is_some();
            if let Some(parameters) = data.get_mut("parameters").filter(|_| names_skill).map(Value::take) {
                // An agent that reads the outer keys instead must not find anything unjudged there.
                if data.len() > 1 {
                    return Err(Reason::AmbiguousRequest.because("`parameters` has other data beside it"));
                }
                payload = parameters;
            }
        }
        payloads.push(payload);
    }
    if payloads.is_empty() {
        payloads.push(Value::Object(serde_json::Map::new()));
    }
    Ok(payloads)
}
