//! The structures of A2A, and the walk that hands each to a dialect. It never enters `metadata` or `data`.

use serde_json::Value;

use super::{
    inexpressible, invalid, lenient,
    object::{self, Object},
    packed, rest03, rpc01, rpc03,
};
use crate::{
    base::refusal::Refusal,
    wire::{Dialect, Operation, TaskState},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Send,
    Configuration,
    /// The push configuration inside a send.
    Webhook,
    Authentication,
    Message,
    Part,
    Task,
    Status,
    Artifact,
    StatusUpdate,
    ArtifactUpdate,
    TaskList,
    PushConfig,
    PushList,
    /// The parameters that name a task's push configurations, or one of them.
    PushQuery,
    /// Parameters that every dialect writes alike.
    Query,
}

impl Shape {
    pub fn of_request(operation: Operation) -> Self {
        match operation {
            Operation::Send | Operation::Stream => Self::Send,
            Operation::CreatePush => Self::PushConfig,
            Operation::GetPush | Operation::ListPush | Operation::DeletePush => Self::PushQuery,
            _ => Self::Query,
        }
    }

    /// Nothing for a result that is an event, is empty, or passes as it is.
    pub fn of_result(operation: Operation) -> Option<Self> {
        match operation {
            Operation::GetTask | Operation::Cancel => Some(Self::Task),
            Operation::ListTasks => Some(Self::TaskList),
            Operation::CreatePush | Operation::GetPush => Some(Self::PushConfig),
            Operation::ListPush => Some(Self::PushList),
            _ => None,
        }
    }

    /// By their 1.0 names.
    fn children(self) -> &'static [(&'static str, Self)] {
        match self {
            Self::Send => &[("message", Self::Message), ("configuration", Self::Configuration)],
            Self::Configuration => &[("taskPushNotificationConfig", Self::Webhook)],
            Self::Webhook | Self::PushConfig => &[("authentication", Self::Authentication)],
            Self::Message | Self::Artifact => &[("parts", Self::Part)],
            Self::Task => {
                &[("status", Self::Status), ("artifacts", Self::Artifact), ("history", Self::Message)]
            }
            Self::Status => &[("message", Self::Message)],
            Self::StatusUpdate => &[("status", Self::Status)],
            Self::ArtifactUpdate => &[("artifact", Self::Artifact)],
            Self::TaskList => &[("tasks", Self::Task)],
            Self::PushList => &[("configs", Self::PushConfig)],
            Self::Authentication | Self::Part | Self::PushQuery | Self::Query => &[],
        }
    }

    fn each_child(
        self,
        object: &mut Object,
        skips_runs: bool,
        visit: impl Fn(Self, &mut Value) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        for &(key, shape) in self.children() {
            let is_list = matches!(key, "parts" | "artifacts" | "history" | "tasks" | "configs");
            match object.get_mut(key) {
                None => {}
                Some(Value::Array(items)) if is_list => {
                    for item in items.iter_mut().filter(|item| !(skips_runs && packed::is_run(item))) {
                        packed::edit(item, |item| visit(shape, item))?;
                    }
                }
                Some(_) if is_list => return Err(invalid(format!("`{key}` is not a list"))),
                Some(child) => visit(shape, child)?,
            }
        }
        Ok(())
    }

    /// Spells roles and states as 0.x does, and changes nothing else.
    pub fn write_old_enums(self, value: &mut Value) -> Result<(), Refusal> {
        let object = self.open(value)?;
        match self {
            Self::Message => rpc03::write_role(object),
            Self::Status => rpc03::write_state(object),
            _ => {}
        }
        self.each_child(object, false, Self::write_old_enums)
    }

    fn open(self, value: &mut Value) -> Result<&mut Object, Refusal> {
        let object =
            value.as_object_mut().ok_or_else(|| invalid(format!("expected an object as {self:?}")))?;
        object::tidy(object)?;
        Ok(object)
    }
}

/// How a value is, or is to be, written.
#[derive(Debug, Clone, Copy)]
pub struct Form {
    pub dialect: Dialect,
    pub is_request: bool,
}

