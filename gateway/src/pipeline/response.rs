//! A whole response, on its way to the client.

use std::{fmt::Display, io::Write};

use bytes::Bytes;

use crate::{
    base::{budget::Lease, refusal::Refusal},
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

    /// The value must have no line break, as one from a request's body could.
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        let _ = writeln!(self.headers, "{name}:{value}");
        self
    }
}

pub enum Reply {
    Whole(Response),
    /// Events went straight to the client, or it has left.
    Streamed,
}
