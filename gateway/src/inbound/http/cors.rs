//! What a browser must be told before a page from another origin may call, and read the answer.

use http::{
    Method,
    header::{ACCESS_CONTROL_REQUEST_HEADERS, ACCESS_CONTROL_REQUEST_METHOD, ORIGIN},
};

use crate::{
    base::refusal::{Reason, Refusal, quoted},
    inbound::Head,
    pipeline::Response,
    policy::Cors,
    wire::headers::{push_header_line, without},
};

const EXPOSED: &[u8] = b"x-a2a-reason, retry-after, idempotent-replayed, www-authenticate, a2a-extensions, \
                         x-a2a-extensions, a2a-version, mcp-session-id, etag";

/// The headers for every response to one request.
pub struct Grant {
    lines: Vec<u8>,
    is_allowed: bool,
}

impl Grant {
    pub fn new(cors: &Cors, head: &Head) -> Self {
        let origin =
            head.text(ORIGIN).filter(|origin| cors.origins.iter().any(|allowed| allowed.matches(origin)));
        let mut lines = b"vary:origin\n".to_vec();
        if let Some(origin) = origin {
            push_header_line(&mut lines, b"access-control-allow-origin", origin.as_bytes());
            push_header_line(&mut lines, b"access-control-expose-headers", EXPOSED);
            if cors.credentials {
                push_header_line(&mut lines, b"access-control-allow-credentials", b"true");
            }
        }
        Self { lines, is_allowed: origin.is_some() }
    }

    /// Nothing unless the request is a preflight.
    pub fn preflight(&self, head: &Head) -> Option<Result<Response, Refusal>> {
        let is_preflight =
            head.method == Method::OPTIONS && head.headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD);
        let origin = head.text(ORIGIN).filter(|_| is_preflight)?;
        if !self.is_allowed {
            return Some(Err(
                Reason::OriginForbidden.because(format!("{} is not in cors.origins", quoted(origin)))
            ));
        }
        let response = Response::new(204, "")
            .with("access-control-allow-methods", "GET, HEAD, POST, DELETE")
            .with("access-control-max-age", 600);
        // A wildcard would cover neither `Authorization` nor a call with credentials.
        let asked = head.text(ACCESS_CONTROL_REQUEST_HEADERS);
        Some(Ok(asked.into_iter().fold(response, |it, names| it.with("access-control-allow-headers", names))))
    }

    /// Cards are open to every origin, and a browser refuses a response that says both.
    pub fn add_to(&self, lines: &[u8]) -> Vec<u8> {
        let mut all = without(lines, |name| self.is_allowed && name == b"access-control-allow-origin");
        all.extend_from_slice(&self.lines);
        all
    }
}
