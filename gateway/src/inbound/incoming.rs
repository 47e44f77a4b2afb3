//! A request that has come over a connection: who sent it, and how its end is reported.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;

use super::{Head, Peer};
use crate::{
    base::{
        budget::Lease,
        clock,
        refusal::{Reason, Refusal},
    },
    identity::{Caller, Credentials, bearer_token_in},
    pipeline::{Proof, Request, Response, Source},
    state::{Node, Snapshot},
    telemetry::{Report, Trace},
    wire::{
        Call,
        call::Container,
        decode::ReplyTo,
        headers::Headers,
        path::{self, Scope},
    },
};

pub struct Incoming<'a> {
    pub node: &'a Node,
    pub snapshot: &'a Snapshot,
    pub peer: &'a Peer,
    pub head: &'a Head,
    pub source: Source<'a>,
    /// Unix seconds: the time by which its credentials are judged.
    now: u64,
}

/// A caller that has proved who it is.
pub struct Sender {
    pub caller: Arc<Caller>,
    signed_at: Option<u64>,
}

impl<'a> Incoming<'a> {
    pub fn new(node: &'a Node, snapshot: &'a Snapshot, peer: &'a Peer, head: &'a Head) -> (Self, Report) {
        let headers = Headers::new(&head.headers).with_query(head.uri.query());
        let address = peer.client_address(&head.headers, &snapshot.policy.trusted_proxies);
        let report = Report::new(node.telemetry.trace(headers.traceparent), address);
        let source =
            Source { address, certificate: peer.certificate.as_ref(), headers, started: report.started };
        (Self { node, snapshot, peer, head, source, now: clock::unix_seconds() }, report)
    }

    /// These come first, so that a stranger's body is not read unless it may hold a signature.
    pub async fn check_headers(&self, may_be_envelope: bool) -> Result<Credentials<'a>, Refusal> {
        let (auth, certificate) = (&self.snapshot.auth, self.source.certificate);
        let credentials = auth.check_headers(&self.head.headers, self.now).await?;
        let body_may_be_signed = may_be_envelope && auth.accepts_envelopes();
        if !body_may_be_signed && !auth.may_identify(&credentials, certificate) {
            auth.identify(&credentials, certificate, self.now)?;
        }
        Ok(credentials)
    }

    pub fn check_body(&self, credentials: &mut Credentials<'_>, body: &[u8]) -> Result<(), Refusal> {
        self.snapshot.auth.check_body(credentials, self.head.method.as_str(), self.target(), body)
    }

    /// Does nothing unless the call is an envelope.
    pub fn check_envelope(&self, credentials: &mut Credentials<'a>, call: &mut Call) -> Result<(), Refusal> {
        let Some(seal) = call.seal.take() else { return Ok(()) };
        self.snapshot.auth.check_envelope(
            credentials,
            &seal,
            call.sender.as_deref().unwrap_or_default(),
            self.now,
        )
    }

    pub fn identify(&self, credentials: &Credentials<'_>) -> Result<Sender, Refusal> {
        let caller = self.snapshot.auth.identify(credentials, self.source.certificate, self.now)?;
        Ok(Sender { caller, signed_at: credentials.signed_at() })
    }

    pub fn request<'r>(
        &'r self,
        scope: &'r Scope,
        call: &'r Call,
        sender: &'r Sender,
        container: Container<'r>,
        trace: Trace,
    ) -> Request<'r> {
        let (Self { node, snapshot, source, .. }, Sender { caller, signed_at }) = (self, sender);
        Request { node, snapshot, source, scope, call, caller, signed_at: *signed_at, container, trace }
    }

    /// For a call that may stream. `body` is as it was signed.
    pub fn proof<'r>(&'r self, request: &Request<'_>, body: &Bytes) -> Option<Box<dyn Proof + 'r>> {
        let is_short_lived = request.signed_at.is_some() || !request.caller.claims.is_null();
        let shown = || Box::new(Shown { incoming: self, body: body.clone(), is_short_lived }) as _;
        request.call.operation.may_stream().then(shown)
    }

    pub fn refuse(&self, mut refusal: Refusal, reply_to: &ReplyTo, report: &mut Report) -> Response {
        if refusal.reason.status() == 401 && refusal.reason != Reason::MissingCredentials {
            refusal = self.snapshot.auth_failures.count(self.source.address, refusal);
        }
        report.reason = Some(refusal.reason);
        let response = Response::refusal(&refusal, reply_to.dialect, reply_to.id.as_deref(), &report.trace);
        let has_token = bearer_token_in(&self.head.headers).is_some();
        match self.snapshot.auth.challenges.for_refusal(
            &refusal,
            path::without_token(self.head.uri.path()),
            has_token,
        ) {
            Some(challenge) => response.with("www-authenticate", challenge),
            None => response,
        }
    }

    pub fn finish(&self, report: &Report) {
        self.node.telemetry.finish(&self.head.method, path::without_token(self.head.uri.path()), report);
    }

    pub fn lease(&self) -> Lease {
        self.node.bodies.lease(self.snapshot.policy.limits.body_memory.0)
    }

    fn target(&self) -> &str {
        self.head.uri.path_and_query().map_or("/", |target| target.as_str())
    }
}

struct Shown<'a> {
    incoming: &'a Incoming<'a>,
    body: Bytes,
    /// A token or a signature may run out during a stream, and is judged as of its start.
    is_short_lived: bool,
}

#[async_trait]
impl Proof for Shown<'_> {
    async fn identify(&self, snapshot: &Snapshot) -> Result<Arc<Caller>, Refusal> {
        let (incoming @ Incoming { peer, head, .. }, auth) = (self.incoming, &snapshot.auth);
        peer.check_revocation(snapshot)?;
        let now = if self.is_short_lived { incoming.now } else { clock::unix_seconds() };
        let mut credentials = auth.check_headers(&head.headers, now).await?;
        auth.check_body(&mut credentials, head.method.as_str(), incoming.target(), &self.body)?;
        auth.identify(&credentials, peer.certificate.as_ref(), incoming.now)
    }
}
