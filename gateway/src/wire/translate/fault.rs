//! An agent's errors.

use bytes::Bytes;
use serde_json::{Value, json};

use super::{Fault, invalid, value};
use crate::{
    base::refusal::Refusal,
    wire::{
        Call, Dialect, Operation,
        error::{A2A_DOMAIN, GATEWAY_DOMAIN, error_info, rest_error, rpc_response},
    },
};

const INTERNAL: i64 = -32603;
const ANY_SERVER_ERROR: i64 = -32000;
const TASK_NOT_FOUND: i64 = -32001;
/// The reason under which REST carries a JSON-RPC code that A2A does not define.
const OTHER_CODE: &str = "AGENT_ERROR";
const ANY_VALUE: &str = "type.googleapis.com/google.protobuf.Value";

/// Code, reason, status in 1.0, and status in the 0.3 SDK.
const DEFINED: [(i64, &str, u16, u16); 14] = [
    (-32001, "TASK_NOT_FOUND", 404, 404),
    (-32002, "TASK_NOT_CANCELABLE", 400, 409),
    (-32003, "PUSH_NOTIFICATION_NOT_SUPPORTED", 400, 501),
    (-32004, "UNSUPPORTED_OPERATION", 400, 501),
    (-32005, "CONTENT_TYPE_NOT_SUPPORTED", 400, 415),
    (-32006, "INVALID_AGENT_RESPONSE", 500, 502),
    (-32007, "EXTENDED_AGENT_CARD_NOT_CONFIGURED", 400, 404),
    (-32008, "EXTENSION_SUPPORT_REQUIRED", 400, 400),
    (-32009, "VERSION_NOT_SUPPORTED", 400, 400),
    (-32600, "INVALID_REQUEST", 400, 400),
    (-32601, "METHOD_NOT_FOUND", 404, 404),
    (-32602, "INVALID_PARAMS", 400, 422),
    (INTERNAL, "INTERNAL_ERROR", 500, 500),
    (-32700, "PARSE_ERROR", 400, 400),
];

/// An answer whose status is not 2xx, whatever its body.
pub fn read_failure(operation: Operation, from: Dialect, status: u16, body: &[u8]) -> Fault {
    let answer = value::parse_whole(body).unwrap_or_default();
    let fault = match from {
        Dialect::Rest1 | Dialect::Rest03 => read_rest(operation, Some(status), &answer),
        Dialect::Envelope | Dialect::Bus => read_envelope(status, &answer),
        // Clients read no code in an answer of 404.
        _ => read_rpc(&answer["error"])
            .ok()
            .map(|fault| Fault { status: Some(status).filter(|_| fault.code != TASK_NOT_FOUND), ..fault }),
    };
    fault.unwrap_or_else(|| match explanation(&answer, body) {
        Some(words) if status == 404 && is_about_missing_task(&words) => {
            Fault { code: TASK_NOT_FOUND, message: words, data: None, status: None }
        }
        words => {
            let words = words.map(|words| format!(": {words}")).unwrap_or_default();
            let message = format!("the agent answered with HTTP status {status}{words}");
            Fault { code: INTERNAL, message, data: None, status: Some(status) }
        }
    })
}

/// What a web framework or a proxy says in an error of its own, unless that is a page.
fn explanation(answer: &Value, body: &[u8]) -> Option<String> {
    const LONGEST: usize = 1000;
    let places = ["/detail", "/error/message", "/error", "/message", "/title", "/parts/0/data/error"];
    let mut words = match places.into_iter().find_map(|place| answer.pointer(place)) {
        Some(found) => found.as_str().map_or_else(|| found.to_string(), str::to_owned),
        None => String::from_utf8_lossy(&body[..body.len().min(LONGEST)]).trim().to_owned(),
    };
    words.truncate(words.floor_char_boundary(LONGEST));
    Some(words).filter(|words| !words.is_empty() && !words.starts_with('<'))
}

/// For agents that have no code for it.
pub fn is_about_missing_task(words: &str) -> bool {
    let letters =
        words.bytes().take(1024).filter(u8::is_ascii_alphabetic).map(|byte| byte.to_ascii_lowercase());
    memchr::memmem::find(&Vec::from_iter(letters), b"tasknotfound").is_some()
}

pub fn read_rpc(error: &Value) -> Result<Fault, Refusal> {
    let message = error["message"].as_str().unwrap_or_default().to_owned();
    let code = match error["code"].as_i64().ok_or_else(|| invalid("the error has no `code`"))? {
        ANY_SERVER_ERROR if is_about_missing_task(&message) => TASK_NOT_FOUND,
        code => code,
    };
    Ok(Fault { code, message, data: error.get("data").filter(|data| !data.is_null()).cloned(), status: None })
}

/// Nothing, unless the answer is an error. One that came as an event has no HTTP status.
pub fn read_rest(operation: Operation, status: Option<u16>, answer: &Value) -> Option<Fault> {
    let error = &answer["error"];
    let message = [&error["message"], error, &answer["message"]].into_iter().find_map(Value::as_str);
    let message = message.or(error.is_object().then_some(""))?.to_owned();
    let stated = error["code"].as_i64();
    let status =
        status.or(stated.and_then(|code| u16::try_from(code).ok()).filter(|code| (400..600).contains(code)));
    let details = error["details"].as_array().filter(|details| !details.is_empty());
    let named = details.into_iter().flatten().find_map(code_of).or(stated.filter(|code| *code < 0));
    let code = named.or_else(|| code_for_status(operation, status?)).unwrap_or(INTERNAL);
    let (_, usual, old) = describe(code);
    let status =
        status.filter(|status| ![usual, old].contains(status) && (named.is_some() || code == INTERNAL));
    Some(Fault { code, message, data: details.cloned().map(Value::Array), status })
}

