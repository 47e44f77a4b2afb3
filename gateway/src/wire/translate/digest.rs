//! An A2A answer, flattened into what an envelope has room for.

use serde_json::{Value, json};

use super::object::{self, Object, set};
use super::{carrier, inexpressible, shape};
use crate::refusal::Refusal;
use crate::wire::{Dialect, TaskState};

pub struct Digest {
    /// The one data part of a finished answer. Otherwise the state, and every part.
    pub payload: Value,
    pub metadata: Object,
    pub extensions: Vec<Value>,
}

impl Digest {
    pub fn of(result: &Value) -> Result<Self, Refusal> {
        let (task, message) = (&result["task"], &result["message"]);
        let state = match task.as_object() {
            Some(task) => shape::state_of(task),
            None if message.is_object() => TaskState::Completed,
            None => return Err(inexpressible("an update", Dialect::Envelope)),
        };
        let mut owners = vec![task, message];
        owners.extend(items(&task["artifacts"]).chain([&task["status"]["message"]]));
        let parts: Vec<_> = owners.iter().flat_map(|owner| items(&owner["parts"])).collect();
        let text = parts.iter().filter_map(|part| part["text"].as_str()).collect::<Vec<_>>().join("\n");

        let mut contents =
            parts.iter().filter(|part| part.get("text").is_none()).map(|part| part.get("data"));
        let (payload, text_left_over) = match (state, contents.next(), contents.next()) {
            (TaskState::Completed, Some(Some(data)), None) => {
                owners.extend(&parts);
                (if data.is_object() { data.clone() } else { json!({"result": data}) }, Some(text))
            }
            _ => (json!({"state": state.name(), "task_id": task["id"], "text": text, "parts": parts}), None),
        };

        let (mut metadata, shadowed) = merge_metadata(&owners);
        let mut carried = Object::new();
        set(&mut carried, "text", text_left_over);
        set(&mut carried, "shadowedMetadata", shadowed);
        carried.retain(|_, value| !object::is_empty(value));
        if !carried.is_empty() {
            object::of(metadata.entry(carrier::FIELDS).or_insert_with(|| json!({})))?.extend(carried);
        }
        let mut extensions: Vec<_> =
            owners.iter().flat_map(|owner| items(&owner["extensions"])).cloned().collect();
        extensions.sort_by(|left, right| left.as_str().cmp(&right.as_str()));
        extensions.dedup();
        Ok(Self { payload, metadata, extensions })
    }
}

/// The first value of each key, and the entries that a different value came before.
fn merge_metadata(owners: &[&Value]) -> (Object, Vec<Value>) {
    let (mut merged, mut shadowed) = (Object::new(), Vec::new());
    for (key, value) in owners.iter().filter_map(|owner| owner["metadata"].as_object()).flatten() {
        if merged.entry(key).or_insert_with(|| value.clone()) != value {
            shadowed.push(json!({key: value}));
        }
    }
    (merged, shadowed)
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}
