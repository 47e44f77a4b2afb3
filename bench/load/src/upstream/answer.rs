//! What the upstream reads from a request and what it says. Every answer quotes the message id, so that the
//! generator can tell it from any other.

use std::net::SocketAddr;
use std::time::SystemTime;

use memchr::{memchr2, memmem};
use serde_json::{Value, json};

use crate::template::{Uuid, random_uuid};

/// The generator puts every field that matters before the padding.
const SEARCHED_BYTES: usize = 2048;

pub struct Call {
    pub kind: Kind,
    message_id: Uuid,
    /// The JSON-RPC id, or an envelope's verb, as JSON text.
    echo: Vec<u8>,
}

pub enum Kind {
    Send { think_ms: u64 },
    Stream { events: u64 },
    Envelope,
}

impl Call {
    pub fn read(body: &[u8]) -> Option<Self> {
        let body = &body[..body.len().min(SEARCHED_BYTES)];
        let (kind, message_id, echo) = if body.starts_with(br#"{"envelope""#) {
            (Kind::Envelope, "\"message_id\":", "\"verb\":")
        } else {
            let kind = match field(body, "\"method\":")? {
                br#""SendMessage""# => Kind::Send { think_ms: number(body, "\"thinkMs\":")? },
                br#""SendStreamingMessage""# => Kind::Stream { events: number(body, "\"events\":")? },
                _ => return None,
            };
            (kind, "\"messageId\":", "\"id\":")
        };
        let message_id = field(body, message_id)?.strip_prefix(b"\"")?.strip_suffix(b"\"")?;
        Some(Self { kind, message_id: message_id.try_into().ok()?, echo: field(body, echo)?.to_vec() })
    }
}

pub struct Task<'a> {
    call: &'a Call,
    id: Uuid,
    context: Uuid,
}

impl<'a> Task<'a> {
    pub fn new(call: &'a Call) -> Self {
        Self { call, id: random_uuid(), context: random_uuid() }
    }

    pub fn completed(&self, out: &mut Vec<u8>) {
        self.result(
            out,
            br#""task":{"id":""#,
            &[
                br#""status":{"state":"TASK_STATE_COMPLETED"},"artifacts":[{"artifactId":"quote","parts":["#,
                br#"{"data":{"total":"129.90","currency":"USD","inReplyTo":""#,
                &self.call.message_id,
                br#""}}]}]"#,
            ],
        );
    }

    pub fn started(&self, out: &mut Vec<u8>) {
        self.result(
            out,
            br#""task":{"id":""#,
            &[
                br#""status":{"state":"TASK_STATE_WORKING"},"metadata":{"inReplyTo":""#,
                &self.call.message_id,
                br#""}"#,
            ],
        );
    }

    pub fn progressed(&self, out: &mut Vec<u8>) {
        self.result(
            out,
            br#""artifactUpdate":{"taskId":""#,
            &[br#""append":true,"artifact":{"artifactId":"quote","parts":[{"text":"a few more words "}]}"#],
        );
    }

    pub fn finished(&self, out: &mut Vec<u8>) {
        self.result(
            out,
            br#""statusUpdate":{"taskId":""#,
            &[br#""status":{"state":"TASK_STATE_COMPLETED"}"#],
        );
    }

    fn result(&self, out: &mut Vec<u8>, opening: &[u8], fields: &[&[u8]]) {
        append(out, &[br#"{"jsonrpc":"2.0","id":"#, &self.call.echo, br#","result":{"#, opening, &self.id]);
        append(out, &[br#"","contextId":""#, &self.context, br#"","#]);
        append(out, fields);
        out.extend_from_slice(b"}}}");
    }
}

pub fn envelope(call: &Call, out: &mut Vec<u8>) {
    let now = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
    append(out, &[br#"{"message_id":""#, &random_uuid(), br#"","correlation_id":""#, &call.message_id]);
    append(out, &[br#"","timestamp":""#, now.as_bytes(), br#"","sender":"agent-0","receiver":"signer","#]);
    append(out, &[br#""verb":"#, &call.echo, br#","payload":{"total":"129.90","currency":"USD"}}"#]);
}

/// The agent at `/skills/FIRST/COUNT` has that range of numbered skills, so one process can play a fleet.
pub fn card(address: SocketAddr, path: &str) -> Option<Value> {
    let base = path.strip_suffix("/.well-known/agent-card.json")?;
    let (first, count) = base.strip_prefix("/skills/")?.split_once('/')?;
    let (first, count) = (u32::from(first.parse::<u16>().ok()?), u32::from(count.parse::<u16>().ok()?));
    let skills = (first..first + count).map(|number| {
        json!({
            "id": format!("skill-{number:05}"), "name": format!("Quote {number}"),
            "description": format!("Quotes goods of class {number}."), "tags": ["quote"],
        })
    });
    Some(json!({
        "name": format!("Upstream {first}"), "description": "Answers at once.", "version": "1.0.0",
        "supportedInterfaces": [
            {"url": format!("http://{address}{base}"), "protocolBinding": "JSONRPC", "protocolVersion": "1.0"},
        ],
        "capabilities": {"streaming": true},
        "defaultInputModes": ["text/plain"], "defaultOutputModes": ["application/json"],
        "skills": skills.collect::<Vec<_>>(),
    }))
}

/// The text of the scalar after `key` in compact JSON.
fn field<'a>(json: &'a [u8], key: &str) -> Option<&'a [u8]> {
    let value = &json[memmem::find(json, key.as_bytes())? + key.len()..];
    Some(&value[..memchr2(b',', b'}', value)?])
}

fn number(json: &[u8], key: &str) -> Option<u64> {
    str::from_utf8(field(json, key)?).ok()?.parse().ok()
}

fn append(out: &mut Vec<u8>, pieces: &[&[u8]]) {
    for piece in pieces {
        out.extend_from_slice(piece);
    }
}
