//! Whether a call ran, judged by what came back. A sidecar or a balancer may have answered in the agent's place.

use super::Outcome;
use crate::{
    policy,
    wire::{
        Dialect, Operation,
        answer::Summary,
        head::Head,
        headers::header_lines,
        json::{BYTE_ORDER_MARK, Document, Json},
        translate,
    },
};

pub const REFUSED: Outcome = Outcome::NotRun { try_another: false };
pub const UNAVAILABLE: Outcome = Outcome::NotRun { try_another: true };

/// JSON-RPC's errors for a request that cannot be taken: parse error, invalid request, method and parameters.
pub const RPC_REFUSALS: [i64; 4] = [-32700, -32600, -32601, -32602];
/// A2A's: no such task, and no support for push, the operation, the content type, an extension or the version.
pub const A2A_REFUSALS: [i64; 6] = [-32001, -32003, -32004, -32005, -32008, -32009];
/// A longer body is not searched for the reason of a REST error.
const LONGEST_ERROR: usize = 64 << 10;

/// What came back for one attempt.
pub struct Evidence<'a> {
    pub head: &'a Head,
    pub dialect: Dialect,
    /// The body, or the first event of a stream.
    pub body: &'a [u8],
    pub summary: &'a Summary,
}

impl Evidence<'_> {
    pub fn outcome(&self, not_run: &policy::NotRun) -> Outcome {
        let status = self.head.status;
        if status < 300 && self.summary.error.is_none() {
            return if self.is_web_page() { Outcome::Unknown } else { Outcome::Answered };
        }
        let code = self.agents_error();
        if not_run.statuses.contains(&status) || code.is_some_and(|code| not_run.codes.contains(&code)) {
            return UNAVAILABLE;
        }
        // Whatever the last try met, an earlier one may have run.
        if self.was_retried() {
            return Outcome::Unknown;
        }
        if let Some(reason) = self.envoys_reason() {
            return if never_connected(reason) { UNAVAILABLE } else { Outcome::Unknown };
        }
        match (status, code) {
            (307 | 308 | 421 | 429, _) => UNAVAILABLE,
            (503, _) if code.is_some() || self.header("retry-after").is_some() => UNAVAILABLE,
            // HTTP defines these as refusals of the request itself.
            (
                401 | 403 | 405 | 407 | 408 | 411 | 413..=415 | 417 | 425 | 426 | 428 | 431 | 501 | 505 | 511,
                _,
            ) => REFUSED,
            (_, Some(code)) if RPC_REFUSALS.contains(&code) => REFUSED,
            (_, Some(code)) if self.dialect.version().is_some() && A2A_REFUSALS.contains(&code) => REFUSED,
            // Only a JSON-RPC frame tells an agent's 502 from a proxy's. These codes are another gateway's.
            (502 | 504, Some(code)) if !self.dialect.is_rpc() || matches!(code, -31502 | -31504) => {
                Outcome::Unknown
            }
            (200..300, _) | (400.., Some(_)) => Outcome::Answered,
            _ => Outcome::Unknown,
        }
    }

    /// A proxy says that it has sent the request more than once.
    pub fn was_retried(&self) -> bool {
        let attempts = self.header("x-envoy-attempt-count");
        attempts.is_some_and(is_repeat)
            || self.envoys_reason().is_some_and(|reason| reason.contains("retried"))
    }

    /// The code of an error in the agent's protocol, which is 0 where it gives none.
    pub fn agents_error(&self) -> Option<i64> {
        let text = self.body.strip_prefix(BYTE_ORDER_MARK).unwrap_or(self.body);
        if self.dialect.is_rpc() && self.head.status < 300 {
            return self.summary.error;
        }
        let document = Document::skim(text).ok()?;
        let (root, status) = (document.root(), self.head.status);
        let has = |key| root.member(key).is_some();
        match self.dialect {
            dialect if dialect.is_rpc() => self.summary.error.filter(|_| has("jsonrpc") || has("id")),
            // API gateways write `{"message": ...}` too, so it counts only with a status that they do not use.
            _ if matches!(status, 502..=504)
                && !root.get("error").is_some_and(Json::is_object)
                && !has("envelope") =>
            {
                None
            }
            Dialect::Rest1 | Dialect::Rest03 if has("error") || has("message") => Some(self.rest_code()),
            _ => root.is_object().then_some(0),
        }
    }

    /// In 1.0 many errors share a status, and only a reason names one. The 0.3 SDK gives the status alone.
    fn rest_code(&self) -> i64 {
        let status = if self.dialect == Dialect::Rest03 { self.head.status.max(300) } else { 500 };
        let body = if self.body.len() <= LONGEST_ERROR { self.body } else { b"" };
        match translate::read_answer(Operation::Send, self.dialect, status, body) {
            Ok(translate::Outcome::Error(fault)) => fault.code,
            _ => 0,
        }
    }

    /// What Envoy says when it answers for an upstream that has not.
    pub fn envoys_reason(&self) -> Option<&str> {
        let text = str::from_utf8(self.body).ok().filter(|_| matches!(self.head.status, 502..=504))?;
        envoys_statement(text)
    }

    fn is_web_page(&self) -> bool {
        self.body.trim_ascii_start().starts_with(b"<")
    }

    fn header(&self, name: &str) -> Option<&[u8]> {
        header_lines(&self.head.headers).find(|(own, _)| *own == name.as_bytes()).map(|(_, value)| value)
    }
}

/// The part of Envoy's words that says why it has no answer.
pub fn envoys_statement(text: &str) -> Option<&str> {
    const RESET: &str = "upstream connect error or disconnect/reset before headers. ";
    text.strip_prefix(RESET).or((text.trim_end() == "no healthy upstream").then_some(text))
}

/// Takes the value of `x-envoy-attempt-count`.
pub fn is_repeat(count: &[u8]) -> bool {
    count != b"1" && count != b"0"
}

/// Details may follow a reason, after a comma.
pub fn never_connected(statement: &str) -> bool {
    let reason = statement.strip_prefix("reset reason: ").unwrap_or(statement);
    matches!(
        reason.split(',').next().unwrap_or_default().trim_end(),
        "remote connection failure"
            | "local connection failure"
            | "connection failure"
            | "connection timeout"
            | "overflow"
            | "no healthy upstream"
    )
}
