//! The types of `google.protobuf` that have a JSON form of their own.

use std::collections::BTreeMap;

use prost::{Message, Oneof};
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};
use serde_json::Value as Json;
use time::serde::rfc3339;
use time::{Duration, OffsetDateTime};

#[derive(Message, Serialize, Deserialize, PartialEq)]
#[serde(transparent)]
pub struct Struct {
    #[prost(btree_map = "string, message", tag = "1")]
    fields: BTreeMap<String, Value>,
}

#[derive(Message, Serialize, PartialEq)]
#[serde(transparent)]
struct List {
    #[prost(message, repeated, tag = "1")]
    values: Vec<Value>,
}

#[derive(Message, Serialize, PartialEq)]
#[serde(transparent)]
pub struct Value {
    #[prost(oneof = "Kind", tags = "1, 2, 3, 4, 5, 6")]
    kind: Option<Kind>,
}

#[derive(Oneof, Serialize, PartialEq)]
#[serde(untagged)]
enum Kind {
    #[prost(int32, tag = "1")]
    #[serde(serialize_with = "null")]
    Null(i32),
    #[prost(double, tag = "2")]
    Number(f64),
    #[prost(string, tag = "3")]
    Text(String),
    #[prost(bool, tag = "4")]
    Flag(bool),
    #[prost(message, tag = "5")]
    Struct(Struct),
    #[prost(message, tag = "6")]
    List(List),
}

fn null<S: Serializer>(_: &i32, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_unit()
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Json::deserialize(input).map(Self::of)
    }
}

impl Value {
    fn of(json: Json) -> Self {
        let kind = match json {
            Json::Null => Kind::Null(0),
            Json::Number(number) => Kind::Number(number.as_f64().unwrap_or(f64::NAN)),
            Json::String(text) => Kind::Text(text),
            Json::Bool(flag) => Kind::Flag(flag),
            Json::Object(members) => Kind::Struct(Struct {
                fields: members.into_iter().map(|(name, value)| (name, Self::of(value))).collect(),
            }),
            Json::Array(items) => Kind::List(List { values: items.into_iter().map(Self::of).collect() }),
        };
        Self { kind: Some(kind) }
    }
}

#[derive(Message)]
pub struct Timestamp {
    #[prost(int64, tag = "1")]
    seconds: i64,
    #[prost(int32, tag = "2")]
    nanos: i32,
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let whole = OffsetDateTime::from_unix_timestamp(self.seconds).ok();
        let time = whole.and_then(|whole| whole.checked_add(Duration::nanoseconds(self.nanos.into())));
        rfc3339::serialize(&time.ok_or_else(|| ser::Error::custom("a timestamp is out of range"))?, out)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let time = rfc3339::deserialize(input)?;
        Ok(Self { seconds: time.unix_timestamp(), nanos: time.nanosecond() as i32 })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_kind_of_value_survives_protobuf() {
        let given = json!({"list": [null, 0.0, 2.5, "", "text", false, true, [], {}], "object": {"a": null}});
        let bytes = Value::deserialize(&given).unwrap().encode_to_vec();
        assert_eq!(json!(Value::decode(&*bytes).unwrap()), given);
    }

    #[test]
    fn a_timestamp_is_rfc_3339_or_an_error() {
        let text = |seconds| serde_json::to_value(Timestamp { seconds, nanos: 500_000_000 }).ok();
        assert_eq!(text(60), Some(json!("1970-01-01T00:01:00.5Z")));
        assert_eq!(text(i64::MAX), None);
    }
}
