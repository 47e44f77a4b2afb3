//! How an answer is wrapped for its client.

use crate::{
    base::refusal::Refusal,
    pipeline::Response,
    telemetry::Trace,
    wire::{
        Call, Dialect,
        cloudevent::Event,
        decode::{self, ReplyTo},
        headers::{Headers, as_text, without},
        translate,
    },
};

const A2A_JSON: &str = "application/a2a+json";

/// What is known so far of how the client wants to be answered.
pub struct ReplyFormat {
    pub reply_to: ReplyTo,
    pub event: Option<Event>,
    pub is_notification: bool,
    pub wants_stream: bool,
    wants_a2a_json: bool,
}

impl ReplyFormat {
    pub fn new() -> Self {
        let reply_to = ReplyTo { dialect: Dialect::Rest1, id: None };
        Self { reply_to, event: None, is_notification: false, wants_stream: false, wants_a2a_json: false }
    }

    /// A REST client gets A2A's own media type if it asks for it, or sends it and asks for nothing else.
    pub fn negotiate(&mut self, headers: &Headers<'_>) {
        let names = |value: &[u8], kind: &str| as_text(value).to_ascii_lowercase().contains(kind);
        self.wants_a2a_json = match headers.accept.filter(|accept| names(accept, "application/")) {
            Some(accept) => names(accept, A2A_JSON),
            None => headers.content_type.is_some_and(|kind| names(kind, A2A_JSON)),
        };
    }

    pub fn adopt(&mut self, call: &mut Call) -> Result<(), Refusal> {
        self.reply_to.dialect = call.dialect;
        self.is_notification = call.is_notification;
        self.wants_stream = call.operation.is_stream() && self.event.is_none() && !call.is_notification;
        decode::agree(
            &mut call.agent,
            self.event.as_ref().and_then(|event| event.target_agent.clone()),
            "agent",
        )
    }

    /// 0.x clients read the answer to a streaming call only as events, and their agents send errors that way.
    pub fn needs_event(&self, response: &Response) -> bool {
        self.wants_stream
            && matches!(self.reply_to.dialect, Dialect::Rpc03 | Dialect::Rpc01)
            && response.status == 200
    }

    /// An event has no HTTP status, so an error that only the status tells of is put in the protocol's words.
    pub fn as_event(&self, mut response: Response) -> Response {
        let ReplyTo { dialect, id } = &self.reply_to;
        if response.status >= 400
            && let Some(body) =
                translate::restate_failure(*dialect, id.as_deref(), response.status, &response.body)
        {
            response.body = body;
        }
        response
    }

    pub fn apply(&self, mut response: Response, trace: &Trace) -> Response {
        if let Some(event) = &self.event {
            let mut traceparent = Vec::new();
            trace.write_header(&mut traceparent);
            let (headers, body) = event.answer(
                self.reply_to.id.as_deref(),
                &String::from_utf8_lossy(&traceparent),
                response.body,
            );
            response.headers = without(&response.headers, |name| {
                name.starts_with(b"ce-") || (event.is_structured && name == b"content-type")
            });
            response.headers.extend(headers.as_bytes());
            response.body = body;
        }
        if self.wants_a2a_json && response.body.trim_ascii_start().starts_with(b"{") {
            response.headers = without(&response.headers, |name| name == b"content-type");
            response = response.with("content-type", A2A_JSON);
        }
        if self.is_notification && response.status < 300 {
            (response.status, response.body) = (204, bytes::Bytes::new());
        }
        response
    }
}
