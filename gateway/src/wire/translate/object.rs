//! Small edits to JSON objects.

use serde_json::{Map, Value};

use super::invalid;
use crate::base::refusal::Refusal;
pub use crate::wire::json::is_empty;

pub type Object = Map<String, Value>;

/// Every field with two spellings, in any dialect.
const COMPOUND_NAMES: &str = "acceptedOutputModes artifactId artifactUpdate configId contextId fileWithBytes \
    fileWithUri historyLength includeArtifacts lastChunk mediaType messageId mimeType nextPageToken pageSize \
    pageToken pushNotification pushNotificationConfig pushNotificationConfigId referenceTaskIds \
    returnImmediately sessionId statusTimestampAfter statusUpdate taskId taskPushNotificationConfig totalSize";

pub fn of(value: &mut Value) -> Result<&mut Object, Refusal> {
    value.as_object_mut().ok_or_else(|| invalid("expected a JSON object"))
}

/// The camelCase spelling of a field of A2A that is written in snake_case.
pub fn camel_case(key: &str) -> Option<&'static str> {
    if !key.contains('_') {
        return None;
    }
    let letters = || key.bytes().filter(|&byte| byte != b'_').map(|byte| byte.to_ascii_lowercase());
    COMPOUND_NAMES.split(' ').find(|name| name.bytes().map(|byte| byte.to_ascii_lowercase()).eq(letters()))
}

/// Leaves one spelling of each field, and no nulls but that of `data`, where null is a value.
pub fn tidy(object: &mut Object) -> Result<(), Refusal> {
    let has_other_content = ["text", "raw", "url", "file"].iter().any(|key| has(object, key));
    object.retain(|key, value| !value.is_null() || (key == "data" && !has_other_content));
    let respelled: Vec<_> = object.keys().filter_map(|key| Some((key.clone(), camel_case(key)?))).collect();
    respelled.iter().try_for_each(|(from, to)| rename(object, from, to))
}

fn has(object: &Object, key: &str) -> bool {
    object.get(key).is_some_and(|value| !value.is_null())
}

pub fn set(object: &mut Object, key: &str, value: impl Into<Value>) {
    object.insert(key.to_owned(), value.into());
}

pub fn set_default(object: &mut Object, key: &str, value: impl Into<Value>) {
    object.entry(key).or_insert_with(|| value.into());
}

pub fn take_object(object: &mut Object, key: &str) -> Result<Option<Object>, Refusal> {
    match object.shift_remove(key) {
        None => Ok(None),
        Some(Value::Object(member)) => Ok(Some(member)),
        Some(_) => Err(invalid(format!("`{key}` is not an object"))),
    }
}

/// A member that is itself a structure of the protocol, tidied. Empty if there is none.
pub fn take_structure(object: &mut Object, key: &str) -> Result<Object, Refusal> {
    let mut member = take_object(object, key)?.unwrap_or_default();
    tidy(&mut member)?;
    Ok(member)
}

pub fn take_flag(object: &mut Object, key: &str) -> Result<Option<bool>, Refusal> {
    let flag = object.shift_remove(key);
    flag.map(|flag| flag.as_bool().ok_or_else(|| invalid(format!("`{key}` is not true or false"))))
        .transpose()
}

/// Refuses another dialect's field. The gateway has not checked it, and translation would make it count.
pub fn forbid(object: &Object, key: &str) -> Result<(), Refusal> {
    match object.contains_key(key) {
        true => Err(invalid(format!("`{key}` is given twice, or belongs to another version of A2A"))),
        false => Ok(()),
    }
}

pub fn rename(object: &mut Object, from: &str, to: &str) -> Result<(), Refusal> {
    forbid(object, to)?;
    if let Some(value) = object.shift_remove(from) {
        set(object, to, value);
    }
    Ok(())
}

/// Renames a field that may as well go by its new name.
pub fn alias(object: &mut Object, from: &str, to: &str) -> Result<(), Refusal> {
    if object.contains_key(from) { rename(object, from, to) } else { Ok(()) }
}

/// Moves fields to another object, under new names.
pub fn transfer(from: &mut Object, to: &mut Object, names: &[(&str, &str)]) -> Result<(), Refusal> {
    for (old, new) in names {
        if let Some(value) = from.shift_remove(*old) {
            forbid(to, new)?;
            set(to, new, value);
        }
    }
    Ok(())
}

/// Removes and returns the fields that are not listed.
pub fn split_off_others(object: &mut Object, known: &[&str]) -> Object {
    let (kept, others) =
        std::mem::take(object).into_iter().partition(|(key, _)| known.contains(&key.as_str()));
    *object = kept;
    others
}

/// To protobuf, an empty field is an absent one.
pub fn drop_empty(object: &mut Object, keys: &[&str]) {
    object.retain(|key, value| !(is_empty(value) && keys.contains(&key.as_str())));
}
