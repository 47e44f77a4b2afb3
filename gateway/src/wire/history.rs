//! Knows a client's message again in a task's history.

use super::{
    Call,
    json::{self, Document, Fields, Json, scan},
};
use crate::base::digest::tag;

/// A tag's high half is of the message's id, and the rest of its texts but for the last bit.
const ID: u32 = 0xffff_0000;
/// The agent has shown the message as it was sent.
const ECHOED: u32 = 1;
/// A longer history would stall the other calls on its worker.
const MOST_VALUES: usize = 100_000;

/// Of a message's id and texts, since two callers may both count their ids from 1.
pub fn tag_of(call: &Call) -> u32 {
    let texts =
        call.texts.iter().filter_map(|span| serde_json::from_slice::<String>(&call.body[span.clone()]).ok());
    call.message_id.as_deref().map_or(0, |id| tag_with(id, texts))
}

/// The tags of the client's messages in an answer that is a task, in any dialect. A very long history has none.
pub fn tags_in(answer: &[u8]) -> Vec<u32> {
    const MESSAGE: Fields<4> = Fields::new(["messageId", "role", "parts", "content"]);
    let text = answer.strip_prefix(json::BYTE_ORDER_MARK).unwrap_or(answer);
    let Ok(document) = Document::skim(text) else { return Vec::new() };
    let result = document.root().get("result").unwrap_or(document.root());
    let history = result.get("task").unwrap_or(result).get("history").map_or("", Json::raw);
    if scan::most_values(history.as_bytes()) > MOST_VALUES {
        return Vec::new();
    }
    // Lists are scanned, since a skim shows a long one as empty.
    let text_of =
        |part: &str| Some(Document::skim(part.as_bytes()).ok()?.root().get("text")?.as_str()?.into_owned());
    let tag_of = |message: &str| {
        let message = Document::skim(message.as_bytes()).ok()?;
        let [id, role, parts, content] = MESSAGE.find(message.root());
        let texts = scan::items(parts.or(content).map_or("", Json::raw)).filter_map(text_of);
        let is_clients = matches!(role?.raw(), r#""user""# | r#""ROLE_USER""# | "1");
        id?.as_str().filter(|id| is_clients && !id.is_empty()).map(|id| tag_with(&id, texts))
    };
    scan::items(history).filter_map(tag_of).collect()
}

fn tag_with(id: &str, texts: impl Iterator<Item = impl AsRef<str>>) -> u32 {
    let texts = texts.fold(String::new(), |all, text| all + text.as_ref());
    (tag(id) & ID | tag(&texts) & !ID & !ECHOED).max(2)
}

/// What to remember of a new task's message, given the tags in its first answer. Agents may trim a message's
/// text or replace its id, and then its absence proves nothing.
pub fn echoed(sent: u32, shown: &[u32]) -> u32 {
    match () {
        () if shown.contains(&sent) => sent | ECHOED,
        () if shown.is_empty() || shown.iter().any(|tag| tag & ID == sent & ID) => sent,
        () => 0,
    }
}

/// Whether a remembered tag is this call's message.
pub fn is_of(remembered: u32, call: &Call) -> bool {
    remembered & !ECHOED == tag_of(call)
}

/// Whether a task's whole history has its first or its latest message, if it can tell.
pub fn has(answer: &[u8], remembered @ [first, _]: [u32; 2]) -> Option<bool> {
    let shown = if first == 0 { Vec::new() } else { tags_in(answer) };
    let shows = |bits: u32| shown.iter().any(|tag| remembered.iter().any(|own| own & bits == tag & bits));
    match () {
        () if shows(!ECHOED) => Some(true),
        () if shown.is_empty() || (first & ECHOED == 0 && shows(ID)) => None,
        () => Some(false),
    }
}

#[test]
fn a_message_is_known_in_a_large_answer_unless_the_history_is_very_long() {
    use serde_json::json;
    let message =
        |id, parts| json!({"messageId": id, "role": "user", "parts": vec![json!({"text": "hi"}); parts]});
    let mut history = vec![message("short", 1); 2000];
    history.push(message("long", 10_000));
    let tags = tags_in(json!({"result": {"history": history}}).to_string().as_bytes());
    assert_eq!((tags.len(), tags[2000]), (2001, tag_with("long", ["hi"; 10_000].iter())));
    history.push(message("very long", 30_000));
    assert!(tags_in(json!({"result": {"history": history}}).to_string().as_bytes()).is_empty());
}
