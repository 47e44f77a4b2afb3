//! A2A 0.1, which is only ever written back as 0.1.
//!
//! Webhooks, tasks and states go where 1.0 has them. Parts, and a send's `id` and `sessionId`, stay as they are.

use super::{
    object::{self, Object, alias, rename, set, transfer},
    rpc03,
    shape::{self, Shape},
};
use crate::base::refusal::Refusal;

pub fn read(shape: Shape, object: &mut Object) -> Result<(), Refusal> {
    match shape {
        Shape::Send => move_webhook(object, |send, configuration| {
            object::forbid(configuration, "taskPushNotificationConfig")?;
            transfer(send, configuration, &[("pushNotification", "taskPushNotificationConfig")])
        }),
        Shape::Task if !object.contains_key("contextId") => alias(object, "sessionId", "contextId"),
        Shape::StatusUpdate | Shape::ArtifactUpdate if !object.contains_key("taskId") => {
            rename(object, "id", "taskId")
        }
        Shape::PushQuery => rename(object, "id", "taskId"),
        Shape::PushConfig => rename(object, "id", "taskId").and_then(|()| rpc03::flatten_push(object)),
        _ => Ok(()),
    }
}

pub fn write(shape: Shape, object: &mut Object) -> Result<(), Refusal> {
    match shape {
        Shape::Send => move_webhook(object, |send, configuration| {
            transfer(configuration, send, &[("taskPushNotificationConfig", "pushNotification")])
        })?,
        Shape::Message => rpc03::write_role(object),
        Shape::Status => rpc03::write_state(object),
        Shape::Task if !object.contains_key("sessionId") => rename(object, "contextId", "sessionId")?,
        Shape::PushConfig => rpc03::nest_push(object)?,
        Shape::StatusUpdate if shape::ends_turn(shape::state_of(object)) => {
            object::set_default(object, "final", true);
        }
        _ => {}
    }
    match shape {
        Shape::PushQuery | Shape::PushConfig => rename(object, "taskId", "id"),
        Shape::StatusUpdate | Shape::ArtifactUpdate if !object.contains_key("id") => {
            rename(object, "taskId", "id")
        }
        _ => Ok(()),
    }
}

fn move_webhook(
    send: &mut Object,
    between: impl Fn(&mut Object, &mut Object) -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    let mut configuration = object::take_structure(send, "configuration")?;
    between(send, &mut configuration)?;
    if !configuration.is_empty() {
        set(send, "configuration", configuration);
    }
    Ok(())
}