fn code_of(detail: &Value) -> Option<i64> {
    if detail["reason"] == OTHER_CODE {
        return detail["metadata"]["code"].as_str()?.parse().ok();
    }
    DEFINED.iter().find(|defined| detail["reason"] == defined.1).map(|defined| defined.0)
}

/// The 0.3 SDK sends nothing but a status and a message.
fn code_for_status(operation: Operation, status: u16) -> Option<i64> {
    Some(match (status, operation) {
        (400, _) => -32600,
        (404, Operation::ExtendedCard) => -32007,
        (404, Operation::ListTasks) => -32601,
        (404, _) => -32001,
        (409, Operation::Cancel) => -32002,
        (415, _) => -32005,
        (422, _) => -32602,
        (501, _) if operation.is_push() => -32003,
        (501, _) => -32004,
        _ => return None,
    })
}

/// The error is the whole body, or the payload of an envelope.
fn read_envelope(status: u16, answer: &Value) -> Option<Fault> {
    let body = answer.get("payload").unwrap_or(answer);
    let error = body.get("error").or(body.get("detail"))?;
    let message =
        error["message"].as_str().or(error.as_str()).map_or_else(|| error.to_string(), str::to_owned);
    let data = error["reason"].as_str().map(|reason| json!([error_info(reason, GATEWAY_DOMAIN, json!({}))]));
    let (code, status) = match status {
        400 | 422 => (-32602, None),
        500 => (INTERNAL, None),
        _ => (INTERNAL, Some(status)),
    };
    Some(Fault { code, message, data, status })
}

fn describe(code: i64) -> (&'static str, u16, u16) {
    let defined = DEFINED.into_iter().find(|defined| defined.0 == code);
    defined.map_or((OTHER_CODE, 500, 500), |(_, reason, status, old)| (reason, status, old))
}

/// A failure in the dialect's own form, unless it is in that form already.
pub fn restate_failure(dialect: Dialect, id: Option<&[u8]>, status: u16, body: &[u8]) -> Option<Bytes> {
    let is_in_form = value::parse_whole(body).is_ok_and(|answer| answer["error"]["code"].is_i64());
    (dialect.version().is_some() && !is_in_form)
        .then(|| write_for(dialect, id, read_failure(Operation::Stream, dialect, status, body)).1)
}

pub fn write(call: &Call, fault: Fault) -> (u16, Bytes) {
    write_for(call.dialect, call.id.as_deref(), fault)
}

fn write_for(dialect: Dialect, id: Option<&[u8]>, fault: Fault) -> (u16, Bytes) {
    let Fault { code, message, data, status } = fault;
    // A redirect or the like means nothing without its headers.
    let status = status.map(|status| if (400..600).contains(&status) { status } else { 502 });
    let (reason, usual, old) = describe(code);
    match dialect {
        Dialect::Rest1 | Dialect::Rest03 => {
            let status = status.unwrap_or(if dialect == Dialect::Rest03 { old } else { usual });
            (status, rest_error(dialect, status, code, &message, details(code, data, status)))
        }
        Dialect::Envelope | Dialect::Bus => {
            let given = data.as_ref().and_then(|data| data[0]["reason"].as_str());
            let reason = given.unwrap_or(reason).to_ascii_lowercase();
            (
                status.unwrap_or(usual),
                json!({"error": {"reason": reason, "message": message}}).to_string().into(),
            )
        }
        dialect => {
            // 1.0's clients know A2A's errors by a typed detail.
            let is_typed = dialect == Dialect::Rpc1 && (-32009..=-32001).contains(&code);
            let data = data.or_else(|| is_typed.then(|| details(code, None, usual).into()));
            let error = match data {
                None => json!({"code": code, "message": message}),
                Some(data) if dialect == Dialect::Rpc01 && !data.is_object() => {
                    json!({"code": code, "message": message, "data": {"details": data}})
                }
                Some(data) => json!({"code": code, "message": message, "data": data}),
            };
            (status.unwrap_or(200), rpc_response(id, "error", &error))
        }
    }
}

/// REST clients tell errors apart by a reason in the details.
fn details(code: i64, data: Option<Value>, status: u16) -> Vec<Value> {
    let mut details = match data {
        None => Vec::new(),
        Some(Value::Array(items)) if items.iter().all(|item| item["@type"].is_string()) => items,
        Some(data) => vec![json!({"@type": ANY_VALUE, "value": data})],
    };
    // A client that is told "internal error" no longer looks at a 401 or a 429.
    let status_says_more = code == INTERNAL && status != 500;
    if !status_says_more && !details.iter().any(|detail| code_of(detail) == Some(code)) {
        let info = match describe(code).0 {
            OTHER_CODE => error_info(OTHER_CODE, GATEWAY_DOMAIN, json!({"code": code.to_string()})),
            reason => error_info(reason, A2A_DOMAIN, json!({})),
        };
        details.insert(0, info);
    }
    details
}
