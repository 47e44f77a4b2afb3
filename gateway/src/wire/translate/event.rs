//! The result of a send, and stream events: a task, a message or an update.

use serde_json::{Value, json};

use super::{
    extra_fields, inexpressible, invalid,
    object::{self, Object, set, set_default},
    packed,
    shape::{self, Form, Shape},
};
use crate::{
    base::refusal::Refusal,
    wire::{Call, Dialect, TaskState},
};

/// The member that holds it in 1.0, its `kind` in 0.3, and its shape.
type Kind = (&'static str, &'static str, Shape);

const KINDS: [Kind; 4] = [
    ("task", "task", Shape::Task),
    ("message", "message", Shape::Message),
    ("statusUpdate", "status-update", Shape::StatusUpdate),
    ("artifactUpdate", "artifact-update", Shape::ArtifactUpdate),
];

pub fn read(form: Form, mut event: Value) -> Result<Value, Refusal> {
    let fields = object::of(&mut event)?;
    object::tidy(fields)?;
    if matches!(form.dialect, Dialect::Rpc03 | Dialect::Rpc01) {
        let (key, _, shape) = bare_kind(form.dialect, fields).ok_or_else(no_event)?;
        form.read(shape, &mut event)?;
        return Ok(wrap(key, event));
    }
    object::alias(fields, "msg", "message")?;
    let (_, shape, content) = content(fields)?;
    form.read(shape, content)?;
    Ok(event)
}

pub fn write(form: Form, mut event: Value) -> Result<Value, Refusal> {
    if form.dialect.version() == Some("1.0") {
        let (_, shape, content) = content(object::of(&mut event)?)?;
        form.write(shape, content)?;
        return Ok(event);
    }
    let (key, shape, mut content) = unwrap(event)?;
    form.write(shape, &mut content)?;
    Ok(if form.dialect.is_rest() { wrap(key, content) } else { content })
}

/// 0.1 has no `kind`, and some later agents leave it out.
fn bare_kind(dialect: Dialect, event: &Object) -> Option<Kind> {
    let has = |key: &str| event.contains_key(key);
    let kind = match event.get("kind") {
        Some(kind) => kind.as_str()?,
        None if has("artifact") => "artifact-update",
        None if has("status") && (has("final") || (dialect != Dialect::Rpc01 && !has("id"))) => {
            "status-update"
        }
        None if has("status") => "task",
        None if has("parts") => "message",
        None => return None,
    };
    KINDS.into_iter().find(|known| known.1 == kind)
}

fn content(event: &mut Object) -> Result<(&'static str, Shape, &mut Value), Refusal> {
    object::tidy(event)?;
    let (key, _, shape) = KINDS.into_iter().find(|kind| event.contains_key(kind.0)).ok_or_else(no_event)?;
    Ok((key, shape, event.get_mut(key).ok_or_else(no_event)?))
}

/// Unknown fields beside the content move into it.
fn unwrap(mut event: Value) -> Result<(&'static str, Shape, Value), Refusal> {
    let fields = object::of(&mut event)?;
    let (key, shape, content) = content(fields)?;
    let mut content = content.take();
    let inner = object::of(&mut content)?;
    fields
        .iter_mut()
        .filter(|(name, _)| *name != key)
        .for_each(|(name, value)| set_default(inner, name, value.take()));
    Ok((key, shape, content))
}

fn wrap(key: &str, content: Value) -> Value {
    Value::Object(Object::from_iter([(key.to_owned(), content)]))
}

fn no_event() -> Refusal {
    invalid("the result is not a task, a message or an update")
}

/// Gives a message the context that the client named, as an envelope agent knows of none.
pub fn fit(call: &Call, mut event: Value) -> Value {
    if let (Some(Value::Object(message)), Some(context)) = (event.get_mut("message"), &call.context) {
        set_default(message, "contextId", &**context);
    }
    event
}

/// Emits the events that a client needs in place of one. Before 1.0, only a status update can say `final`.
pub fn spread(
    call: &Call,
    event: Value,
    mut emit: impl FnMut(Value) -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    let Some(task) = event["task"].as_object() else { return emit(event) };
    let (id, state) = (&event["task"]["id"], shape::state_of(task));
    // The stream of a second turn may open with the task as the first turn left it.
    let is_resuming = call.operation.is_message() && call.task.is_some() && !state.is_finished();
    let is_last = shape::ends_turn(state) && !is_resuming;
    let mut update = Object::new();
    set(&mut update, "taskId", id.clone());
    set(&mut update, "status", task.get("status").cloned());
    match call.dialect {
        Dialect::Rpc03 | Dialect::Rest03 if is_last => {
            set(&mut update, "contextId", task.get("contextId").cloned());
            emit(event)?;
        }
        // A 0.1 stream holds nothing but updates.
        Dialect::Rpc01 => {
            set(&mut update, "metadata", task.get("metadata").cloned());
            set(&mut update, "final", shape::ends_turn(state));
            for artifact in packed::items(&event["task"]["artifacts"]) {
                emit(json!({"artifactUpdate": {"taskId": id, "artifact": artifact?}}))?;
            }
        }
        _ => return emit(event),
    }
    emit(wrap("statusUpdate", update.into()))
}

/// The least task that says what the event says.
pub fn as_task(event: Value, to: Dialect) -> Result<Value, Refusal> {
    let (_, shape, mut content) = unwrap(event)?;
    if shape == Shape::Task {
        return Ok(wrap("task", content));
    }
    let fields = object::of(&mut content)?;
    object::tidy(fields)?;
    let id = fields.get("taskId").cloned().ok_or_else(|| inexpressible("a notification with no task", to))?;
    let working = TaskState::Working.name_v1();
    if shape == Shape::Message {
        let context = content["contextId"].clone();
        let status = json!({"state": working, "message": content});
        return Ok(json!({"task": {"id": id, "contextId": context, "status": status}}));
    }
    fields.retain(|key, _| key != "taskId" && key != "final");
    let artifact = fields.shift_remove("artifact");
    let others = object::split_off_others(fields, &["contextId", "status", "metadata"]);
    extra_fields::stow(fields, others)?;
    set(fields, "id", id);
    set(fields, "artifacts", artifact.map(|artifact| vec![artifact]));
    set_default(fields, "status", json!({"state": working}));
    Ok(wrap("task", content))
}
