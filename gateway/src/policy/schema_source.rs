//! A JSON Schema in a policy: a file's path, or the schema itself.

use std::{borrow::Cow, fmt};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{
    Deserialize, Deserializer,
    de::{Error, Visitor},
};
use serde_json::Value as Json;

use super::{
    FilePath,
    tree::{Node, Value},
};

/// The deserializer knows the type by this name, and hands it a map as JSON text.
pub(super) const NAME: &str = "SchemaSource";

#[derive(Debug, Clone, PartialEq)]
pub enum SchemaSource {
    File(FilePath),
    Inline(Json),
}

impl<'de> Deserialize<'de> for SchemaSource {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_newtype_struct(NAME, Reader)
    }
}

impl JsonSchema for SchemaSource {
    fn schema_name() -> Cow<'static, str> {
        NAME.into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": ["string", "object"], "description": "A JSON Schema, or the path of its file."})
    }
}

struct Reader;

impl<'de> Visitor<'de> for Reader {
    type Value = SchemaSource;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON Schema, or the path of its file")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, input: D) -> Result<SchemaSource, D::Error> {
        FilePath::deserialize(input).map(SchemaSource::File)
    }

    fn visit_str<E: Error>(self, json: &str) -> Result<SchemaSource, E> {
        serde_json::from_str(json).map(SchemaSource::Inline).map_err(E::custom)
    }
}

/// No type says what a scalar in a schema is, so here quotes do.
pub(super) fn to_json(node: &Node) -> Json {
    match &node.value {
        Value::Empty | Value::Broken => Json::Null,
        Value::Text(text) => match serde_json::from_str(text) {
            Ok(scalar @ (Json::Number(_) | Json::Bool(_))) if !node.is_quoted => scalar,
            _ => text.as_str().into(),
        },
        Value::List(items) => items.iter().map(to_json).collect(),
        Value::Map(entries) => entries.iter().map(|(key, node)| (key.as_str(), to_json(node))).collect(),
    }
}
