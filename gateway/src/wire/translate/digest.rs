//! An A2A answer, flattened into what an envelope has room for.

use serde_json::{Value, json};

use super::{
    extra_fields, inexpressible,
    object::{self, Object, set},
    packed::{self, List, items},
    shape, value,
};
use crate::{
    base::refusal::Refusal,
    wire::{Dialect, TaskState},
};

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
        let (mut labels, mut parts) = (Labels::default(), Parts::default());
        let owners = |visit: &mut dyn FnMut(&Value) -> Result<(), Refusal>| {
            [task, message].into_iter().try_for_each(&mut *visit)?;
            items(&task["artifacts"]).try_for_each(|artifact| visit(&*artifact?))?;
            visit(&task["status"]["message"])
        };
        owners(&mut |owner| {
            labels.add(owner)?;
            items(&owner["parts"]).try_for_each(|part| part.map(|part| parts.add(&part)))
        })?;
        let Parts { all, texts, contents, data } = parts;
        let text = texts.unwrap_or_default();
        let (payload, text_left_over) = match data.filter(|_| state == TaskState::Completed && contents == 1)
        {
            Some(data) => {
                owners(&mut |owner| items(&owner["parts"]).try_for_each(|part| labels.add(&*part?)))?;
                (if data.is_object() { data } else { json!({"result": data}) }, Some(text))
            }
            None => {
                let mut payload = json!({"state": state.name(), "task_id": task["id"]});
                (payload["text"], payload["parts"]) = (text.into(), all.finish()?.into());
                (payload, None)
            }
        };

        let Labels { mut metadata, shadowed, mut extensions, .. } = labels;
        let mut carried = Object::new();
        set(&mut carried, "text", text_left_over);
        set(&mut carried, "shadowedMetadata", shadowed.finish()?);
        carried.retain(|_, value| !object::is_empty(value));
        if !carried.is_empty() {
            object::of(metadata.entry(extra_fields::FIELDS).or_insert_with(|| json!({})))?.extend(carried);
        }
        extensions.sort_by(|left, right| left.as_str().cmp(&right.as_str()));
        extensions.dedup();
        Ok(Self { payload, metadata, extensions })
    }
}

#[derive(Default)]
struct Parts {
    all: List,
    /// With a line break between them.
    texts: Option<String>,
    /// How many are not text, and the data of the first such.
    contents: usize,
    data: Option<Value>,
}

impl Parts {
    fn add(&mut self, part: &Value) {
        match (part["text"].as_str(), &mut self.texts) {
            (Some(text), Some(texts)) => texts.extend(["\n", text]),
            (Some(text), None) => self.texts = Some(text.to_owned()),
            (None, _) => {}
        }
        if part.get("text").is_none() {
            self.contents += 1;
            self.data = part.get("data").filter(|_| self.contents == 1).cloned();
        }
        self.all.push(part);
    }
}

#[derive(Default)]
struct Labels {
    /// The first value of each key.
    metadata: Object,
    /// The entries that a different value came before.
    shadowed: List,
    extensions: Vec<Value>,
    nodes: usize,
}

impl Labels {
    fn add(&mut self, owner: &Value) -> Result<(), Refusal> {
        for (key, value) in packed::unpack(owner["metadata"].as_object().cloned().unwrap_or_default())? {
            match self.metadata.get(&key) {
                Some(first) if *first == value => {}
                Some(_) => self.shadowed.push(&json!({key: value})),
                None => {
                    self.count(&value)?;
                    self.metadata.insert(key, value);
                }
            }
        }
        for extension in items(&owner["extensions"]) {
            let extension = extension?.into_owned();
            self.count(&extension)?;
            self.extensions.push(extension);
        }
        Ok(())
    }

    fn count(&mut self, value: &Value) -> Result<(), Refusal> {
        self.nodes += packed::nodes(value);
        if self.nodes <= value::most_built(0) { Ok(()) } else { Err(value::too_many()) }
    }
}
