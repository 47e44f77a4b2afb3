//! A2A 0.2 and 0.3 on JSON-RPC. The other old dialects borrow what they have in common with it.

use serde_json::{Value, json};

use super::{
    extra_fields, inexpressible,
    object::{self, Object, drop_empty, forbid, rename, set, set_default, transfer},
    shape::{self, Form, Shape},
};
use crate::{base::refusal::Refusal, wire::Dialect};

/// A file's fields, each with its name in a 1.0 part.
pub type FileNames = [(&'static str, &'static str); 4];

pub const FILE: FileNames =
    [("bytes", "raw"), ("uri", "url"), ("mimeType", "mediaType"), ("name", "filename")];

pub fn read(form: Form, shape: Shape, object: &mut Object) -> Result<(), Refusal> {
    object.shift_remove("kind");
    match shape {
        Shape::Configuration => {
            rename(object, "pushNotificationConfig", "taskPushNotificationConfig")?;
            drop_empty(object, &["acceptedOutputModes"]);
            read_blocking(object, true)?;
        }
        Shape::Authentication => read_schemes(object),
        Shape::Part => read_part(form, object, FILE)?,
        Shape::PushConfig => flatten_push(object)?,
        Shape::PushQuery => {
            rename(object, "id", "taskId")?;
            rename(object, "pushNotificationConfigId", "id")?;
        }
        _ => {}
    }
    Ok(())
}

/// Also fills in what 0.x requires and protobuf leaves out when it is empty.
pub fn write(form: Form, shape: Shape, object: &mut Object) -> Result<(), Refusal> {
    match shape {
        Shape::Configuration => {
            rename(object, "taskPushNotificationConfig", "pushNotificationConfig")?;
            set_default(object, "acceptedOutputModes", json!([]));
            write_blocking(object)?;
        }
        Shape::Authentication => write_schemes(object),
        Shape::Message => {
            drop_empty(object, &["taskId", "contextId"]);
            set_default(object, "messageId", "");
            set_default(object, "parts", json!([]));
            set_default(object, "role", if form.is_request { "user" } else { "agent" });
            write_role(object);
            set(object, "kind", "message");
        }
        Shape::Part => {
            let kind = write_part(form, object, FILE)?;
            set(object, "kind", kind);
        }
        Shape::Status => write_state(object),
        Shape::Artifact => {
            set_default(object, "artifactId", "");
            set_default(object, "parts", json!([]));
        }
        Shape::Task => {
            set_default(object, "status", json!({"state": "unknown"}));
            mark_event(object, "task");
        }
        Shape::StatusUpdate => {
            set(object, "final", shape::ends_turn(shape::state_of(object)));
            mark_event(object, "status-update");
        }
        Shape::ArtifactUpdate => mark_event(object, "artifact-update"),
        Shape::PushConfig => nest_push(object)?,
        Shape::PushQuery => {
            rename(object, "id", "pushNotificationConfigId")?;
            rename(object, "taskId", "id")?;
        }
        _ => {}
    }
    Ok(())
}

fn mark_event(event: &mut Object, kind: &str) {
    set_default(event, "contextId", "");
    set(event, "kind", kind);
}

pub fn write_role(message: &mut Object) {
    match message.get("role").and_then(Value::as_str) {
        Some("ROLE_USER") => set(message, "role", "user"),
        Some("ROLE_AGENT" | "ROLE_UNSPECIFIED") => set(message, "role", "agent"),
        _ => {}
    }
}

pub fn write_state(status: &mut Object) {
    let state = status.get("state").map(shape::state).unwrap_or_default();
    set(status, "state", state.name());
}

pub fn read_blocking(configuration: &mut Object, default: bool) -> Result<(), Refusal> {
    if !object::take_flag(configuration, "blocking")?.unwrap_or(default) {
        set(configuration, "returnImmediately", true);
    }
    Ok(())
}

pub fn write_blocking(configuration: &mut Object) -> Result<(), Refusal> {
    let blocks = object::take_flag(configuration, "returnImmediately")? != Some(true);
    set(configuration, "blocking", blocks);
    Ok(())
}

/// 1.0 has one scheme. A longer list stays beside it, for a target that can hold it.
pub fn read_schemes(authentication: &mut Object) {
    let Some(Value::Array(schemes)) = authentication.get("schemes") else { return };
    let first = schemes.first().cloned();
    if schemes.len() <= 1 {
        authentication.shift_remove("schemes");
    }
    authentication.extend(first.map(|scheme| ("scheme".to_owned(), scheme)));
}

pub fn write_schemes(authentication: &mut Object) {
    let scheme = authentication.shift_remove("scheme");
    set_default(authentication, "schemes", Vec::from_iter(scheme));
}

pub fn read_part(form: Form, part: &mut Object, names: FileNames) -> Result<(), Refusal> {
    let mut file = object::take_structure(part, "file")?;
    transfer(&mut file, part, &names)?;
    // Unknown fields of the file become the part's.
    for (key, value) in file {
        if matches!(key.as_str(), "text" | "data" | "raw" | "url") {
            return Err(super::invalid(format!("a file has no field `{key}`")));
        }
        set_default(part, &key, value);
    }
    extra_fields::unwrap_data(form, part);
    extra_fields::restore(form, part);
    Ok(())
}

/// Returns the part's kind.
pub fn write_part(form: Form, part: &mut Object, names: FileNames) -> Result<&'static str, Refusal> {
    drop_empty(part, &["mediaType", "filename"]);
    let mut moved = Object::new();
    if part.contains_key("raw") || part.contains_key("url") {
        if let Some(Value::String(raw)) = part.get_mut("raw") {
            standardize_base64(raw);
        }
        transfer(part, &mut moved, &names.map(|(old, new)| (new, old)))?;
        set(part, "file", moved);
        return Ok("file");
    }
    forbid(part, "file")?;
    transfer(part, &mut moved, &extra_fields::LABELS)?;
    extra_fields::stow(part, moved)?;
    if part.contains_key("data") {
        extra_fields::wrap_data(form, part)?;
        return Ok("data");
    }
    set_default(part, "text", "");
    Ok("text")
}

/// Protobuf also takes the URL-safe alphabet, and no padding.
fn standardize_base64(text: &mut String) {
    if text.contains(['-', '_']) {
        *text = text.replace('-', "+").replace('_', "/");
    }
    if !text.contains(['=', '\n']) {
        text.push_str(&"=".repeat(text.len().next_multiple_of(4) - text.len()));
    }
}

pub fn flatten_push(config: &mut Object) -> Result<(), Refusal> {
    forbid(config, "url")?;
    let webhook = object::take_structure(config, "pushNotificationConfig")?;
    forbid(&webhook, "tenant")?;
    for (key, value) in webhook {
        // The task named outside is the one that the gateway has checked.
        if key != "taskId" {
            set(config, &key, value);
        }
    }
    Ok(())
}

pub fn nest_push(config: &mut Object) -> Result<(), Refusal> {
    forbid(config, "pushNotificationConfig")?;
    config.shift_remove("tenant");
    let webhook = object::split_off_others(config, &["taskId", "metadata"]);
    set(config, "pushNotificationConfig", webhook);
    Ok(())
}

/// A list of push configurations is a bare array, with no pages.
pub fn bare_list(mut list: Value) -> Result<Value, Refusal> {
    if !object::is_empty(&list["nextPageToken"]) {
        return Err(inexpressible("nextPageToken", Dialect::Rpc03));
    }
    Ok(list.get_mut("configs").map_or_else(|| json!([]), Value::take))
}
