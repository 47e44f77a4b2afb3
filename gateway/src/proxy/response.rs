//! A whole response, on its way to the client.

use std::{fmt::Display, io::Write};

use bytes::Bytes;

use crate::{
    budget::Lease,
    refusal::Refusal,
    telemetry::Trace,
    wire::{Dialect, error},
};

pub struct Response {
    pub status: u16,
    /// `name:value\n` lines. Without a content type, the body is JSON.
    pub headers: Vec<u8>,
    pub body: Bytes,
    /// Counts the body against the memory budget until it has been written.
    pub lease: Option<Lease>,
}

impl Response {
    pub fn new(status: u16, body: impl Into<Bytes>) -> Self {
        Self { status, headers: Vec::new(), body: body.into(), lease: None }
    }

    pub fn json(value: &serde_json::Value) -> Self {
        Self::new(200, value.to_string())
    }

    pub fn refusal(refusal: &Refusal, dialect: Dialect, id: Option<&[u8]>, trace: &Trace) -> Self {
        let (status, body) = error::render(refusal, dialect, id, &trace.id());
        let response = Self::new(status, body).with("x-a2a-reason", refusal.reason.name());
        match refusal.retry_after {
            Some(wait) => response.with("retry-after", wait.as_millis().div_ceil(1000).max(1)),
            None => response,
        }
    }

    /// For a body that the gateway has put together, which a slow reader would otherwise hold uncounted.
    pub fn counted(self, mut lease: Lease) -> Result<Self, Refusal> {
        lease.resize(self.body.len())?;
        Ok(Self { lease: Some(lease), ..self })
    }

    /// The value must not come from a request.
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        let _ = writeln!(self.headers, "{name}:{value}");
        self
    }

    /// As the last response on an HTTP/1.1 connection.
    pub fn to_http1(&self) -> Vec<u8> {
        let status = http::StatusCode::from_u16(self.status).unwrap_or_default();
        let length = self.body.len();
        let mut bytes =
            format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {length}\r\n").into_bytes();
        for (name, value) in
            header_lines(&self.headers).chain([(&b"content-type"[..], &b"application/json"[..])])
        {
            bytes.extend([name, b": ", value, b"\r\n"].concat());
        }
        [&bytes, &b"\r\n"[..], &self.body].concat()
    }
}

pub fn header_lines(lines: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    lines.split(|&byte| byte == b'\n').filter_map(|line| {
        let (name, value) = line.split_at(memchr::memchr(b':', line)?);
        Some((name, &value[1..]))
    })
}

pub fn push_header_line(lines: &mut Vec<u8>, name: &[u8], value: &[u8]) {
    lines.extend(name.iter().map(u8::to_ascii_lowercase));
    lines.push(b':');
    lines.extend_from_slice(value);
    lines.push(b'\n');
}

pub fn without(lines: &[u8], is_dropped: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    let mut kept = Vec::new();
    for (name, value) in header_lines(lines).filter(|(name, _)| !is_dropped(name)) {
        push_header_line(&mut kept, name, value);
    }
    kept
}
