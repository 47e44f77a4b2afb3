//! gRPC on HTTP/2. A call becomes JSON on its way in and protobuf on its way out: see `wire::grpc`.

mod client;
mod health;
mod metadata;
mod request;
mod stream;

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, header::CONTENT_TYPE};
use pingora::protocols::http::v2::server::HttpSession;

use self::{client::Client, metadata::Transport, stream::Stream};
use super::{CLIENT_LEFT, Head, Peer, incoming::Incoming};
use crate::{
    base::refusal::{Reason, Refusal, quoted},
    pipeline::{self, Reply, Responder},
    state::{Node, Snapshot},
    telemetry::Report,
    wire::{
        address,
        call::Container,
        decode::ReplyTo,
        grpc::{self, Method},
        path::Scope,
    },
};

pub fn is_grpc(headers: &HeaderMap) -> bool {
    headers.get(CONTENT_TYPE).is_some_and(|value| grpc::is_grpc(value.as_bytes()))
}

/// Answers one call, and reports it with the status that it would have had in JSON.
pub async fn serve(node: &Node, snapshot: Arc<Snapshot>, peer: &Peer, mut head: Head, session: HttpSession) {
    let transport = Transport::take(&mut head);
    let stream = Stream::new(session, transport.as_ref().ok().and_then(|transport| transport.timeout));
    if health::is_asked(&head) {
        // A watch may outlast many policies.
        drop(snapshot);
        return health::serve(node, peer.role, &head, transport, &stream).await;
    }
    let (incoming, mut report) = Incoming::new(node, &snapshot, peer, &head);
    let method = Method::at(head.uri.path());
    let mut client = Client::new(&incoming, &stream, method.unwrap_or(Method::ANY), report.trace);
    let mut reply_to = ReplyTo { dialect: client.method.version.dialect(), id: None };

    let handled = async {
        let unknown =
            || Reason::MethodNotFound.because(format!("there is no method {}", quoted(head.uri.path())));
        method.ok_or_else(unknown)?;
        handle(&incoming, transport?, &mut client, &mut report, &mut reply_to).await
    };
    let reply = stream.with_deadline(handled).await;
    match reply.unwrap_or_else(|refusal| Reply::Whole(incoming.refuse(refusal, &reply_to, &mut report))) {
        Reply::Streamed => {
            report.status = if client.is_streaming { 200 } else { CLIENT_LEFT };
            client.close_stream().await;
        }
        Reply::Whole(response) => {
            report.status = if client.is_streaming { 200 } else { response.status };
            client.respond(response).await;
        }
    }
    if let Some(reason) = client.failure {
        report.reason = Some(reason);
        report.status = if client.is_streaming { report.status } else { reason.status() };
    }
    report.response_bytes = client.bytes_sent;
    incoming.finish(&report);
}

async fn handle(
    incoming: &Incoming<'_>,
    transport: Transport,
    client: &mut Client<'_>,
    report: &mut Report,
    reply_to: &mut ReplyTo,
) -> Result<Reply, Refusal> {
    let limits = &incoming.snapshot.policy.limits;
    incoming.peer.check_certificate(incoming.snapshot)?;
    let mut credentials = incoming.check_headers(false).await?;
    let mut lease = incoming.lease();
    let frame = request::read(client.stream, limits.max_body.0, limits.body_timeout.0, &mut lease).await?;
    let Some(frame) = frame else { return Ok(Reply::Streamed) };
    report.request_bytes = frame.bytes.len();
    let protobuf = request::open(frame, transport.encoding, limits.max_body.0, &mut lease).await?;
    incoming.check_body(&mut credentials, &protobuf)?;
    let sender = incoming.identify(&credentials)?;
    report.caller = Some(sender.caller.name.clone());

    // A later policy checks a stream's signature again.
    let signed = if credentials.signed_at().is_some() { protobuf.clone() } else { Bytes::new() };
    let mut call = request::decode(client.method, protobuf, &limits.decoding(), &mut lease, reply_to).await?;
    let scope = address::take(&Scope::All, &mut call)?.unwrap_or(Scope::All);
    lease.reserve(signed.len() + call.body.len()).await?;

    let request = incoming.request(&scope, &call, &sender, Container::Alone, report.trace);
    pipeline::run(&request, &mut Responder::to(client, incoming.proof(&request, &signed), report)).await
}
