//! Whether a call ran, judged by its gRPC status. A proxy or a gRPC library may have made that up.

use http::HeaderMap;

use crate::{
    outbound::{
        Outcome,
        outcome::{
            A2A_REFUSALS, REFUSED, RPC_REFUSALS, UNAVAILABLE, envoys_statement, is_repeat, never_connected,
        },
    },
    policy,
    wire::grpc::{Code, Status},
};

/// What came back for one attempt.
pub struct Evidence<'a> {
    pub status: &'a Status,
    /// The JSON-RPC code, if the agent named its error.
    pub named: Option<i64>,
    pub headers: &'a HeaderMap,
    pub had_message: bool,
}

impl Evidence<'_> {
    pub fn outcome(&self, not_run: &policy::NotRun) -> Outcome {
        let code = self.status.code;
        let is_listed = not_run.statuses.contains(&http_status(code))
            || self.named.is_some_and(|named| not_run.codes.contains(&named));
        let is_refusal = |named| RPC_REFUSALS.contains(&named) || A2A_REFUSALS.contains(&named);
        // An agent that has sent a message has begun its work, whatever it says next.
        let refused = if self.had_message { Outcome::Answered } else { REFUSED };
        match (code, self.named) {
            (Code::Ok, _) => Outcome::Answered,
            _ if is_listed && !self.had_message => UNAVAILABLE,
            // Whatever the last try met, an earlier one may have run.
            _ if self.was_retried() => Outcome::Unknown,
            (Code::Unavailable, None) if self.envoys_reason().is_some_and(never_connected) => UNAVAILABLE,
            (Code::Unavailable | Code::DeadlineExceeded | Code::ResourceExhausted | Code::Cancelled, _) => {
                Outcome::Unknown
            }
            (_, Some(named)) if is_refusal(named) => refused,
            (_, Some(_)) => Outcome::Answered,
            (Code::Unauthenticated | Code::PermissionDenied | Code::Unimplemented, None) => refused,
            // Like a bare 500: an uncaught exception, or a broken stream behind a proxy.
            (Code::Unknown | Code::Internal | Code::DataLoss, None) => Outcome::Unknown,
            // gRPC leaves the other codes to applications.
            _ => Outcome::Answered,
        }
    }

    /// A proxy says that it has sent the request more than once.
    pub fn was_retried(&self) -> bool {
        self.header("x-envoy-attempt-count").is_some_and(is_repeat)
            || self.envoys_reason().is_some_and(|reason| reason.contains("retried"))
    }

    /// An agent may pass on the status of a call of its own, so the words count only in an answer that Envoy
    /// wrote itself: one with its name, and with no time for an upstream's answer.
    fn envoys_reason(&self) -> Option<&str> {
        let is_envoys = self.header("server").is_some_and(|server| server.ends_with(b"envoy"))
            && self.header("grpc-status").is_some()
            && self.header("x-envoy-upstream-service-time").is_none();
        envoys_statement(&self.status.message).filter(|_| is_envoys)
    }

    fn header(&self, name: &str) -> Option<&[u8]> {
        self.headers.get(name).map(|value| value.as_bytes())
    }
}

/// As `google.rpc.Code` defines it, for `not_run.statuses`.
fn http_status(code: Code) -> u16 {
    match code {
        Code::Ok => 200,
        Code::InvalidArgument | Code::FailedPrecondition | Code::OutOfRange => 400,
        Code::Unauthenticated => 401,
        Code::PermissionDenied => 403,
        Code::NotFound => 404,
        Code::AlreadyExists | Code::Aborted => 409,
        Code::ResourceExhausted => 429,
        Code::Cancelled => 499,
        Code::Unknown | Code::Internal | Code::DataLoss => 500,
        Code::Unimplemented => 501,
        Code::Unavailable => 503,
        Code::DeadlineExceeded => 504,
    }
}
