//! The result of a send, and stream events: a task, a message or an update.

use serde_json::{Value, json};

use super::{
    extra_fields, inexpressible, invalid,
    object::{self, Object, set, set_default},
    packed, rpc01,
    shape::{self, Form, Shape},
};
use crate::{
    base::refusal::Refusal,
    wire::{Call, Dialect, Operation, TaskState, call::is_own_id},
};

/// The member that holds it in 1.0, its `kind` in 0.3, and its shape.
type Kind = (&'static str, &'static str, Shape);

const KINDS: [Kind; 4] = [
    ("task", "task", Shape::Task),
    ("message", "message", Shape::Message),
    ("statusUpdate", "status-update", Shape::StatusUpdate),
    ("artifactUpdate", "artifact-update", Shape::ArtifactUpdate),
];

/// Wrapped as in 1.0 or bare as before, whichever the dialect should have.
pub fn read(form: Form, mut event: Value) -> Result<Value, Refusal> {
    let fields = object::of(&mut event)?;
    object::tidy(fields)?;
    if let Some((key, _, shape)) = bare_kind(form.dialect, fields) {
        form.read(shape, &mut event)?;
        return Ok(wrap(key, event));
    }
    object::alias(fields, "msg", "message")?;
    fields.retain(|key, _| key != "kind" && key != "final");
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

/// Nothing for a wrapped event. 0.1 has no `kind`, and some later agents leave it out or spell it otherwise.
fn bare_kind(dialect: Dialect, event: &Object) -> Option<Kind> {
    let has = |key: &str| event.contains_key(key);
    let by_shape = match () {
        () if has("artifact") => "artifact-update",
        () if has("status")
            && (has("final") || has("taskId") || (dialect != Dialect::Rpc01 && !has("id"))) =>
        {
            "status-update"
        }
        () if has("status") => "task",
        () if has("parts") || has("role") => "message",
        () if KINDS.iter().any(|kind| event.get(kind.0).is_some_and(Value::is_object)) => return None,
        () => "",
    };
    let named = |name: &str| KINDS.into_iter().find(|known| known.1 == name);
    event.get("kind").and_then(Value::as_str).and_then(named).or_else(|| named(by_shape))
}

/// 0.3's form, which also has 1.0's inside it. Clients of either ignore the other's members.
pub fn write_hybrid(event: Value, has_1_0_enums: bool) -> Result<Value, Refusal> {
    let (key, shape, mut inner) = unwrap(event.clone())?;
    if !has_1_0_enums {
        shape.write_old_enums(&mut inner)?;
    }
    let mut outer = write(Form::answer(Dialect::Rpc03), event)?;
    set(object::of(&mut outer)?, key, inner);
    Ok(outer)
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

/// Gives a result its context, as envelope agents know of none and 0.1's updates leave it out.
pub fn fit(call: &Call, result: &mut Value) {
    let content = match call.operation {
        Operation::GetTask | Operation::Cancel => result.as_object_mut(),
        _ => result.as_object_mut().and_then(|event| content(event).ok()?.2.as_object_mut()),
    };
    let Some(content) = content.filter(|content| !content.contains_key("contextId")) else { return };
    // A task that the gateway has named starts a session of the same name.
    let task = content.get("taskId").or(content.get("id")).and_then(Value::as_str).filter(|id| is_own_id(id));
    let context = call.context.as_deref().or(task).map(Value::from);
    content.extend(context.map(|context| ("contextId".to_owned(), context)));
}

/// How far a client's stream has come.
#[derive(Debug, Clone, Copy, Default)]
pub struct Position {
    pub has_events: bool,
    /// An artifact or a message was among them.
    pub has_output: bool,
    pub state: TaskState,
}

impl Position {
    pub fn after(self, state: Option<TaskState>) -> Self {
        let has_output = self.has_output || state.is_none();
        Self { has_events: true, has_output, state: state.unwrap_or(self.state) }
    }
}

/// Emits the events that a client needs in place of one. A stream is a task and then its updates: 1.0 clients
/// need the task first, and later ones fail on a second task or stop at a message.
pub fn spread(
    call: &Call,
    position: Position,
    mut event: Value,
    mut emit: impl FnMut(Value) -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    let is_0_1 = call.dialect == Dialect::Rpc01;
    if let Some(message) =
        event.get_mut("message").filter(|it| position.has_events && it["taskId"].is_string())
    {
        let state = if position.state == TaskState::Unknown { TaskState::Working } else { position.state };
        let mut update = json!({"taskId": message["taskId"], "contextId": message["contextId"]});
        update["status"] = Value::from_iter([("state", state.name_v1().into()), ("message", message.take())]);
        return emit(wrap("statusUpdate", update));
    }
    if is_0_1 {
        rpc01::fit(call, &mut event);
    }
    let Some(task) = event["task"].as_object() else {
        let update = event.get("statusUpdate").or(event.get("artifactUpdate"));
        if let Some(update) = update.filter(|_| !position.has_events && call.dialect.is_1_0()) {
            emit(wrap("task", opening_task(update)))?;
        }
        return emit(event);
    };
    let (id, context, state) = (&event["task"]["id"], &event["task"]["contextId"], shape::state_of(task));
    let mut update = json!({"taskId": id, "contextId": context, "status": task.get("status")});
    // The stream of a second turn may open with the task as the first turn left it.
    let is_resuming =
        call.operation.is_message() && call.task.is_some() && !state.is_finished() && !position.has_events;
    if is_0_1 || position.has_events {
        update["metadata"] = task.get("metadata").cloned().into();
        for artifact in packed::items(&event["task"]["artifacts"]) {
            emit(json!({"artifactUpdate": {"taskId": id, "contextId": context, "artifact": artifact?}}))?;
        }
        if is_resuming && !call.may_create_task() && shape::ends_turn(state) {
            update["status"] = json!({"state": TaskState::Working.name_v1()});
        }
        if state == position.state && state.is_finished() {
            return Ok(());
        }
    } else {
        emit(event)?;
        // Before 1.0, only a status update can say `final`.
        if call.dialect.is_1_0() || is_resuming || !shape::ends_turn(state) {
            return Ok(());
        }
    }
    emit(wrap("statusUpdate", update))
}

/// The task as it was just before its first update.
fn opening_task(update: &Value) -> Value {
    let state = Some(shape::state(&update["status"]["state"])).filter(|state| state.is_active());
    let status = json!({"state": state.unwrap_or(TaskState::Working).name_v1()});
    json!({"id": update["taskId"], "contextId": update["contextId"], "status": status})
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
