//! How an answer is wrapped for its client.

use crate::{
    base::refusal::Refusal,
    pipeline::Response,
    telemetry::Trace,
    wire::{
        Call, Dialect,
        cloudevent::Event,
        decode::{self, ReplyTo},
        headers::without,
    },
};

/// What is known so far of how the client wants to be answered.
pub struct ReplyFormat {
    pub reply_to: ReplyTo,
    pub event: Option<Event>,
    pub is_notification: bool,
    pub wants_stream: bool,
}

impl ReplyFormat {
    pub fn new() -> Self {
        let reply_to = ReplyTo { dialect: Dialect::Rest1, id: None };
        Self { reply_to, event: None, is_notification: false, wants_stream: false }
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
        self.wants_stream && self.reply_to.dialect == Dialect::Rpc03 && response.status == 200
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
        if self.is_notification && response.status < 300 {
            (response.status, response.body) = (204, bytes::Bytes::new());
        }
        response
    }
}
