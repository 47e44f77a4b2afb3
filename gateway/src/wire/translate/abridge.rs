//! Cuts from a task what a listing leaves out, before any of it is built.

use bytes::Bytes;

use super::value;
use crate::wire::{Dialect, json::scan};

/// What a listing shows of each task.
#[derive(Clone, Copy)]
pub struct Shown {
    pub artifacts: bool,
    /// So many of the latest messages, or all.
    pub history: Option<usize>,
}

impl Shown {
    /// An answer to `GetTask` with no more than this. Any other body comes back as it is.
    pub fn abridge(self, from: Dialect, body: Bytes) -> Bytes {
        let Ok(document) = value::skim(&body) else { return body };
        let task = if from.is_rpc() { document.root().get("result") } else { Some(document.root()) };
        let Some(task) = task.filter(|task| task.is_object()) else { return body.clone() };
        let mut out = String::from(if from.is_rpc() { r#"{"result":{"# } else { "{" });
        let mut separator = "";
        for (key, member) in scan::members(task.raw()) {
            let name = value::key(key).unwrap_or_default();
            if (name == "artifacts" && !self.artifacts) || (name == "history" && self.history == Some(0)) {
                continue;
            }
            out.extend([std::mem::replace(&mut separator, ","), key, ":"]);
            match self.history.filter(|_| name == "history").and_then(|length| latest(member, length)) {
                Some(messages) => out.extend(["[", messages]),
                None => {
                    out.reserve(member.len() + 1024);
                    out.push_str(member);
                }
            }
        }
        out.push_str(if from.is_rpc() { "}}" } else { "}" });
        out.into()
    }
}

/// The text of an array from its last so many items on, if it has more.
fn latest(list: &str, length: usize) -> Option<&str> {
    let older = scan::items(list).count().checked_sub(length).filter(|&older| older > 0)?;
    let first = scan::items(list).nth(older)?;
    list.get(first.as_ptr().addr() - list.as_ptr().addr()..)
}
