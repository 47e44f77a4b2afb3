//! Reads the tree into the format's types, with serde.

use std::{mem, path::Path};

use serde::{
    Deserialize, Deserializer,
    de::{DeserializeSeed, Error, IntoDeserializer, MapAccess, SeqAccess, Visitor, value::SeqDeserializer},
};

use super::{
    Policy, Problem,
    mismatch::{Kind, Mismatch},
    schema_source,
    tree::{Node, Value},
};

const MAX_ATTEMPTS: usize = 200;

/// Serde stops at the first error, so each bad value is reported and dropped, and the rest is read again.
/// The policy is complete only if `problems` stays empty.
pub(super) fn read(tree: &mut Node, problems: &mut Vec<Problem>) -> Option<Policy> {
    for _ in 0..MAX_ATTEMPTS {
        let Mismatch { kind, trail } = match Policy::deserialize(&*tree) {
            Ok(policy) => return Some(policy),
            Err(mismatch) => mismatch,
        };
        let meant = if let Kind::UnknownKey { meant, .. } = kind { meant } else { None };
        let Some((key, node)) = take(tree, &trail, "", meant) else {
            problems.extend(describe(kind, "the policy", tree));
            return None;
        };
        problems.extend(describe(kind, &format!("`{key}`"), &node));
    }
    problems.push(tree.place.problem("there are more errors than are shown"));
    None
}

/// Removes the node at the end of `trail`, and returns it with the last key that leads to it.
fn take(node: &mut Node, trail: &[usize], key: &str, meant: Option<&str>) -> Option<(String, Node)> {
    let (&position, inner) = trail.split_last()?;
    let (key, child) = match (&mut node.value, inner.is_empty()) {
        (Value::List(items), false) => return take(&mut items[position], inner, key, meant),
        (Value::Map(entries), false) => {
            let (key, child) = &mut entries[position];
            return take(child, inner, key, meant);
        }
        (Value::List(items), true) => (key.to_owned(), items.remove(position)),
        (Value::Map(entries), true) => entries.remove(position),
        _ => return None,
    };
    node.dropped.push(meant.unwrap_or(&key).to_owned());
    Some((key, child))
}

fn describe(kind: Kind, subject: &str, node: &Node) -> Option<Problem> {
    let message = match kind {
        Kind::AlreadyReported => return None,
        Kind::MissingKey(key) if node.dropped.iter().any(|dropped| dropped == key) => return None,
        Kind::MissingKey("version") => format!("{subject} needs the key `version`; add `version: 1`"),
        Kind::MissingKey(key) => format!("{subject} needs the key `{key}`"),
        Kind::UnknownKey { message, .. } => message,
        Kind::Invalid(message) => format!("{subject}: {message}"),
    };
    Some(node.place.problem(message))
}

impl Node {
    fn text(&self, expected: &str) -> Result<&str, Mismatch> {
        match &self.value {
            Value::Text(text) => Ok(text),
            _ => Err(self.is_not(expected)),
        }
    }

    fn is_not(&self, expected: &str) -> Mismatch {
        let found = match self.value {
            Value::Broken => return Kind::AlreadyReported.into(),
            Value::Empty => {
                return Mismatch::custom(format!("has no value; remove it, or give it {expected}"));
            }
            Value::Text(_) => "a single value",
            Value::List(_) => "a list",
            Value::Map(_) => "keys",
        };
        Mismatch::custom(format!("expected {expected}, but found {found}"))
    }
}

macro_rules! whole_numbers {
    ($($method:ident $visit:ident $kind:ty,)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
            let text = self.text("a number")?.trim();
            visitor.$visit(text.replace('_', "").parse().map_err(|_| {
                let range = format!("{} to {}", <$kind>::MIN, <$kind>::MAX);
                Mismatch::custom(format!("`{text}` is not a whole number from {range}"))
            })?)
        }
    )*};
}

