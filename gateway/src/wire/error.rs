//! Errors as each dialect writes them.

use bytes::Bytes;
use serde_json::{Value, json};

use super::Dialect;
use crate::base::refusal::Refusal;

const ERROR_INFO: &str = "type.googleapis.com/google.rpc.ErrorInfo";
pub(super) const A2A_DOMAIN: &str = "a2a-protocol.org";
pub(super) const GATEWAY_DOMAIN: &str = "a2a-gateway";

/// The HTTP status and body of a refusal. `id` is the request's JSON-RPC id as it was written.
///
/// On HTTP the reason also travels in the `X-A2A-Reason` header.
pub fn render(refusal: &Refusal, dialect: Dialect, id: Option<&[u8]>, trace_id: &str) -> (u16, Bytes) {
    let Refusal { reason, cause, .. } = refusal;
    if matches!(dialect, Dialect::Envelope | Dialect::Bus) {
        let error = json!({"error": {"reason": reason.name(), "message": cause, "trace_id": trace_id}});
        return (reason.status(), error.to_string().into());
    }
    let (rpc_status, info) = match reason.protocol_code() {
        Some(_) => (200, error_info(&reason.name().to_ascii_uppercase(), A2A_DOMAIN, json!({}))),
        None => (reason.status(), error_info(reason.name(), GATEWAY_DOMAIN, json!({"trace_id": trace_id}))),
    };
    if dialect.is_rest() {
        return (reason.status(), rest_error(dialect, reason.status(), reason.rpc_code(), cause, vec![info]));
    }
    // In 0.1 `data` must be an object.
    let data = if dialect == Dialect::Rpc01 { info } else { json!([info]) };
    let error = json!({"code": reason.rpc_code(), "message": cause, "data": data});
    (rpc_status, rpc_response(id, "error", &error))
}

/// A `google.rpc.Status`. Clients of 0.3 look for the message at the top.
pub(super) fn rest_error(
    dialect: Dialect,
    status: u16,
    code: i64,
    message: &str,
    details: Vec<Value>,
) -> Bytes {
    let error =
        json!({"code": status, "status": status_name(status, code), "message": message, "details": details});
    let body = match dialect {
        Dialect::Rest03 => json!({"error": error, "message": message}),
        _ => json!({"error": error}),
    };
    body.to_string().into()
}

/// The `google.rpc.Code` for an HTTP status and a JSON-RPC code.
fn status_name(status: u16, code: i64) -> &'static str {
    match (status, code) {
        (_, -32004..=-32002 | -32009..=-32007) => "FAILED_PRECONDITION",
        (_, -32006) | (500, _) => "INTERNAL",
        (401, _) => "UNAUTHENTICATED",
        (403, _) => "PERMISSION_DENIED",
        (404, _) => "NOT_FOUND",
        (405 | 501, _) => "UNIMPLEMENTED",
        (408 | 504, _) => "DEADLINE_EXCEEDED",
        (409, _) => "ABORTED",
        (413 | 429 | 431, _) => "RESOURCE_EXHAUSTED",
        (400..500, _) => "INVALID_ARGUMENT",
        (502 | 503, _) => "UNAVAILABLE",
        _ => "UNKNOWN",
    }
}

pub(super) fn error_info(reason: &str, domain: &str, metadata: Value) -> Value {
    json!({"@type": ERROR_INFO, "reason": reason, "domain": domain, "metadata": metadata})
}

/// A JSON-RPC response. The id is copied as bytes, so a large number keeps its spelling.
pub fn rpc_response(id: Option<&[u8]>, member: &str, value: &Value) -> Bytes {
    let rest = format!(r#","{member}":{value}}}"#);
    [br#"{"jsonrpc":"2.0","id":"#, id.unwrap_or(b"null"), rest.as_bytes()].concat().into()
}