impl Form {
    pub fn request(dialect: Dialect) -> Self {
        Self { dialect, is_request: true }
    }

    pub fn answer(dialect: Dialect) -> Self {
        Self { dialect, is_request: false }
    }

    /// From this form to the neutral one.
    pub fn read(self, shape: Shape, value: &mut Value) -> Result<(), Refusal> {
        let object = shape.open(value)?;
        lenient::read(self, shape, object)?;
        match self.dialect {
            Dialect::Rpc03 => rpc03::read(self, shape, object)?,
            Dialect::Rest03 => rest03::read(self, shape, object)?,
            Dialect::Rpc01 => rpc01::read(self, shape, object)?,
            _ => {}
        }
        name_enums(shape, object);
        self.check(shape, object)?;
        shape.each_child(object, false, |shape, child| self.read(shape, child))
    }

    /// From the neutral form to this one.
    pub fn write(self, shape: Shape, value: &mut Value) -> Result<(), Refusal> {
        let object = shape.open(value)?;
        name_enums(shape, object);
        // A packed run was made neutral when it was read.
        let is_neutral = self.dialect.version() == Some("1.0");
        shape.each_child(object, is_neutral, |shape, child| self.write(shape, child))?;
        match self.dialect {
            Dialect::Rpc03 => rpc03::write(self, shape, object),
            Dialect::Rest03 => rest03::write(self, shape, object),
            Dialect::Rpc01 => rpc01::write(self, shape, object),
            _ if self.is_request && shape == Shape::Authentication && object.contains_key("schemes") => {
                Err(inexpressible("authentication.schemes", self.dialect))
            }
            _ => Ok(()),
        }
    }

    fn check(self, shape: Shape, object: &Object) -> Result<(), Refusal> {
        let contents =
            || ["text", "raw", "url", "data", "file"].into_iter().filter(|key| object.contains_key(*key));
        match shape {
            Shape::Send if !object.contains_key("message") => Err(invalid("`message` is missing")),
            Shape::Task if !object.get("id").is_some_and(Value::is_string) => {
                Err(invalid("a task has no `id`"))
            }
            Shape::Part if self.is_request && contents().count() > 1 => {
                Err(invalid("a part holds more than one of `text`, `data` and a file"))
            }
            _ => Ok(()),
        }
    }
}

/// Gives enums their 1.0 names, whether they came as numbers or in an older spelling.
fn name_enums(shape: Shape, object: &mut Object) {
    let (key, name): (_, fn(&Value) -> Option<&'static str>) = match shape {
        Shape::Message => ("role", role_name),
        Shape::Status => ("state", state_name),
        Shape::Query => ("status", state_name),
        _ => return,
    };
    if let Some(name) = object.get(key).and_then(name) {
        object::set(object, key, name);
    }
}

fn role_name(role: &Value) -> Option<&'static str> {
    match (role.as_str(), role.as_u64()) {
        (Some("user"), _) | (_, Some(1)) => Some("ROLE_USER"),
        (Some("agent"), _) | (_, Some(2)) => Some("ROLE_AGENT"),
        _ => None,
    }
}

fn state_name(value: &Value) -> Option<&'static str> {
    let state = state(value);
    (state != TaskState::Unknown || value == "unknown" || value == 0).then(|| state.name_v1())
}

/// A state in any spelling. `TaskState::ALL` is in the order of the protobuf numbers.
pub fn state(value: &Value) -> TaskState {
    let numbered = || TaskState::ALL.get(usize::try_from(value.as_u64()?).ok()?).copied();
    value.as_str().map(TaskState::parse).or_else(numbered).unwrap_or_default()
}

/// The state of a task or a status update.
pub fn state_of(object: &Object) -> TaskState {
    object.get("status").map(|status| state(&status["state"])).unwrap_or_default()
}

/// Finished or interrupted: what 0.x marks as `final`.
pub fn ends_turn(state: TaskState) -> bool {
    state != TaskState::Unknown && !state.is_active()
}
