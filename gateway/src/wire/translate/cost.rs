//! About the most memory that a translation takes, its output included. `None` for a small one.

use serde_json::Value;

use super::{packed, value};
use crate::wire::{
    Dialect,
    json::{Document, LARGE, NODE_SIZE, scan},
};

/// A dialect may add so many bytes of required fields to each object, as it is read and as it is written.
const GROWTH: usize = 2 * 64;

/// For bodies that are translated in turn.
pub fn memory_needed<'a>(
    bodies: impl IntoIterator<Item = &'a bytes::Bytes> + Clone,
    dialects: [Dialect; 2],
) -> Option<usize> {
    let length: usize = bodies.clone().into_iter().map(|body| body.len()).sum();
    (length > LARGE).then(|| {
        let (mut text, mut tree) = (0, 0);
        for body in bodies {
            text += body.len() + for_text(body, dialects.contains(&Dialect::Envelope));
            tree = tree.max(scan::most_values(body).min(value::most_built(body.len())));
        }
        text + tree * NODE_SIZE
    })
}

/// For a value that has been read.
pub fn memory_to_write(value: &Value, to: Dialect) -> Option<usize> {
    fn needed(value: &Value, to: Dialect) -> usize {
        match value {
            Value::String(text) => for_text(text.as_bytes(), to == Dialect::Envelope),
            Value::Array(items) => items.iter().map(|item| needed(item, to)).sum(),
            Value::Object(members) => members.values().map(|member| needed(member, to)).sum(),
            _ => 0,
        }
    }
    let is_neutral = to.version() == Some("1.0");
    (packed::text_size(value) > LARGE)
        .then(|| if is_neutral { packed::weight(value) } else { needed(value, to) })
}

fn for_text(text: &[u8], is_envelope: bool) -> usize {
    // An envelope is rearranged, and then read again to be signed.
    let sealing = if is_envelope { 2 * text.len() + Document::index_size(text, usize::MAX) } else { 0 };
    2 * text.len() + GROWTH * scan::most_objects(text) + sealing
}
