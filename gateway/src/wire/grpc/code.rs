//! gRPC's status codes, and how they relate to A2A's errors and to HTTP's statuses.

use crate::wire::Operation;

pub const INTERNAL_ERROR: i64 = -32603;

macro_rules! codes {
    ($($variant:ident = $number:literal $name:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Code { $($variant = $number,)* }

        impl Code {
            pub fn from_number(number: u32) -> Self {
                match number { $($number => Self::$variant,)* _ => Self::Unknown }
            }

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
}

codes! {
    Ok = 0 "OK",
    Cancelled = 1 "CANCELLED",
    Unknown = 2 "UNKNOWN",
    InvalidArgument = 3 "INVALID_ARGUMENT",
    DeadlineExceeded = 4 "DEADLINE_EXCEEDED",
    NotFound = 5 "NOT_FOUND",
    AlreadyExists = 6 "ALREADY_EXISTS",
    PermissionDenied = 7 "PERMISSION_DENIED",
    ResourceExhausted = 8 "RESOURCE_EXHAUSTED",
    FailedPrecondition = 9 "FAILED_PRECONDITION",
    Aborted = 10 "ABORTED",
    OutOfRange = 11 "OUT_OF_RANGE",
    Unimplemented = 12 "UNIMPLEMENTED",
    Internal = 13 "INTERNAL",
    Unavailable = 14 "UNAVAILABLE",
    DataLoss = 15 "DATA_LOSS",
    Unauthenticated = 16 "UNAUTHENTICATED",
}

impl Code {
    pub(super) fn of_http(status: u16) -> Self {
        match status {
            401 => Self::Unauthenticated,
            403 => Self::PermissionDenied,
            404 => Self::NotFound,
            405 | 501 => Self::Unimplemented,
            408 | 504 => Self::DeadlineExceeded,
            409 => Self::Aborted,
            413 | 429 | 431 => Self::ResourceExhausted,
            400..500 => Self::InvalidArgument,
            500 => Self::Internal,
            502 | 503 => Self::Unavailable,
            _ => Self::Unknown,
        }
    }

    /// For one of the gateway's own reasons.
    pub(super) fn of_reason(reason: &str, http_status: u16) -> Self {
        match reason {
            // What gRPC prescribes for an unknown encoding, and for a message that is too large.
            "unsupported_media_type" => Self::Unimplemented,
            "answer_too_large" => Self::ResourceExhausted,
            _ => Self::of_http(http_status),
        }
    }

    /// The JSON-RPC code for a status that names no error, and an HTTP status where that says more. None of the
    /// codes that follow a broken call becomes 429 or 503, which would tell a client that nothing ran.
    pub(super) fn guess(self, operation: Operation) -> (i64, Option<u16>) {
        match (self, operation) {
            (Self::InvalidArgument | Self::OutOfRange, _) => (-32602, None),
            (Self::NotFound, Operation::ExtendedCard) => (-32007, None),
            (Self::NotFound, _) => (-32001, None),
            (Self::FailedPrecondition, Operation::Cancel) => (-32002, None),
            (Self::Unimplemented, _) if operation.is_push() => (-32003, None),
            (Self::Unimplemented | Self::FailedPrecondition, _) => (-32004, None),
            (Self::Unauthenticated, _) => (INTERNAL_ERROR, Some(401)),
            (Self::PermissionDenied, _) => (INTERNAL_ERROR, Some(403)),
            (Self::Aborted | Self::AlreadyExists, _) => (INTERNAL_ERROR, Some(409)),
            (Self::DeadlineExceeded, _) => (INTERNAL_ERROR, Some(504)),
            (Self::Unavailable | Self::ResourceExhausted | Self::Cancelled, _) => (INTERNAL_ERROR, Some(502)),
            _ => (INTERNAL_ERROR, None),
        }
    }
}

/// An error that A2A or JSON-RPC defines.
#[derive(Clone, Copy)]
pub struct Defined {
    pub rpc_code: i64,
    pub code: Code,
    pub reason: &'static str,
    /// On 0.3 the Python SDK names an error only by starting the message with this and a colon.
    pub class: &'static str,
}

pub fn defined() -> impl Iterator<Item = Defined> {
    use Code::{FailedPrecondition, Internal, InvalidArgument, NotFound, Unimplemented};
    [
        (-32001, NotFound, "TASK_NOT_FOUND", "TaskNotFoundError"),
        (-32002, FailedPrecondition, "TASK_NOT_CANCELABLE", "TaskNotCancelableError"),
        (-32003, FailedPrecondition, "PUSH_NOTIFICATION_NOT_SUPPORTED", "PushNotificationNotSupportedError"),
        (-32004, FailedPrecondition, "UNSUPPORTED_OPERATION", "UnsupportedOperationError"),
        (-32005, InvalidArgument, "CONTENT_TYPE_NOT_SUPPORTED", "ContentTypeNotSupportedError"),
        (-32006, Internal, "INVALID_AGENT_RESPONSE", "InvalidAgentResponseError"),
        (
            -32007,
            FailedPrecondition,
            "EXTENDED_AGENT_CARD_NOT_CONFIGURED",
            "ExtendedAgentCardNotConfiguredError",
        ),
        (-32008, FailedPrecondition, "EXTENSION_SUPPORT_REQUIRED", "ExtensionSupportRequiredError"),
        (-32009, FailedPrecondition, "VERSION_NOT_SUPPORTED", "VersionNotSupportedError"),
        (-32600, InvalidArgument, "INVALID_REQUEST", "InvalidRequestError"),
        (-32601, Unimplemented, "METHOD_NOT_FOUND", "MethodNotFoundError"),
        (-32602, InvalidArgument, "INVALID_PARAMS", "InvalidParamsError"),
        (INTERNAL_ERROR, Internal, "INTERNAL_ERROR", "InternalError"),
        (-32700, InvalidArgument, "PARSE_ERROR", "JSONParseError"),
    ]
    .into_iter()
    .map(|(rpc_code, code, reason, class)| Defined { rpc_code, code, reason, class })
}

/// The JSON-RPC code that a message starts by naming, and the rest of the message.
pub fn split_prefix(message: &str) -> Option<(i64, &str)> {
    let (class, rest) = message.split_once(':')?;
    defined().find(|error| error.class == class).map(|error| (error.rpc_code, rest.trim_start()))
}
