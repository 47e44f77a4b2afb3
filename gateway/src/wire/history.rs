//! Knows a client's message again in a task's history.

use super::{
    Call,
    json::{self, Document, Fields, Json},
};
use crate::digest::tag;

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
    let history = result.get("task").unwrap_or(result).get("history");
    let tag_of = |message: Json<'_>| {
        let [id, role, parts, content] = MESSAGE.find(message);
        let texts =
            parts.or(content).into_iter().flat_map(Json::items).filter_map(|part| part.get("text")?.as_str());
        let is_clients = matches!(role?.raw(), r#""user""# | r#""ROLE_USER""# | "1");
        id?.as_str().filter(|id| is_clients && !id.is_empty()).map(|id| tag_with(&id, texts))
    };
    history.into_iter().flat_map(Json::items).filter_map(tag_of).collect()
}

fn tag_with(id: &str, texts: impl Iterator<Item = impl AsRef<str>>) -> u32 {
    tag(&texts.fold(format!("{id}\0"), |all, text| all + text.as_ref()))
}
