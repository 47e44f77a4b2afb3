//! The details of a `google.rpc.Status`, to and from their JSON.

use serde_json::{Value, json};

use super::{
    Bounds, Mode, code,
    from_json::from_json,
    protobuf::{Records, Writer},
    schema::{Kind, map, repeated, text},
    to_json::to_json,
};
use crate::wire::{
    error::{A2A_DOMAIN, GATEWAY_DOMAIN},
    json::Document,
};

pub const ERROR_INFO: &str = "type.googleapis.com/google.rpc.ErrorInfo";
pub const ANY_VALUE: &str = "type.googleapis.com/google.protobuf.Value";
/// The reason that carries a JSON-RPC code which A2A does not define.
pub const OTHER_CODE: &str = "AGENT_ERROR";

const DETAILS: u32 = 3;
const MOST_READ: usize = 16;

/// Other types are left out: without its schema, a message has no JSON form.
const KNOWN: [(&str, Kind); 4] = [
    (ERROR_INFO, Kind::Nested(&[text(1, "reason"), text(2, "domain"), map(3, "metadata", Kind::Text)])),
    (
        "type.googleapis.com/google.rpc.BadRequest",
        Kind::Nested(&[repeated(
            1,
            "fieldViolations",
            Kind::Nested(&[text(1, "field"), text(2, "description")]),
        )]),
    ),
    ("type.googleapis.com/google.protobuf.Struct", Kind::Struct),
    (ANY_VALUE, Kind::Value),
];

pub fn read(status: &[u8]) -> Vec<Value> {
    Records(status).bytes_of(DETAILS).filter_map(read_one).take(MOST_READ).collect()
}

fn read_one(any: &[u8]) -> Option<Value> {
    let field = |number| Records(any).bytes_of(number).last().unwrap_or_default();
    let (url, kind) = KNOWN.into_iter().find(|(url, _)| url.as_bytes() == field(1))?;
    let bounds = Bounds { max_depth: 32, ..Bounds::of_answers(64 << 10) };
    let text = to_json(kind, field(2), Vec::new(), Mode::Lenient, bounds).ok()?;
    let content = Document::skim(&text).ok()?.root().to_value().ok()?;
    Some(match (kind, content) {
        (Kind::Nested(_), Value::Object(fields)) => {
            [("@type".into(), url.into())].into_iter().chain(fields).collect::<serde_json::Map<_, _>>().into()
        }
        (_, value) => json!({"@type": url, "value": value}),
    })
}

/// Adds the detail to a status, unless that would make it longer than `max_size`.
pub fn write(detail: &Value, status: &mut Writer, max_size: usize) -> bool {
    let Some((url, kind)) = KNOWN.into_iter().find(|(url, _)| detail["@type"] == *url) else { return false };
    let content = if matches!(kind, Kind::Nested(_)) { detail } else { &detail["value"] };
    let Ok(bytes) = from_json(kind, &content.to_string(), Vec::new(), Mode::Lenient) else { return false };
    let fits = status.0.len() + url.len() + bytes.len() <= max_size;
    if fits {
        let any = status.open(DETAILS);
        status.bytes(1, url.as_bytes());
        status.bytes(2, &bytes);
        status.close(any);
    }
    fits
}

/// The JSON-RPC code of the error that this detail names.
pub fn rpc_code(detail: &Value) -> Option<i64> {
    if detail["@type"] != ERROR_INFO {
        return None;
    }
    if detail["reason"] == OTHER_CODE && detail["domain"] == GATEWAY_DOMAIN {
        return detail["metadata"]["code"].as_str()?.parse().ok();
    }
    // An agent may pass on the status of a service that it has called, whose reasons can be spelt like A2A's.
    if detail.get("domain").is_some_and(|domain| domain != A2A_DOMAIN) {
        return None;
    }
    code::defined().find(|error| detail["reason"] == error.reason).map(|error| error.rpc_code)
}
