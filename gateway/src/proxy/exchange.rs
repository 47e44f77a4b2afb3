//! What surrounds the pipeline: the state of one request, and the one place that words a refusal.

use std::{net::IpAddr, time::Instant};

use super::{
    Response,
    downstream::{Client, Head, Peer, Usual},
    pipeline,
};
use crate::{
    budget::Lease,
    node::Node,
    refusal::{Reason, Refusal},
    snapshot::Snapshot,
    telemetry::{Report, Trace},
    wire::{
        Call, Dialect,
        cloudevent::Event,
        decode::{self, ReplyTo},
        path, sse,
    },
};

/// The status that nginx logs when the client has left.
const CLIENT_LEFT: u16 = 499;

/// One HTTP request.
pub struct Exchange<'a> {
    pub node: &'a Node,
    pub snapshot: &'a Snapshot,
    pub peer: &'a Peer,
    pub head: &'a Head,
    pub usual: Usual<'a>,
    pub address: IpAddr,
    pub started: Instant,
}

pub enum Reply {
    Whole(Response),
    /// Events went straight to the client, or it has left.
    Streamed,
    /// The answer to a batch, whose calls have been reported one by one.
    Batch(Response),
}

/// What the pipeline has learned of how the client wants to be answered.
pub struct Manner {
    pub reply_to: ReplyTo,
    pub event: Option<Event>,
    pub is_notification: bool,
    pub wants_stream: bool,
}

pub async fn serve(node: &Node, snapshot: &Snapshot, peer: &Peer, head: &Head, client: &mut Client<'_>) {
    let usual = head.usual();
    let address = peer.client_address(&head.headers, &snapshot.policy.trusted_proxies);
    let mut report = Report::new(node.telemetry.trace(usual.traceparent), address);
    let exchange = Exchange { node, snapshot, peer, head, usual, address, started: report.started };
    let reply_to = ReplyTo { dialect: Dialect::Rest1, id: None };
    let mut manner = Manner { reply_to, event: None, is_notification: false, wants_stream: false };

    let reply = pipeline::handle(&exchange, client, &mut report, &mut manner).await;
    let reply =
        reply.unwrap_or_else(|refusal| Reply::Whole(exchange.refuse(refusal, &manner.reply_to, &mut report)));
    match reply {
        Reply::Batch(response) => return client.respond(response).await,
        Reply::Streamed => {
            report.status = if client.is_streaming() { 200 } else { CLIENT_LEFT };
            Box::pin(client.close_stream()).await;
        }
        Reply::Whole(response) if client.is_streaming() || manner.needs_event(&response) => {
            report.status = 200;
            Box::pin(end_stream_with(response, client)).await;
        }
        Reply::Whole(response) => {
            report.status = response.status;
            client.respond(manner.dress(response, &report.trace)).await;
        }
    }
    report.response_bytes = client.bytes_sent;
    exchange.finish(&report);
}

impl Exchange<'_> {
    pub fn refuse(&self, mut refusal: Refusal, reply_to: &ReplyTo, report: &mut Report) -> Response {
        if refusal.reason.status() == 401 && refusal.reason != Reason::MissingCredentials {
            refusal = self.snapshot.auth_failures.count(self.address, refusal);
        }
        report.reason = Some(refusal.reason);
        let response = Response::refusal(&refusal, reply_to.dialect, reply_to.id.as_deref(), &report.trace);
        match response.status {
            401 => response.with("www-authenticate", self.snapshot.auth.challenge()),
            _ => response,
        }
    }

    pub fn finish(&self, report: &Report) {
        self.node.telemetry.finish(&self.head.method, path::without_token(self.head.uri.path()), report);
    }

    pub fn lease(&self) -> Lease {
        self.node.bodies.lease(self.snapshot.policy.limits.body_memory.0)
    }
}

impl Manner {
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
    fn needs_event(&self, response: &Response) -> bool {
        self.wants_stream && self.reply_to.dialect == Dialect::Rpc03 && response.status == 200
    }

    fn dress(&self, mut response: Response, trace: &Trace) -> Response {
        if let Some(event) = &self.event {
            let mut traceparent = Vec::new();
            trace.write_header(&mut traceparent);
            let (headers, body) = event.answer(
                self.reply_to.id.as_deref(),
                &String::from_utf8_lossy(&traceparent),
                response.body,
            );
            response.headers = super::response::without(&response.headers, |name| {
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

/// Ends a client's stream with an error, while its call runs on.
pub async fn break_off(refusal: Refusal, call: &Call, client: &mut Client<'_>, report: &mut Report) {
    report.reason = Some(refusal.reason);
    end_stream_with(Response::refusal(&refusal, call.dialect, call.id.as_deref(), &report.trace), client)
        .await;
    client.hang_up();
}

/// Clients take a clean close for success, so a failure must arrive as an event.
async fn end_stream_with(response: Response, client: &mut Client<'_>) {
    let mut event = Vec::new();
    // JSON-RPC says in the data that it is an error. REST has only the event's name for that.
    sse::write_event(&response.body, response.status >= 400, &mut event);
    drop(response.body);
    client.open_stream(&super::response::without(&response.headers, |name| name == b"content-type")).await;
    client.send_events(event, false).await;
    client.close_stream().await;
}
