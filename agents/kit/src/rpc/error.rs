//! The errors of JSON-RPC and A2A.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

#[derive(Debug, thiserror::Error)]
pub(crate) enum RpcError {
    #[error("Invalid JSON: {0}")]
    Parse(serde_json::Error),
    #[error("Invalid request: {0}")]
    InvalidRequest(String),
    #[error("Method not found")]
    MethodNotFound,
    #[error("Invalid params: {0}")]
    InvalidParams(String),
    #[error("Too many tasks are running")]
    Busy,
    #[error("Task not found")]
    TaskNotFound,
    #[error("Task cannot be canceled")]
    NotCancelable,
    #[error("Push notifications are not supported")]
    NoPush,
    #[error("Unsupported operation: {0}")]
    Unsupported(&'static str),
    #[error("Only A2A version 1.0 is supported")]
    Version,
}

impl RpcError {
    /// The JSON-RPC code, and the reason.
    pub fn names(&self) -> (i32, &'static str) {
        match self {
            Self::Parse(_) => (-32700, "PARSE_ERROR"),
            Self::InvalidRequest(_) => (-32600, "INVALID_REQUEST"),
            Self::MethodNotFound => (-32601, "METHOD_NOT_FOUND"),
            Self::InvalidParams(_) => (-32602, "INVALID_PARAMS"),
            Self::Busy => (-32603, "INTERNAL_ERROR"),
            Self::TaskNotFound => (-32001, "TASK_NOT_FOUND"),
            Self::NotCancelable => (-32002, "TASK_NOT_CANCELABLE"),
            Self::NoPush => (-32003, "PUSH_NOTIFICATION_NOT_SUPPORTED"),
            Self::Unsupported(_) => (-32004, "UNSUPPORTED_OPERATION"),
            Self::Version => (-32009, "VERSION_NOT_SUPPORTED"),
        }
    }

    pub fn grpc_code(&self) -> i32 {
        match self {
            Self::Parse(_) | Self::InvalidRequest(_) | Self::InvalidParams(_) => 3,
            Self::TaskNotFound => 5,
            Self::NotCancelable | Self::NoPush | Self::Unsupported(_) | Self::Version => 9,
            Self::MethodNotFound => 12,
            Self::Busy => 14,
        }
    }

    pub fn respond(&self, id: &Value) -> Response {
        let (code, reason) = self.names();
        // 503 tells the caller that the message did not run and may be sent again.
        let status =
            if matches!(self, Self::Busy) { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK };
        let info = json!({
            "@type": "type.googleapis.com/google.rpc.ErrorInfo", "reason": reason, "domain": "a2a-protocol.org",
        });
        let error = json!({"code": code, "message": self.to_string(), "data": [info]});
        (status, Json(json!({"jsonrpc": "2.0", "id": id, "error": error}))).into_response()
    }
}
