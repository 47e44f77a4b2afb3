//! A2A 0.3 on REST: the JSON of an older protobuf schema, whose readers refuse unknown fields.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::{
    extra_fields, inexpressible, invalid,
    object::{self, Object, alias, drop_empty, rename, set, set_default},
    rpc03::{self, FileNames},
    shape::{self, Form, Shape},
};
use crate::{
    base::refusal::Refusal,
    wire::{TaskState, is_content},
};

const FILE: FileNames =
    [("fileWithBytes", "raw"), ("fileWithUri", "url"), ("mimeType", "mediaType"), ("name", "filename")];
const WEBHOOK: &[&str] = &["id", "url", "token", "authentication"];
const CONFIGS: &str = "/pushNotificationConfigs/";

pub fn read(form: Form, shape: Shape, object: &mut Object) -> Result<(), Refusal> {
    match shape {
        Shape::Send => {
            alias(object, "request", "message")?;
            // With no configuration at all, a send still does not block.
            set_default(object, "configuration", json!({}));
        }
        Shape::Configuration => {
            rename(object, "pushNotification", "taskPushNotificationConfig")?;
            rpc03::read_blocking(object, false)?;
        }
        Shape::Authentication => rpc03::read_schemes(object),
        Shape::Message => rename(object, "content", "parts")?,
        Shape::Part => read_part(form, object)?,
        Shape::Status => alias(object, "update", "message")?,
        Shape::PushConfig => read_push(object)?,
        // These repeat the path.
        Shape::Query | Shape::PushQuery => object.retain(|key, _| key != "name" && key != "parent"),
        _ => {}
    }
    if !form.is_request {
        extra_fields::restore(form, object);
    }
    Ok(())
}

pub fn write(form: Form, shape: Shape, object: &mut Object) -> Result<(), Refusal> {
    let fields: &[&str] = match shape {
        Shape::Send => {
            set_default(object, "configuration", json!({"blocking": true}));
            &["message", "configuration", "metadata"]
        }
        Shape::Configuration => {
            rename(object, "taskPushNotificationConfig", "pushNotification")?;
            rpc03::write_blocking(object)?;
            object.retain(|key, value| key != "blocking" || value == true);
            &["acceptedOutputModes", "pushNotification", "historyLength", "blocking"]
        }
        Shape::Webhook => {
            // The send itself says which task and tenant are meant.
            object.retain(|key, _| key != "taskId" && key != "tenant");
            WEBHOOK
        }
        Shape::Authentication => {
            rpc03::write_schemes(object);
            &["schemes", "credentials"]
        }
        Shape::Message => {
            rename(object, "parts", "content")?;
            &["messageId", "contextId", "taskId", "role", "content", "metadata", "extensions"]
        }
        Shape::Part => {
            write_part(form, object)?;
            &["text", "file", "data", "metadata"]
        }
        Shape::Task => &["id", "contextId", "status", "artifacts", "history", "metadata"],
        Shape::Artifact => &["artifactId", "name", "description", "parts", "metadata", "extensions"],
        Shape::StatusUpdate => {
            if shape::ends_turn(shape::state_of(object)) {
                set(object, "final", true);
            }
            &["taskId", "contextId", "status", "final", "metadata"]
        }
        Shape::ArtifactUpdate => &["taskId", "contextId", "artifact", "append", "lastChunk", "metadata"],
        Shape::PushConfig => return write_push(form, object),
        Shape::PushList => &["configs", "nextPageToken"],
        Shape::Status => {
            match object.get("state").map(shape::state).unwrap_or_default() {
                TaskState::Canceled => set(object, "state", "TASK_STATE_CANCELLED"),
                state => set(object, "state", state.name_v1()),
            }
            // A status has no metadata, so its owner carries its unknown fields.
            return Ok(());
        }
        Shape::TaskList | Shape::PushQuery | Shape::Query => return Ok(()),
    };
    keep_only(form, object, fields)
}

