//! From a request's body to a call from a known caller.

use bytes::Bytes;

use super::{Client, Handled, batch, reply_format::ReplyFormat};
use crate::{
    base::{
        budget::Lease,
        refusal::{Reason, Refusal},
    },
    inbound::incoming::Incoming,
    pipeline::{self, Responder},
    telemetry::Report,
    wire::{
        address,
        call::Container,
        cloudevent,
        decode::{self, Decoded},
        headers::as_text,
        json::{Document, LARGE},
        path::{Binding, Scope},
    },
};

pub(super) async fn handle(
    incoming: &Incoming<'_>,
    scope: &Scope,
    binding: &Binding,
    client: &mut Client<'_>,
    report: &mut Report,
    format: &mut ReplyFormat,
) -> Result<Handled, Refusal> {
    let mut credentials = incoming.check_headers(*binding == Binding::Envelope).await?;
    let mut lease = incoming.lease();
    let body = client.read_body(&mut lease).await?;
    report.request_bytes = body.len();
    incoming.check_body(&mut credentials, &body)?;
    let mut decoded = decode(incoming, binding, &body, &mut lease, report, format).await?;
    if let Decoded::Call(call) = &mut decoded {
        format.adopt(call)?;
        client.awaits_stream = format.wants_stream.then(|| incoming.source.started.into());
        incoming.check_envelope(&mut credentials, call)?;
    }
    let sender = incoming.identify(&credentials)?;
    report.caller = Some(sender.caller.name.clone());

    match &mut decoded {
        Decoded::Call(call) => {
            let addressed = address::take(scope, call)?;
            if addressed.is_some() {
                Box::pin(lease.reserve(body.len() + call.body.len())).await?;
            }
            let (scope, call) = (addressed.as_ref().unwrap_or(scope), &*call);
            let container = format.event.as_ref().map_or(Container::Alone, Container::CloudEvent);
            let request = incoming.request(scope, call, &sender, container, report.trace);
            let mut responder = match container == Container::Alone && !call.is_notification {
                true => Responder::to(client, incoming.proof(&request, &body), report),
                false => Responder::new(report),
            };
            pipeline::run(&request, &mut responder).await.map(Handled::One)
        }
        Decoded::Batch(_) if format.event.is_some() => {
            Err(Reason::UnsupportedOperation.because("a CloudEvent carries one call, not a batch"))
        }
        Decoded::Batch(bodies) => {
            Box::pin(batch::run(incoming, scope, &sender, report.trace, bodies)).await.map(Handled::Batch)
        }
    }
}

/// A large body's index counts against the lease while it lasts.
async fn decode(
    incoming: &Incoming<'_>,
    binding: &Binding,
    body: &Bytes,
    lease: &mut Lease,
    report: &mut Report,
    format: &mut ReplyFormat,
) -> Result<Decoded, Refusal> {
    let limits = incoming.snapshot.policy.limits.decoding();
    if body.len() > LARGE {
        Box::pin(lease.insist(body.len() + Document::index_size(body, limits.max_values))).await;
    }
    let opened = open_body(incoming, binding, body.clone(), report, format)?;
    let decoded = decode::decode(binding, opened, &limits, &mut format.reply_to)?;
    lease.resize(body.len()).map(|()| decoded)
}

/// Checks the media type, and takes a call out of its CloudEvent.
fn open_body(
    incoming: &Incoming<'_>,
    binding: &Binding,
    body: Bytes,
    report: &mut Report,
    format: &mut ReplyFormat,
) -> Result<Bytes, Refusal> {
    let headers = &incoming.source.headers;
    if headers.is_plain_json() {
        return Ok(body);
    }
    if !body.is_empty() {
        if headers.repeats_media_type {
            return Err(Reason::AmbiguousRequest.because("Content-Type or Content-Encoding is repeated"));
        }
        // A web page may post to any site without asking, as long as it does not say that it posts JSON.
        let content_type = headers.content_type.map(as_text).or(headers.has_origin.then_some(""));
        decode::check_media_type(content_type, headers.content_encoding.map(as_text))?;
    }
    if *binding != Binding::Rpc {
        return Ok(body);
    }
    let (event, body) = cloudevent::open(headers.all, body, &incoming.snapshot.policy.limits.decoding())?;
    if let Some(parent) = event.as_ref().and_then(|event| event.traceparent.as_ref()) {
        report.trace = incoming.node.telemetry.trace(Some(parent.as_bytes()));
    }
    format.event = event;
    Ok(body)
}