impl<'de> Deserializer<'de> for &Node {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match &self.value {
            Value::List(_) => self.deserialize_seq(visitor),
            Value::Map(_) => self.deserialize_map(visitor),
            _ => self.deserialize_str(visitor),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        visitor.visit_str(self.text("a single value")?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        let text = self.text("`true` or `false`")?;
        match text.trim().to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" => visitor.visit_bool(true),
            "false" | "no" | "off" => visitor.visit_bool(false),
            _ => Err(Mismatch::custom(format!("`{text}` is neither `true` nor `false`"))),
        }
    }

    whole_numbers! {
        deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16,
        deserialize_u32 visit_u32 u32, deserialize_u64 visit_u64 u64,
        deserialize_i32 visit_i32 i32, deserialize_i64 visit_i64 i64,
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        let text = self.text("a number")?.trim();
        let unreadable = |_| Mismatch::custom(format!("`{text}` is not a number; write it like `0.25`"));
        visitor.visit_f64(text.parse().map_err(unreadable)?)
    }

    /// A key that is written is never absent: an empty `access:` must not come to mean "allow all".
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        if name == schema_source::NAME && matches!(self.value, Value::Map(_)) {
            return visitor.visit_str(&schema_source::to_json(self).to_string());
        }
        if name != "FilePath" {
            return visitor.visit_newtype_struct(self);
        }
        let written = self.text("a path")?;
        if written.is_empty() {
            return Err(Mismatch::custom("the path is empty"));
        }
        let path = self.place.file.parent().unwrap_or(Path::new("")).join(written);
        let path = path.to_str().ok_or_else(|| Mismatch::custom("the folder's name is not UTF-8"))?;
        visitor.visit_newtype_struct(path.into_deserializer())
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match &self.value {
            Value::List(items) => visitor.visit_seq(Cursor { rest: items, position: 0 }),
            Value::Text(_) => visitor.visit_seq(SeqDeserializer::new([self].into_iter())),
            _ => Err(self.is_not("a list whose items each start with `- `")),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match &self.value {
            Value::Map(entries) => visitor.visit_map(Cursor { rest: entries, position: 0 }),
            _ => Err(self.is_not("`name: value` entries")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        match self.value {
            Value::Map(_) => self.deserialize_map(visitor),
            _ => Err(self.is_not(&format!("keys such as `{}:`", keys.first().unwrap_or(&"name")))),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        words: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        visitor.visit_enum(self.text(&format!("`{}`", words.join("` or `")))?.trim().into_deserializer())
    }

    serde::forward_to_deserialize_any! {
        i8 i16 f32 char bytes byte_buf unit unit_struct tuple tuple_struct identifier ignored_any
    }
}

impl IntoDeserializer<'_, Mismatch> for &Node {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Walks a list or a map, and adds to each error the position where it arose.
struct Cursor<'a, T> {
    rest: &'a [T],
    position: usize,
}

impl<'a, T> Cursor<'a, T> {
    fn advance(&mut self) -> Option<(&'a T, usize)> {
        let next = self.position + 1;
        Some((self.rest.split_off_first()?, mem::replace(&mut self.position, next)))
    }
}

impl<'de> SeqAccess<'de> for Cursor<'_, Node> {
    type Error = Mismatch;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Mismatch> {
        self.advance().map(|(node, at)| seed.deserialize(node).map_err(|error| error.inside(at))).transpose()
    }
}

impl<'de> MapAccess<'de> for Cursor<'_, (String, Node)> {
    type Error = Mismatch;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Mismatch> {
        let Some((key, _)) = self.rest.first() else { return Ok(None) };
        let key = seed.deserialize(key.as_str().into_deserializer());
        key.map(Some).map_err(|error: Mismatch| error.inside(self.position))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Mismatch> {
        let ((_, node), at) = self.advance().ok_or_else(|| Mismatch::custom("a value has no key"))?;
        seed.deserialize(node).map_err(|error| error.inside(at))
    }
}
