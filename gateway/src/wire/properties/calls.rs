//! Decoding and translation, against an agent that takes every spelling of a field.

use bytes::Bytes;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::{paths::request_line, postmark};
use crate::wire::{
    Call, Dialect, Operation,
    decode::{self, Decoded, Limits, ReplyTo},
    error,
    path::{self, Binding, Endpoint},
    translate,
};

const HOOKS_IN_SEND: [&str; 4] = [
    "configuration.taskPushNotificationConfig",
    "configuration.pushNotificationConfig",
    "configuration.pushNotification",
    "pushNotification",
];

/// Takes `METHOD target`, a line feed and a body. Whatever task, context, skill or webhook an agent could
/// find in the request, as it came or in any translation, the decoder has seen. A refusal is JSON.
pub fn calls(bytes: &[u8]) {
    let Some(end) = memchr::memchr(b'\n', bytes) else { return };
    let Some((method, path, query)) = request_line(&bytes[..end]) else { return };
    let Ok((_, Endpoint::Call(binding))) = path::parse(&method, path, query) else { return };
    decoded(&binding, &bytes[end + 1..]).iter().for_each(assert_nothing_unseen);
}

pub(super) fn decoded(binding: &Binding, body: &[u8]) -> Vec<Call> {
    let (limits, mut reply) = (Limits::default(), ReplyTo { dialect: Dialect::Rpc1, id: None });
    match decode::decode(binding, Bytes::copy_from_slice(body), &limits, &mut reply) {
        Ok(Decoded::Call(call)) => vec![call],
        Ok(Decoded::Batch(bodies)) => {
            let decode = |body| decode::decode_one(binding, body, &limits, &mut reply).ok();
            bodies.into_iter().filter_map(decode).collect()
        }
        Err(refusal) => {
            let (_, body) = error::render(&refusal, reply.dialect, reply.id.as_deref(), "0");
            decode::parse(&body, &limits).unwrap();
            Vec::new()
        }
    }
}

pub(super) fn assert_nothing_unseen(call: &Call) {
    // A call with an alias never passes as it is.
    if call.alias.is_none() {
        assert_body_was_seen(call, call.dialect, &call.body);
    }
    let Ok(params) = translate::read_request(call) else { return };
    for to in Dialect::TRANSLATED {
        let Ok(sent) = translate::write_request(call.operation, params.clone(), to, b"1", &postmark()) else {
            continue;
        };
        assert!(sent.body.is_empty() || serde_json::from_slice::<Value>(&sent.body).unwrap().is_object());
        assert_body_was_seen(call, to, &sent.body);
        if to.is_rest() {
            assert_path_was_seen(call, to, &sent.path);
        }
    }
}

/// Servers decode a path before they route it.
fn assert_path_was_seen(call: &Call, dialect: Dialect, target: &str) {
    assert!(target.bytes().all(|byte| byte.is_ascii_graphic()), "{target}");
    let path = percent_decode_str(target.split('?').next().unwrap()).decode_utf8().unwrap();
    assert_eq!(path.starts_with("/v1/"), dialect == Dialect::Rest03, "{path}");
    let mut segments = path.split('/').skip_while(|segment| *segment != "tasks");
    if let Some(last) = segments.nth(1) {
        let task = last.strip_suffix(":cancel").or(last.strip_suffix(":subscribe")).unwrap_or(last);
        assert_eq!(Some(task), call.task.as_deref(), "{path}");
    }
}

fn assert_body_was_seen(call: &Call, dialect: Dialect, body: &[u8]) {
    let root: Value = serde_json::from_slice(body).unwrap_or_default();
    let is_framed = dialect.is_rpc() && root.get("method").is_some_and(|method| !method.is_null());
    let params = if is_framed { &root["params"] } else { &root };
    let assert_among = |path: &str, seen: &[&str]| {
        for found in values_at(params, path).into_iter().filter(|value| !value.is_null() && **value != "") {
            let is_seen = found.as_str().is_some_and(|text| seen.contains(&text));
            assert!(is_seen, "{dialect:?} has {found} at {path}, unseen in {call:?}");
        }
    };
    let task = Vec::from_iter(call.task.as_deref());
    let hooks: Vec<_> = call.push_urls.iter().map(String::as_str).collect();
    match call.operation {
        _ if dialect.version().is_none() => {}
        Operation::Send | Operation::Stream => {
            let references: Vec<_> = call.references.iter().map(|task| &**task).collect();
            for message in ["message", "request"] {
                assert_among(&format!("{message}.taskId"), &task);
                assert_among(&format!("{message}.contextId"), call.context.as_deref().as_slice());
                assert_among(&format!("{message}.messageId"), call.message_id.as_deref().as_slice());
                assert_among(&format!("{message}.referenceTaskIds.*"), &references);
            }
            let data = if dialect == Dialect::Rest03 { "content.*.data.data" } else { "parts.*.data" };
            for holder in ["metadata", "message.metadata", &format!("message.{data}")] {
                assert_among(&format!("{holder}.skillId"), call.skill.as_deref().as_slice());
            }
            for hook in HOOKS_IN_SEND {
                assert_among(&format!("{hook}.url"), &hooks);
                assert_among(&format!("{hook}.taskId"), &task);
            }
            if dialect == Dialect::Rpc01 {
                assert_among("id", &task);
                assert_among("sessionId", call.context.as_deref().as_slice());
            }
        }
        Operation::GetTask | Operation::Cancel | Operation::Subscribe => assert_among("id", &task),
        operation if operation.is_push() => {
            let id_is_task =
                matches!(dialect, Dialect::Rpc03 | Dialect::Rpc01) && operation != Operation::CreatePush;
            assert_among(if id_is_task { "id" } else { "taskId" }, &task);
            if operation == Operation::CreatePush {
                for path in ["url", "pushNotificationConfig.url", "config.pushNotificationConfig.url"] {
                    assert_among(path, &hooks);
                }
            }
        }
        _ => {}
    }
}

/// The values at a dotted path, case and underscores aside. `*` stands for each item of a list.
fn values_at<'a>(root: &'a Value, path: &str) -> Vec<&'a Value> {
    let folded = |key: &str| key.replace('_', "").to_ascii_lowercase();
    path.split('.').fold(vec![root], |parents, step| {
        let children = parents.into_iter().flat_map(|parent| match parent {
            Value::Array(items) if step == "*" => items.iter().collect(),
            Value::Object(members) if step != "*" => {
                members.iter().filter(|(key, _)| folded(key) == folded(step)).map(|(_, it)| it).collect()
            }
            _ => Vec::new(),
        });
        children.collect()
    })
}
