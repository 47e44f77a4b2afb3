//! Why the gateway answered a request itself. Any stage raises one, and `wire::error` renders it.

use std::time::Duration;

#[derive(Debug, Clone, thiserror::Error)]
#[error("{}: {cause}", reason.name())]
pub struct Refusal {
    pub reason: Reason,
    /// The cause in words. It may quote a name from the request, but never a body or a secret.
    pub cause: String,
    pub retry_after: Option<Duration>,
    /// A scope with which the caller's token would have been let in.
    pub lacks_scope: Option<Box<str>>,
}

impl Refusal {
    pub fn retry_after(self, wait: Duration) -> Self {
        Self { retry_after: Some(wait), ..self }
    }

    /// One text for a missing task and for someone else's, so that nobody can tell them apart.
    pub fn task_not_found() -> Self {
        Reason::TaskNotFound.because("Task not found")
    }
}

macro_rules! reasons {
    ($($variant:ident = $name:literal, $status:literal $(, $code:literal)?;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Reason { $($variant,)* }

        impl Reason {
            #[cfg(test)]
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The stable name that clients and dashboards rely on.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub fn status(self) -> u16 {
                match self { $(Self::$variant => $status,)* }
            }

            /// The code, where A2A or JSON-RPC defines this error. It then looks as it would from an agent.
            pub fn protocol_code(self) -> Option<i64> {
                match self { $(Self::$variant => None$(.or(Some($code)))?,)* }
            }
        }
    };
}

reasons! {
    ParseError = "parse_error", 400, -32700;
    InvalidRequest = "invalid_request", 400, -32600;
    MethodNotFound = "method_not_found", 404, -32601;
    InvalidParams = "invalid_params", 400, -32602;
    TaskNotFound = "task_not_found", 404, -32001;
    PushNotSupported = "push_notification_not_supported", 400, -32003;
    UnsupportedOperation = "unsupported_operation", 400, -32004;
    InvalidAgentResponse = "invalid_agent_response", 502, -32006;
    ExtensionRequired = "extension_support_required", 400, -32008;
    VersionNotSupported = "version_not_supported", 400, -32009;

    MalformedHttp = "malformed_http", 400;
    BadPath = "bad_path", 400;
    AmbiguousRequest = "ambiguous_request", 400;
    TooDeep = "too_deep", 400;
    TooManyValues = "too_many_values", 400;
    BatchTooLong = "batch_too_long", 400;
    InvalidParameters = "invalid_parameters", 400;
    UnclearSkill = "unclear_skill", 400;
    IdTooLong = "id_too_long", 400;
    ConflictingNames = "conflicting_names", 400;
    NoRoute = "no_route", 400;
    MissingCredentials = "missing_credentials", 401;
    InvalidToken = "invalid_token", 401;
    InvalidCertificate = "invalid_certificate", 401;
    InvalidApiKey = "invalid_api_key", 401;
    InvalidSignature = "invalid_signature", 401;
    StaleSignature = "stale_signature", 401;
    ConflictingCredentials = "conflicting_credentials", 401;
    AccessDenied = "access_denied", 403;
    ContextForbidden = "context_forbidden", 403;
    OriginForbidden = "origin_forbidden", 403;
    WebhookForbidden = "webhook_forbidden", 403;
    NotFound = "not_found", 404;
    UnknownAgent = "unknown_agent", 404;
    UnknownSkill = "unknown_skill", 404;
    UnknownSession = "unknown_session", 404;
    MethodNotAllowed = "method_not_allowed", 405;
    RequestTimeout = "request_timeout", 408;
    OutcomeUnknown = "outcome_unknown", 409;
    AlreadyProcessed = "already_processed", 409;
    AmbiguousTask = "ambiguous_task", 409;
    BodyTooLarge = "body_too_large", 413;
    UnsupportedMediaType = "unsupported_media_type", 415;
    MessageIdReused = "message_id_reused", 422;
    RateLimited = "rate_limited", 429;
    TooManyStreams = "too_many_streams", 429;
    TooManyFailures = "too_many_auth_failures", 429;
    HeadersTooLarge = "headers_too_large", 431;
    AgentFailed = "agent_failed", 502;
    CredentialRejected = "agent_credential_rejected", 502;
    AnswerTooLarge = "answer_too_large", 502;
    AgentUnavailable = "agent_unavailable", 503;
    ReplicaUnavailable = "replica_unavailable", 503;
    KeysUnavailable = "keys_unavailable", 503;
    CredentialUnavailable = "agent_credential_unavailable", 503;
    AuthorizerUnavailable = "authorizer_unavailable", 503;
    StoreFull = "store_full", 503;
    StoreUnavailable = "store_unavailable", 503;
    AgentBusy = "agent_busy", 503;
    Overloaded = "overloaded", 503;
    AgentTimeout = "agent_timeout", 504;
}

impl Reason {
    pub fn because(self, cause: impl Into<String>) -> Refusal {
        Refusal { reason: self, cause: cause.into(), retry_after: None, lacks_scope: None }
    }

    /// The gateway's own codes echo the status (-31429 for 429), clear of JSON-RPC's reserved range.
    pub fn rpc_code(self) -> i64 {
        self.protocol_code().unwrap_or(-31_000 - i64::from(self.status()))
    }
}

/// Text from a request, shortened and escaped for use in a cause.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 80;
    let shown = &text[..text.floor_char_boundary(SHOWN)];
    format!("`{}{}`", shown.escape_debug(), if shown.len() < text.len() { "…" } else { "" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn own_codes_stay_outside_the_reserved_range() {
        for reason in Reason::ALL.iter().filter(|reason| reason.protocol_code().is_none()) {
            assert!(!(-32768..=-32000).contains(&reason.rpc_code()), "{reason:?}");
        }
    }

    #[test]
    fn quoting_cuts_between_characters_and_escapes_line_ends() {
        assert_eq!(quoted("a\r\nb"), r"`a\r\nb`");
        assert_eq!(quoted(&"€".repeat(40)), format!("`{}…`", "€".repeat(26)));
    }
}
