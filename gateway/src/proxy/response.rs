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

    /// Counts the body, which a slow reader would otherwise hold uncounted.
    pub async fn counted(self, mut lease: Lease) -> Result<Self, Refusal> {
        lease.reserve(self.body.len()).await?;
        Ok(Self { lease: Some(lease), ..self })
    }

    /// The value must not come from a request.
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        let _ = writeln!(self.headers, "{name}:{value}");
        self
    }
}

/// A response up to its body, for either version of HTTP.
pub struct Preamble<'a> {
    pub status: u16,
    pub lines: &'a [u8],
    /// Absent for a stream of events.
    length: Option<usize>,
}

impl<'a> Preamble<'a> {
    pub fn whole(status: u16, lines: &'a [u8], length: usize) -> Self {
        Self { status, lines, length: Some(length) }
    }

    pub fn stream(lines: &'a [u8]) -> Self {
        Self { status: 200, lines, length: None }
    }

    pub fn is_stream(&self) -> bool {
        self.length.is_none()
    }

    pub fn has_body(&self) -> bool {
        !matches!(self.status, 204 | 304)
    }

    #[inline]
    pub fn each_header(&self, mut write: impl FnMut(&[u8], &[u8])) {
        let mut needs_type = self.has_body();
        for (name, value) in header_lines(self.lines) {
            let is_ours = self.is_stream() && matches!(name, b"cache-control" | b"x-accel-buffering");
            if !is_ours && !value.iter().any(|&byte| byte.is_ascii_control() && byte != b'\t') {
                needs_type &= name != b"content-type";
                write(name, value);
            }
        }
        if needs_type {
            write(b"content-type", if self.is_stream() { b"text/event-stream" } else { b"application/json" });
        }
        match self.length {
            Some(_) if !self.has_body() => {}
            Some(length) => write(b"content-length", itoa::Buffer::new().format(length).as_bytes()),
            None => {
                write(b"cache-control", b"no-store");
                write(b"x-accel-buffering", b"no");
            }
        }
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
