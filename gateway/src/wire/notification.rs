//! What an agent posts to a webhook.

use std::io;

use bytes::Bytes;

use super::{
    Dialect,
    json::{Document, scan},
    translate,
};
use crate::base::refusal::{Reason, Refusal};

/// What an agent posted, as its client is to get it.
pub struct Notification {
    pub task: String,
    pub body: Bytes,
}

impl Notification {
    /// An agent that speaks several versions may notify in any of them, so the body says which. `alias` is the
    /// client's name for the task.
    pub fn translate(posted: &[u8], to: Dialect, alias: Option<&str>) -> Result<Self, Refusal> {
        let unusable = |cause: &str| Reason::InvalidParams.because(format!("not a notification: {cause}"));
        let event = translate::read_notification(dialect_of(posted), posted)
            .map_err(|refusal| unusable(&refusal.cause))?;
        let places = ["/task/id", "/statusUpdate/taskId", "/artifactUpdate/taskId", "/message/taskId"];
        let kinds = ["task", "statusUpdate", "artifactUpdate", "message"];
        let is_one = kinds.iter().filter(|kind| event.get(kind).is_some()).count() == 1;
        let task = places.iter().find_map(|place| event.pointer(place)?.as_str());
        let task = task.filter(|task| is_one && !task.is_empty());
        let task = task.ok_or_else(|| unusable("it must be one event that names its task"))?.to_owned();
        let body = translate::write_notification(event, to, alias)?;
        Ok(Self { task, body: as_python_writes(&body).map_err(|error| unusable(&error.to_string()))? })
    }
}

fn dialect_of(posted: &[u8]) -> Dialect {
    let Ok(document) = Document::skim(posted) else { return Dialect::Rpc1 };
    let has = |key| document.root().get(key).is_some();
    match () {
        () if !has("id") && !has("kind") => Dialect::Rpc1,
        () if has("kind") || has("contextId") || has("context_id") => Dialect::Rpc03,
        () => Dialect::Rpc01,
    }
}

/// The A2A samples' receivers hash the body as Python writes it again, which differs only in exponents.
fn as_python_writes(compact: &[u8]) -> io::Result<Bytes> {
    let mut out = String::with_capacity(compact.len());
    for token in scan::tokens(str::from_utf8(compact).map_err(io::Error::other)?) {
        if !token.starts_with(|first: char| first == '-' || first.is_ascii_digit())
            || !token.contains(['.', 'e', 'E'])
        {
            out.push_str(token);
            continue;
        }
        let text = format!("{:?}", token.parse::<f64>().map_err(io::Error::other)?);
        match text.split_once('e').and_then(|(digits, power)| Some((digits, power.parse::<i32>().ok()?))) {
            Some((digits, power)) => out.push_str(&format!("{digits}e{power:+03}")),
            None => out.push_str(&text),
        }
    }
    Ok(out.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_spelled_as_python_spells_them() {
        let written = as_python_writes(br#"[1e21,1.5e-7,0.00001,0.0001,1e15,1e16,2.0,7,"1e5"]"#).unwrap();
        assert_eq!(written, r#"[1e+21,1.5e-07,1e-05,0.0001,1000000000000000.0,1e+16,2.0,7,"1e5"]"#);
    }
}
