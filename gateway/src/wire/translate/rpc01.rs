//! A2A 0.1: the client names the task, a context is a session, and messages and artifacts have no ids.

use std::cell::Cell;

use bytes::Bytes;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{
    extra_fields, inexpressible,
    object::{self, Object, alias, drop_empty, rename, set, set_default, transfer},
    packed, rpc03,
    shape::{self, Form, Shape},
};
use crate::{
    base::refusal::Refusal,
    wire::{Call, Operation, TaskState},
};

/// The members of a send, each with its name in 1.0's configuration.
const CONFIGURATION: [(&str, &str); 3] = [
    ("pushNotification", "taskPushNotificationConfig"),
    ("historyLength", "historyLength"),
    ("acceptedOutputModes", "acceptedOutputModes"),
];
/// 0.1 has these in the artifact, and later versions in its update.
const CHUNK: [(&str, &str); 2] = [("append", "append"), ("lastChunk", "lastChunk")];

pub fn read(form: Form, shape: Shape, object: &mut Object) -> Result<(), Refusal> {
    match shape {
        Shape::Send => {
            let mut configuration = object::take_structure(object, "configuration")?;
            object::forbid(&configuration, "taskPushNotificationConfig")?;
            transfer(object, &mut configuration, &CONFIGURATION)?;
            drop_empty(&mut configuration, &["acceptedOutputModes"]);
            set(object, "configuration", configuration);
            drop_empty(object, &["configuration"]);
        }
        Shape::Authentication => rpc03::read_schemes(object),
        Shape::Message => read_message(form, object)?,
        Shape::Part => read_part(form, object)?,
        Shape::Task => read_task(object)?,
        Shape::ArtifactUpdate => {
            let mut artifact = object::take_structure(object, "artifact")?;
            transfer(&mut artifact, object, &CHUNK)?;
            set(object, "artifact", artifact);
        }
        Shape::Artifact => {
            let index = object.shift_remove("index").and_then(|index| index.as_u64());
            set_default(object, "artifactId", index.unwrap_or(0).to_string());
            object.retain(|key, _| key != "append" && key != "lastChunk");
        }
        Shape::PushQuery => rename(object, "id", "taskId")?,
        Shape::PushConfig => rename(object, "id", "taskId").and_then(|()| rpc03::flatten_push(object))?,
        _ => {}
    }
    if matches!(shape, Shape::Task | Shape::StatusUpdate) && !object.contains_key("contextId") {
        alias(object, "sessionId", "contextId")?;
    }
    Ok(())
}

/// Puts the call's task and context in its parameters, which may have the client's alias for the task.
pub fn name_task(call: &Call, params: &mut Object) -> Result<(), Refusal> {
    let task = call.task.as_deref();
    if !call.operation.is_message() {
        set(params, if call.operation.is_push() { "taskId" } else { "id" }, task);
        return Ok(());
    }
    // python-a2a sends a whole task.
    params.retain(|key, _| !matches!(key.as_str(), "id" | "sessionId" | "taskId" | "contextId" | "status"));
    let mut message = object::take_structure(params, "message")?;
    set(&mut message, "taskId", task);
    set(&mut message, "contextId", call.context.as_deref());
    object::tidy(&mut message)?;
    set(params, "message", message);
    Ok(())
}

fn read_message(form: Form, message: &mut Object) -> Result<(), Refusal> {
    // python-a2a has one `content` in place of the parts.
    if let Some(content) = message.shift_remove("content") {
        object::forbid(message, "parts")?;
        let parts = match content {
            Value::Object(_) if content["text"].is_null() => json!([{"data": content}]),
            Value::Object(_) => json!([content]),
            parts => parts,
        };
        set(message, "parts", parts);
    }
    if form.is_request {
        return Ok(());
    }
    // From its content, so that each look at the task shows the same id.
    if !message.contains_key("messageId") {
        let digest = Sha256::digest(packed::to_bytes(&Value::Object(message.clone())));
        set(message, "messageId", hex::encode(&digest[..16]));
    }
    set_default(message, "role", "agent");
    let known =
        ["messageId", "contextId", "taskId", "role", "parts", "metadata", "extensions", "referenceTaskIds"];
    let others = object::split_off_others(message, &known);
    extra_fields::stow(message, others)
}

/// A part of a type that A2A does not have becomes data.
fn read_part(form: Form, part: &mut Object) -> Result<(), Refusal> {
    if !form.is_request && part.contains_key("type") {
        *part = Object::from_iter([("data".to_owned(), Value::Object(std::mem::take(part)))]);
    }
    rpc03::read_part(form, part, rpc03::FILE)
}

fn read_task(task: &mut Object) -> Result<(), Refusal> {
    // python-a2a keeps the client's message there.
    if let Some(message) = task.shift_remove("message").filter(Value::is_object) {
        set_default(task, "history", vec![message]);
    }
    // Most agents leave each `index` at 0, so the position names an artifact.
    let position = Cell::new(0_u64);
    for artifact in task.get_mut("artifacts").and_then(Value::as_array_mut).into_iter().flatten() {
        packed::edit(artifact, |artifact| {
            set_default(
                object::of(artifact)?,
                "artifactId",
                position.replace(position.get() + 1).to_string(),
            );
            Ok(())
        })?;
    }
    Ok(())
}

