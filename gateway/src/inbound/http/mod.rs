//! HTTP/1.1 and HTTP/2, with JSON bodies and server-sent events.

mod batch;
mod body;
mod calls;
mod client;
mod cors;
mod documents;
mod http1;
mod http2;
mod notifications;
mod preamble;
mod reply_format;
mod socket;

use self::reply_format::ReplyFormat;
pub(super) use self::{body::MOST_DRAINED, client::DRAIN_TIME};
pub use self::{
    client::{Client, Line},
    http1::Http1,
    http2::{Http2, SEND_BUFFER},
    socket::{HeadFault, Socket},
};
use super::{CLIENT_LEFT, Head, Peer, incoming::Incoming};
use crate::{
    base::refusal::Refusal,
    pipeline::{Reply, Response},
    state::{Node, Snapshot},
    telemetry::Report,
    wire::path::{self, Binding, Endpoint},
};

enum Handled {
    One(Reply),
    /// Its calls have been reported one by one.
    Batch(Response),
}

/// Answers one request, and reports it.
pub async fn serve(node: &Node, snapshot: &Snapshot, peer: &Peer, head: &Head, client: &mut Client<'_>) {
    let ((incoming, mut report), mut format) =
        (Incoming::new(node, snapshot, peer, head), ReplyFormat::new());
    let reply = match handle(&incoming, client, &mut report, &mut format).await {
        Ok(Handled::Batch(response)) => return client.respond(response).await,
        Ok(Handled::One(reply)) => reply,
        Err(refusal) => Reply::Whole(incoming.refuse(refusal, &format.reply_to, &mut report)),
    };
    match reply {
        Reply::Streamed => {
            report.status = if client.is_streaming() { 200 } else { CLIENT_LEFT };
            Box::pin(client.close_stream()).await;
        }
        Reply::Whole(response) if client.is_streaming() || format.needs_event(&response) => {
            report.status = 200;
            Box::pin(client.end_stream_with(format.as_event(response))).await;
        }
        Reply::Whole(response) => {
            report.status = response.status;
            client.respond(format.apply(response, &report.trace)).await;
        }
    }
    report.response_bytes = client.bytes_sent;
    incoming.finish(&report);
}

async fn handle(
    incoming: &Incoming<'_>,
    client: &mut Client<'_>,
    report: &mut Report,
    format: &mut ReplyFormat,
) -> Result<Handled, Refusal> {
    let Head { method, uri, .. } = incoming.head;
    let parsed = path::parse(method, uri.path(), uri.query());
    if let Some(cors) = &incoming.snapshot.policy.cors {
        match client.cors.insert(Box::new(cors::Grant::new(cors, incoming.head))).preflight(incoming.head) {
            Some(Err(_)) if matches!(parsed, Ok((_, Endpoint::Preflight))) => {}
            Some(response) => return Ok(Handled::One(Reply::Whole(response?))),
            None => {}
        }
    }
    let (scope, endpoint) = parsed?;
    format.reply_to.dialect = endpoint.dialect();
    if matches!(endpoint, Endpoint::Call(Binding::Rest(_))) {
        format.negotiate(&incoming.source.headers);
    }
    incoming.peer.check_certificate(incoming.snapshot)?;
    let response = match &endpoint {
        Endpoint::Call(binding) => {
            return calls::handle(incoming, &scope, binding, client, report, format).await;
        }
        Endpoint::Relay(token) => Box::pin(notifications::receive(incoming, token, client, report)).await?,
        _ => Box::pin(documents::serve(incoming, &scope, &endpoint)).await?,
    };
    Ok(Handled::One(Reply::Whole(response)))
}