fn keep_only(form: Form, object: &mut Object, fields: &[&str]) -> Result<(), Refusal> {
    let mut others = object::split_off_others(object, fields);
    if let Some(Value::Object(status)) = object.get_mut("status") {
        set(&mut others, "status", object::split_off_others(status, &["state", "message", "timestamp"]));
    }
    // A `kind` is a habit of JSON-RPC, and says nothing that the structure does not.
    others.retain(|key, value| {
        key != "kind" && !object::is_empty(value) && (!form.is_request || is_content(key))
    });
    match others.keys().next() {
        Some(key) if form.is_request || !fields.contains(&"metadata") => {
            Err(inexpressible(key, form.dialect))
        }
        _ => extra_fields::stow(object, others),
    }
}

fn read_part(form: Form, part: &mut Object) -> Result<(), Refusal> {
    if let Some(mut wrapper) = object::take_object(part, "data")? {
        set(part, "data", object::take_object(&mut wrapper, "data")?.unwrap_or_default());
        if wrapper.values().any(|value| !value.is_null()) {
            return Err(invalid("in 0.3 REST a part's data goes in `data.data`"));
        }
    }
    rpc03::read_part(form, part, FILE)?;
    // A peer that follows the schema and not the SDK encodes once, and then the bytes are seldom base64.
    if let Some(Value::String(raw)) = part.get_mut("raw")
        && let Some(inner) = STANDARD.decode(&raw).ok().and_then(|bytes| String::from_utf8(bytes).ok())
        && STANDARD.decode(&inner).is_ok()
    {
        *raw = inner;
    }
    Ok(())
}

fn write_part(form: Form, part: &mut Object) -> Result<(), Refusal> {
    rpc03::write_part(form, part, FILE)?;
    if let Some(data) = part.get_mut("data") {
        *data = json!({"data": data.take()});
    }
    // The Python SDK puts a file's base64 text in the bytes field, and fails on bytes that are not text.
    if let Some(Value::String(bytes)) = part.get_mut("file").and_then(|file| file.get_mut("fileWithBytes")) {
        *bytes = STANDARD.encode(&bytes);
    }
    Ok(())
}

/// The SDK wraps a new configuration in `config`, and the schema does not.
fn read_push(config: &mut Object) -> Result<(), Refusal> {
    config.shift_remove("parent");
    let config_id = config.shift_remove("configId");
    if config.contains_key("config") {
        object::forbid(config, "pushNotificationConfig")?;
        let mut wrapped = object::take_structure(config, "config")?;
        object::forbid(&wrapped, "tenant")?;
        config.append(&mut wrapped);
    }
    let name = config.shift_remove("name").unwrap_or_default();
    rpc03::flatten_push(config)?;
    let (task, id) = name.as_str().and_then(|name| name.strip_prefix("tasks/")?.split_once(CONFIGS)).unzip();
    drop_empty(config, &["id"]);
    if let Some(id) = config_id.filter(|id| !object::is_empty(id)).or(id.map(Value::from)) {
        set_default(config, "id", id);
    }
    set(config, "taskId", task.unwrap_or_default());
    drop_empty(config, &["id", "taskId"]);
    Ok(())
}

fn write_push(form: Form, config: &mut Object) -> Result<(), Refusal> {
    config.shift_remove("tenant");
    let task = config.shift_remove("taskId").unwrap_or_default();
    keep_only(form, config, WEBHOOK)?;
    let webhook = std::mem::take(config);
    let task = task.as_str().unwrap_or_default();
    let id = webhook.get("id").and_then(Value::as_str).unwrap_or_default().to_owned();
    // An answer's name must end in an id, and the SDKs name a nameless configuration after its task.
    let named = if id.is_empty() && !form.is_request { task } else { &id };
    set(config, "name", format!("tasks/{task}{CONFIGS}{named}"));
    set(config, "pushNotificationConfig", webhook);
    if form.is_request {
        let wrapped = std::mem::take(config);
        set(config, "parent", format!("tasks/{task}"));
        set(config, "configId", id);
        set(config, "config", wrapped);
    }
    Ok(())
}