pub fn write(form: Form, shape: Shape, object: &mut Object) -> Result<(), Refusal> {
    match shape {
        Shape::Send => write_send(form, object)?,
        Shape::Authentication => rpc03::write_schemes(object),
        Shape::Message => {
            set_default(object, "role", if form.is_request { "user" } else { "agent" });
            set_default(object, "parts", json!([]));
            rpc03::write_role(object);
        }
        Shape::Part => {
            let kind = rpc03::write_part(form, object, rpc03::FILE)?;
            set(object, "type", kind);
        }
        Shape::Status => write_state(object),
        Shape::Artifact => {
            let index = object.get("artifactId").and_then(|id| id.as_str()?.parse::<u16>().ok());
            set(object, "index", index.unwrap_or(0));
            set_default(object, "parts", json!([]));
        }
        Shape::Task => {
            set_default(object, "status", json!({"state": "unknown"}));
            object.shift_remove("sessionId");
            rename(object, "contextId", "sessionId")?;
        }
        Shape::StatusUpdate => set(object, "final", shape::ends_turn(shape::state_of(object))),
        Shape::ArtifactUpdate => {
            let mut artifact = object::take_structure(object, "artifact")?;
            artifact.retain(|key, _| key != "append" && key != "lastChunk");
            transfer(object, &mut artifact, &CHUNK)?;
            set(object, "artifact", artifact);
        }
        Shape::PushConfig => rpc03::nest_push(object)?,
        _ => {}
    }
    if matches!(shape, Shape::PushQuery | Shape::PushConfig | Shape::StatusUpdate | Shape::ArtifactUpdate) {
        // A task has one webhook, which needs no id.
        object.retain(|key, _| key != "id" && key != "contextId");
        rename(object, "taskId", "id")?;
    }
    Ok(())
}

/// 0.1 lacks two states.
fn write_state(status: &mut Object) {
    let state = match status.get("state").map(shape::state).unwrap_or_default() {
        TaskState::Rejected => TaskState::Failed,
        TaskState::AuthRequired => TaskState::InputRequired,
        state => state,
    };
    set(status, "state", state.name());
}

fn write_send(form: Form, send: &mut Object) -> Result<(), Refusal> {
    let mut configuration = object::take_structure(send, "configuration")?;
    transfer(&mut configuration, send, &CONFIGURATION.map(|(old, new)| (new, old)))?;
    let mut message = object::take_structure(send, "message")?;
    if message.get("referenceTaskIds").is_some_and(|ids| !object::is_empty(ids)) {
        return Err(inexpressible("referenceTaskIds", form.dialect));
    }
    // Only the task that the gateway has checked may be named.
    send.retain(|key, _| key != "id" && key != "sessionId");
    drop_empty(&mut message, &["taskId", "contextId"]);
    transfer(&mut message, send, &[("taskId", "id"), ("contextId", "sessionId")])?;
    set(send, "message", message);
    Ok(())
}

/// An event of python-a2a's own stream for each text in an update.
pub fn write_texts(update: &Value, has_output: bool, events: &mut Vec<Bytes>) -> Result<(), Refusal> {
    let status = &update["statusUpdate"]["status"];
    let is_completed = shape::state(&status["state"]) == TaskState::Completed;
    // A last word after the output tends to repeat it.
    let is_repeat = is_completed && (has_output || !events.is_empty());
    let said = if is_repeat { &Value::Null } else { &status["message"]["parts"] };
    for part in packed::items(&update["artifactUpdate"]["artifact"]["parts"]).chain(packed::items(said)) {
        events.extend(
            part?.get("text").map(|text| json!({"content": text, "append": true}).to_string().into()),
        );
    }
    Ok(())
}

/// A result as a 0.1 client knows it: under its own name for the task, and never a message.
pub fn fit(call: &Call, result: &mut Value) {
    let id = call.alias.as_ref().or(call.task.as_ref()).map(|id| Value::from(&**id));
    let is_event = matches!(call.operation, Operation::Send | Operation::Stream | Operation::Subscribe);
    if is_event && let Some(message) = result.get_mut("message").map(Value::take) {
        // Some clients look for the answer only in artifacts.
        let artifacts = json!([{"parts": message["parts"]}]);
        let mut task = json!({"id": id, "contextId": message["contextId"], "artifacts": artifacts});
        task["status"] = json!({"state": "TASK_STATE_COMPLETED"});
        task["status"]["message"] = message;
        *result = Value::from_iter([("task", task)]);
    }
    let places: &[&str] = match is_event {
        true => &["/task/id", "/statusUpdate/taskId", "/artifactUpdate/taskId"],
        false if call.operation.is_push() => &["/taskId"],
        false => &["/id"],
    };
    for place in places {
        if let Some((named, alias)) = result.pointer_mut(place).zip(call.alias.as_deref()) {
            *named = alias.into();
        }
    }
}
