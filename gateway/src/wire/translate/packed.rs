//! Pieces of a tree that stay text, since a tree takes 20 times the memory or more.
//!
//! A packed array is still an array: one of its items stands for a run of them. A packed object is still an
//! object: one of its members stands for all that translation has no interest in. Both hold compact JSON under
//! a key that the reader refuses, so neither can be forged.

use std::borrow::Cow;

use bytes::Bytes;
use serde_json::Value;

use super::{invalid, object::Object, value};
use crate::{
    base::refusal::Refusal,
    wire::json::{NODE_SIZE, scan},
};

pub const RESERVED: &str = "\0packed";
const ITEMS: &str = "\0packed items";
pub const MEMBERS: &str = "\0packed members";

/// Stands in an array for these items, given with commas between them.
pub fn run(mut items: String) -> Value {
    items.shrink_to_fit();
    Value::Object(Object::from_iter([(ITEMS.to_owned(), items.into())]))
}

/// An array that is packed as it grows.
#[derive(Default)]
pub struct List(Vec<u8>);

impl List {
    pub fn push(&mut self, item: &Value) {
        self.0.reserve(size(item, 8));
        self.0.extend((!self.0.is_empty()).then_some(b','));
        write(item, &mut self.0);
    }

    pub fn finish(self) -> Result<Vec<Value>, Refusal> {
        let items = String::from_utf8(self.0).map_err(|error| invalid(error.to_string()))?;
        Ok(Vec::from_iter((!items.is_empty()).then(|| run(items))))
    }
}

/// Stands in an array for this one item.
pub fn pack(item: &Value) -> Result<Value, Refusal> {
    let mut list = List::default();
    list.push(item);
    Ok(list.finish()?.pop().unwrap_or_default())
}

fn as_run(item: &Value) -> Option<&str> {
    item.as_object().filter(|item| item.len() == 1)?.get(ITEMS)?.as_str()
}

pub fn is_run(item: &Value) -> bool {
    as_run(item).is_some()
}

/// An array's items, built one at a time. Nothing, unless it is an array.
pub fn items(list: &Value) -> impl Iterator<Item = Result<Cow<'_, Value>, Refusal>> {
    list.as_array().into_iter().flatten().flat_map(|item| {
        let packed = as_run(item).into_iter().flat_map(scan::values);
        let packed = packed.map(|text| value::parse(text.as_bytes()).map(Cow::Owned));
        packed.chain((!is_run(item)).then_some(Ok(Cow::Borrowed(item))))
    })
}

/// Edits an array's item, or each that it stands for.
pub fn edit(item: &mut Value, change: impl Fn(&mut Value) -> Result<(), Refusal>) -> Result<(), Refusal> {
    let Some(items) = as_run(item) else { return change(item) };
    let mut edited = List(Vec::with_capacity(items.len()));
    for text in scan::values(items) {
        let mut item = value::parse(text.as_bytes())?;
        change(&mut item)?;
        edited.push(&item);
    }
    *item = edited.finish()?.pop().unwrap_or_default();
    Ok(())
}

/// The object with each of its members under its own key.
pub fn unpack(object: Object) -> Result<Object, Refusal> {
    if !object.contains_key(MEMBERS) {
        return Ok(object);
    }
    let mut whole = value::parse_whole(&to_bytes(&object.into()))?;
    super::object::of(&mut whole).map(std::mem::take)
}

/// Whether two values are equal, however each is packed. Large ones may be taken to differ.
pub fn is_same(left: &Value, right: &Value) -> bool {
    let whole =
        |value| (text_size(value) <= value::LARGE).then(|| value::parse_whole(&to_bytes(value)).ok())?;
    left == right || whole(left).is_some_and(|left| Some(left) == whole(right))
}

/// About the memory that the value takes.
pub fn weight(value: &Value) -> usize {
    size(value, NODE_SIZE)
}

/// The length of its strings and packed pieces.
pub fn text_size(value: &Value) -> usize {
    size(value, 0)
}

/// Its keys and values, not counting those that are packed.
pub fn nodes(value: &Value) -> usize {
    size(value, 1) - text_size(value)
}

/// The length of its strings, and `each` more for each key and value.
fn size(value: &Value, each: usize) -> usize {
    each + match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(|item| size(item, each)).sum(),
        Value::Object(members) => members.iter().map(|(key, it)| each + key.len() + size(it, each)).sum(),
        _ => 0,
    }
}

pub fn to_bytes(value: &Value) -> Bytes {
    between(&[], value, b"")
}

/// The value's JSON, with other text around it.
pub fn between(before: &[&[u8]], value: &Value, after: &[u8]) -> Bytes {
    let length = before.iter().map(|text| text.len()).sum::<usize>() + size(value, 8) + after.len();
    // With room for some escapes, as growing would copy it all.
    let mut out = Vec::with_capacity(length + length / 8);
    before.iter().for_each(|text| out.extend_from_slice(text));
    write(value, &mut out);
    out.extend_from_slice(after);
    out.into()
}

fn write(value: &Value, out: &mut Vec<u8>) {
    // Writing JSON to memory cannot fail.
    match value {
        Value::Array(items) => {
            out.push(b'[');
            for (position, item) in items.iter().enumerate() {
                out.extend((position > 0).then_some(b','));
                match as_run(item) {
                    Some(items) => out.extend_from_slice(items.as_bytes()),
                    None => write(item, out),
                }
            }
            out.push(b']');
        }
        Value::Object(members) => {
            out.push(b'{');
            for (position, (key, member)) in members.iter().enumerate() {
                out.extend((position > 0).then_some(b','));
                match member {
                    Value::String(members) if key == MEMBERS => out.extend_from_slice(members.as_bytes()),
                    _ => {
                        _ = serde_json::to_writer(&mut *out, key);
                        out.push(b':');
                        write(member, out);
                    }
                }
            }
            out.push(b'}');
        }
        scalar => _ = serde_json::to_writer(out, scalar),
    }
}
