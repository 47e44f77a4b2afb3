//! gRPC's headers, in and out.

use std::time::Duration;

use http::{
    HeaderMap, HeaderName, HeaderValue, Method,
    header::{ACCEPT, CONTENT_TYPE},
};

use crate::{
    base::refusal::{Reason, Refusal, quoted},
    inbound::Head,
    wire::{
        grpc::{self, Encoding, FrameError, timeout},
        headers::header_lines,
    },
};

/// Clients refuse metadata beyond 8 KiB, and a status may share its frame. HTTP/2 counts 32 bytes more a header.
const MOST_PASSED: usize = 4 << 10;
const REPLAYED: &str = "idempotent-replayed";

/// What a request's headers say about its own stream.
pub struct Transport {
    pub encoding: Encoding,
    pub timeout: Option<Duration>,
}

impl Transport {
    /// Leaves the headers of the same call in JSON, which may go on to an agent.
    pub fn take(head: &mut Head) -> Result<Self, Refusal> {
        let transport = Self::read(head);
        let own: Vec<_> =
            head.headers.keys().filter(|name| name.as_str().starts_with("grpc-")).cloned().collect();
        for name in own.into_iter().chain([ACCEPT]) {
            head.headers.remove(name);
        }
        head.headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        transport
    }

    fn read(head: &Head) -> Result<Self, Refusal> {
        if head.method != Method::POST {
            return Err(Reason::MethodNotAllowed
                .because(format!("gRPC takes POST, not {}", quoted(head.method.as_str()))));
        }
        let content_type = head.text(CONTENT_TYPE).unwrap_or_default();
        let codec = content_type.split(';').next().and_then(|essence| essence.split_once('+'));
        if codec.is_some_and(|(_, codec)| !codec.trim().eq_ignore_ascii_case("proto")) {
            let cause = format!("the content type is {}: send application/grpc", quoted(content_type));
            return Err(Reason::UnsupportedMediaType.because(cause));
        }
        let timeout = head.text(timeout::HEADER).map(|given| {
            let cause = || format!("`grpc-timeout` is {}, not up to eight digits and a unit", quoted(given));
            timeout::read(given.as_bytes()).ok_or_else(|| Reason::MalformedHttp.because(cause()))
        });
        let encoding = Encoding::named(head.headers.get(Encoding::HEADER).map(HeaderValue::as_bytes));
        Ok(Self { encoding: encoding.map_err(FrameError::in_request)?, timeout: timeout.transpose()? })
    }
}

/// A response's headers, from an answer's `name:value\n` lines. One that a client would fail the call over is left out.
pub fn of_response(lines: &[u8]) -> HeaderMap {
    let mut headers = HeaderMap::new();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(grpc::CONTENT_TYPE));
    headers.insert("grpc-accept-encoding", HeaderValue::from_static(grpc::ACCEPTED_ENCODINGS));
    let mut room = MOST_PASSED;
    for (name, value) in header_lines(lines).filter(|(name, value)| grpc::is_metadata(name, value)) {
        let Some(left) = room.checked_sub(name.len() + value.len() + 32) else { continue };
        if let (Ok(name), Ok(value)) = (HeaderName::from_bytes(name), HeaderValue::from_bytes(value)) {
            room = left;
            headers.append(name, value);
        }
    }
    // It comes after the agent's headers, and must not be crowded out.
    if header_lines(lines).any(|line| line == (REPLAYED.as_bytes(), b"true")) {
        headers.insert(REPLAYED, HeaderValue::from_static("true"));
    }
    headers
}

/// Some SDKs look for activated extensions in the headers, and some in the trailers.
pub fn of_trailers(headers: &HeaderMap) -> HeaderMap {
    let extensions = headers.iter().filter(|(name, _)| name.as_str().ends_with("a2a-extensions"));
    extensions.map(|(name, value)| (name.clone(), value.clone())).collect()
}
