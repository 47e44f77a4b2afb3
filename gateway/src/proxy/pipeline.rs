//! The life of a request, top to bottom. Each stage returns a value or a `Refusal`.

use bytes::Bytes;

use super::{
    Client, batch, documents,
    downstream::as_text,
    exchange::{Exchange, Manner, Reply},
    job::{Carrier, Job, Output},
    stages::{
        access,
        claim::{self, Leave},
        deliver, listing, route, webhooks,
    },
    standing::{Standing, Whose},
};
use crate::{
    clock,
    refusal::{Reason, Refusal},
    telemetry::Report,
    wire::{
        Call, cloudevent,
        decode::{self, Decoded},
        json::{Document, LARGE},
        path::{self, Binding, Endpoint},
    },
};

/// From bytes to a call from a known caller.
pub async fn handle(
    exchange: &Exchange<'_>,
    client: &mut Client<'_>,
    report: &mut Report,
    manner: &mut Manner,
) -> Result<Reply, Refusal> {
    let Exchange { snapshot, peer, head, .. } = exchange;
    let (auth, limits, certificate) = (&snapshot.auth, &snapshot.policy.limits, peer.certificate.as_ref());
    let (scope, endpoint) = path::parse(&head.method, head.uri.path(), head.uri.query())?;
    manner.reply_to.dialect = endpoint.dialect();
    peer.check_certificate(snapshot)?;
    if let Endpoint::Relay(token) = &endpoint {
        return Box::pin(webhooks::receive(exchange, token, client, report)).await;
    }
    let Endpoint::Call(binding) = &endpoint else {
        return Box::pin(documents::serve(exchange, &scope, &endpoint)).await.map(Reply::Whole);
    };

    // Header credentials come first, so that a stranger's body is not read unless it may hold a signature.
    let now = clock::unix_seconds();
    let mut credentials = auth.check_headers(&head.headers, now).await?;
    let may_be_sealed = *binding == Binding::Envelope && auth.accepts_envelopes();
    if !may_be_sealed && !auth.may_identify(&credentials, certificate) {
        auth.identify(&credentials, certificate, now)?;
    }

    let mut lease = exchange.lease();
    let body = client.read_body(&mut lease).await?;
    report.request_bytes = body.len();
    let target = head.uri.path_and_query().map_or("/", |target| target.as_str());
    auth.check_body(&mut credentials, head.method.as_str(), target, &body)?;

    if body.len() > LARGE {
        Box::pin(lease.insist(body.len() + Document::index_size(&body, limits.max_values))).await;
    }
    let opened = open_body(exchange, binding, body.clone(), report, manner)?;
    let mut decoded = decode::decode(binding, opened, limits, &mut manner.reply_to)?;
    lease.resize(body.len())?;
    if let Decoded::Call(call) = &mut decoded {
        manner.adopt(call)?;
        if let Some(seal) = call.seal.take() {
            auth.check_envelope(&mut credentials, &seal, call.sender.as_deref().unwrap_or_default(), now)?;
        }
    }
    let caller = auth.identify(&credentials, certificate, now)?;
    report.caller = Some(caller.name.clone());

    let (scope, caller, signed_at, trace) = (&scope, &*caller, credentials.signed_at(), report.trace);
    match &decoded {
        Decoded::Call(call) => {
            let carrier = manner.event.as_ref().map_or(Carrier::Alone, Carrier::CloudEvent);
            let client = (carrier == Carrier::Alone && !call.is_notification).then_some(client);
            let job = &Job { exchange, scope, call, caller, signed_at, carrier, trace };
            let generation = snapshot.generation;
            let standing = (call.operation.may_stream()).then(|| {
                Box::new(Standing { job, body, admitted: now, skill: None, task: Whose::Own, generation })
            });
            run(job, &mut Output { report, client, standing }).await
        }
        Decoded::Batch(_) if manner.event.is_some() => {
            Err(Reason::UnsupportedOperation.because("a CloudEvent carries one call, not a batch"))
        }
        Decoded::Batch(bodies) => {
            Box::pin(batch::run(exchange, scope, caller, signed_at, trace, bodies)).await.map(Reply::Batch)
        }
    }
}

/// From a call to its answer.
pub async fn run(job: &Job<'_>, output: &mut Output<'_, '_>) -> Result<Reply, Refusal> {
    let Job { exchange, call, .. } = job;
    describe(call, output.report);
    if call.operation.is_stream() && output.client.is_none() {
        let cause = "a stream cannot answer a notification, a CloudEvent or a call in a batch";
        return Err(Reason::UnsupportedOperation.because(cause));
    }
    if listing::is_from_ledger(&exchange.snapshot.directory, job.scope, call) {
        return Box::pin(listing::list_tasks(job, output.report)).await.map(Reply::Whole);
    }

    exchange.snapshot.webhooks.check_support(call)?;
    let mut route = route::find(job).await?;
    let request = access::request(job, &route).await;
    access::authorize(job, &request, &mut route, output.report)?;
    output.standing.iter_mut().for_each(|standing| standing.follow(&route));
    exchange.snapshot.webhooks.check(call)?;
    access::check_references(job, &mut route).await?;

    let _stream = job.count_stream()?;
    let leave = match claim::claim(job, request, &mut route, output).await? {
        Leave::Send(claim) => Leave::Send(deliver::secure(job, &mut route, claim).await?),
        answered => answered,
    };
    match leave {
        _ if call.operation.is_push() => Box::pin(webhooks::configure(job, &route, leave, output)).await,
        Leave::Send(claim) => deliver::attempt(job, &route, claim, output).await,
        Leave::Answered(reply) => Ok(reply),
    }
}

/// Checks the media type, and takes a call out of its CloudEvent.
fn open_body(
    exchange: &Exchange<'_>,
    binding: &Binding,
    body: Bytes,
    report: &mut Report,
    manner: &mut Manner,
) -> Result<Bytes, Refusal> {
    let Exchange { head, usual, .. } = exchange;
    if usual.is_plain_json() {
        return Ok(body);
    }
    if !body.is_empty() {
        if usual.repeats_media_type {
            return Err(Reason::AmbiguousRequest.because("Content-Type or Content-Encoding is repeated"));
        }
        // A web page may post to any site without asking, as long as it does not say that it posts JSON.
        let content_type = usual.content_type.map(as_text).or(usual.has_origin.then_some(""));
        decode::check_media_type(content_type, usual.content_encoding.map(as_text))?;
    }
    if *binding != Binding::Rpc {
        return Ok(body);
    }
    let (event, body) = cloudevent::open(&head.headers, body, &exchange.snapshot.policy.limits)?;
    if let Some(parent) = event.as_ref().and_then(|event| event.traceparent.as_ref()) {
        report.trace = exchange.node.telemetry.trace(Some(parent.as_bytes()));
    }
    manner.event = event;
    Ok(body)
}

fn describe(call: &Call, report: &mut Report) {
    (report.dialect, report.operation) = (Some(call.dialect), Some(call.operation));
    report.message_id.clone_from(&call.message_id);
    report.task.clone_from(&call.task);
    report.context.clone_from(&call.context);
}
