//! What agents and clients write in the manner of another version, which is read in every dialect.

use super::{
    object::{self, Object, set},
    rpc03,
    shape::{Form, Shape},
};
use crate::{base::refusal::Refusal, wire::timestamp};

pub fn read(form: Form, shape: Shape, object: &mut Object) -> Result<(), Refusal> {
    match shape {
        Shape::Part => {
            object.retain(|key, kind| {
                !(key == "type" && matches!(kind.as_str(), Some("text" | "data" | "file")))
            });
            if form.dialect.is_1_0() && object.contains_key("file") {
                rpc03::read_part(form, object, rpc03::FILE)?;
            }
        }
        Shape::StatusUpdate | Shape::ArtifactUpdate => {
            object.shift_remove("final");
            if !object.contains_key("taskId") {
                object::rename(object, "id", "taskId")?;
            }
        }
        Shape::Status => standardize_time(object),
        Shape::Message | Shape::Task | Shape::Artifact => {}
        _ => return Ok(()),
    }
    object.shift_remove("kind");
    Ok(())
}

/// A time that cannot be read would make protobuf refuse the whole answer.
fn standardize_time(status: &mut Object) {
    let Some(time) = status.get("timestamp") else { return };
    match time.as_str().and_then(timestamp::standard) {
        Some(time) => set(status, "timestamp", time),
        None => _ = status.shift_remove("timestamp"),
    }
}
