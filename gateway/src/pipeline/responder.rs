//! Where the stages put a call's events and its report.

use std::pin::{Pin, pin};

use async_trait::async_trait;
use tokio::select;

use super::{
    Request, Response,
    revocation::{Proof, Revocation},
    route::Route,
};
use crate::{base::refusal::Refusal, telemetry::Report, wire::translate::Position};

/// A client that can be answered with a stream. Events are in the call's dialect, delimited by `wire::sse`, which
/// is how the gateway holds them. A transport with other framing reads them with that module's parser.
#[async_trait]
pub trait EventSink: Send + Sync {
    fn is_gone(&self) -> bool;

    /// Once `has_retry` says so, this client is cut if it stalls.
    fn give_way_to(&mut self, has_retry: Box<dyn Fn() -> bool + Send + Sync>);

    /// Starts the stream, unless it is under way. The headers are `name:value\n` lines.
    async fn open_stream(&mut self, headers: &[u8]);

    /// Returns when the client has taken the events, which holds back a fast agent.
    async fn send_events(&mut self, events: Vec<u8>, has_ids: bool);

    /// Keeps the stream alive until the work is done, or the client leaves.
    async fn wait_for(&mut self, work: Pin<&mut (dyn Future<Output = ()> + Send)>);

    /// Ends the stream with this error. From then on it is as if the client had left.
    async fn break_off(&mut self, error: Response);
}

pub struct Responder<'a> {
    pub report: &'a mut Report,
    /// Absent for a call that cannot be answered with a stream.
    pub sink: Option<&'a mut dyn EventSink>,
    pub(super) position: Position,
    revocation: Option<Box<Revocation<'a>>>,
}

impl<'a> Responder<'a> {
    /// For a call whose answer can only be whole.
    pub fn new(report: &'a mut Report) -> Self {
        Self { report, sink: None, position: Position::default(), revocation: None }
    }

    /// A call that may stream needs its `proof`, which each later policy is shown.
    pub fn to(
        sink: &'a mut dyn EventSink,
        proof: Option<Box<dyn Proof + 'a>>,
        report: &'a mut Report,
    ) -> Self {
        Self {
            report,
            sink: Some(sink),
            position: Position::default(),
            revocation: proof.map(|proof| Box::new(Revocation::new(proof))),
        }
    }

    pub(super) fn watch_for_revocation(&mut self, request: &Request<'_>, route: &Route<'_>) {
        self.revocation.iter_mut().for_each(|revocation| revocation.follow(request, route));
    }

    /// `None` when the client leaves first, or a new policy turns it out.
    pub(super) async fn wait_for<T: Send>(
        &mut self,
        request: &Request<'_>,
        work: impl Future<Output = T> + Send,
    ) -> Option<T> {
        let Some(sink) = &mut self.sink else { return Some(work.await) };
        let mut done = None;
        let revoked = {
            let work = pin!(async { done = Some(work.await) });
            match &mut self.revocation {
                Some(revocation) => select! {
                    biased;
                    refusal = revocation.wait(request, self.report.agent.as_deref()) => Some(refusal),
                    () = sink.wait_for(work) => None,
                },
                None => {
                    sink.wait_for(work).await;
                    None
                }
            }
        };
        if let Some(refusal) = revoked {
            Box::pin(self.break_off(request, refusal)).await;
        }
        done
    }

    /// Ends the client's stream with an error, while its call runs on.
    pub(super) async fn break_off(&mut self, Request { call, trace, .. }: &Request<'_>, refusal: Refusal) {
        (self.report.reason, self.revocation) = (Some(refusal.reason), None);
        if let Some(sink) = &mut self.sink {
            sink.break_off(Response::refusal(&refusal, call.dialect, call.id.as_deref(), trace)).await;
        }
    }
}
