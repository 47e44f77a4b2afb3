//! Fields that 0.3 has no place for, carried in `metadata`.

use serde_json::{Value, json};

use super::{
    inexpressible,
    object::{self, Object},
    shape::Form,
};
use crate::base::refusal::Refusal;

pub const FIELDS: &str = "a2a-gateway/fields";
/// The Python SDK's mark on data that it has wrapped as `{"value": ...}`.
pub const WRAPPED_DATA: &str = "data_part_compat";
/// These only describe a part, so a request may carry them too.
pub const LABELS: [(&str, &str); 2] = [("mediaType", "mediaType"), ("filename", "filename")];

pub fn stow(object: &mut Object, fields: Object) -> Result<(), Refusal> {
    if fields.is_empty() {
        return Ok(());
    }
    let carried = metadata(object)?.entry(FIELDS).or_insert_with(|| json!({}));
    object::of(carried)?.extend(fields);
    Ok(())
}

/// Nothing that the gateway checks in a request may come out of its metadata.
pub fn restore(form: Form, object: &mut Object) {
    let is_label = |key: &String| LABELS.iter().any(|(label, _)| label == key);
    let is_wanted = |fields: &Object| !form.is_request || fields.keys().all(is_label);
    let carried = take_metadata(object, FIELDS, |fields| fields.as_object().is_some_and(is_wanted));
    if let Some(Value::Object(fields)) = carried {
        fill(object, fields);
    }
}

fn fill(object: &mut Object, fields: Object) {
    for (key, value) in fields {
        match (object.get_mut(&key), value) {
            (None, value) => object::set(object, &key, value),
            (Some(Value::Object(inner)), Value::Object(fields)) => fill(inner, fields),
            (Some(_), _) => {}
        }
    }
}

/// In 0.3 a part's data is an object.
pub fn wrap_data(form: Form, part: &mut Object) -> Result<(), Refusal> {
    let Some(data) = part.get_mut("data").filter(|data| !data.is_object()) else { return Ok(()) };
    if form.is_request {
        return Err(inexpressible("data that is not an object", form.dialect));
    }
    *data = json!({"value": data.take()});
    object::set(metadata(part)?, WRAPPED_DATA, true);
    Ok(())
}

pub fn unwrap_data(form: Form, part: &mut Object) {
    let data = part.get("data").and_then(Value::as_object);
    let is_wrapper =
        !form.is_request && data.is_some_and(|data| data.len() == 1 && data.contains_key("value"));
    if is_wrapper
        && take_metadata(part, WRAPPED_DATA, |mark| mark == true).is_some()
        && let Some(data) = part.get_mut("data")
    {
        *data = data.get_mut("value").map(Value::take).unwrap_or_default();
    }
}

fn metadata(object: &mut Object) -> Result<&mut Object, Refusal> {
    object::of(object.entry("metadata").or_insert_with(|| json!({})))
}

fn take_metadata(object: &mut Object, key: &str, is_wanted: impl Fn(&Value) -> bool) -> Option<Value> {
    let metadata = object.get_mut("metadata")?.as_object_mut()?;
    let value = if is_wanted(metadata.get(key)?) { metadata.shift_remove(key) } else { None };
    object::drop_empty(object, &["metadata"]);
    value
}
