//! Relays an agent's stream, event by event.

use serde_json::Value;
use tokio::time::timeout;

use super::{Reply, Request, Responder, conformance, owners::Recorder, render, settle, turn::Turn};
use crate::{
    base::{
        budget::Lease,
        refusal::{Reason, Refusal},
    },
    directory::Busy,
    ledger::Claim,
    outbound::{self, AgentResponse, Outcome},
    wire::{
        answer::{self, Content, Summary},
        call::TaskId,
        sse::{Cut, Event, Parser},
    },
};

struct Relay<'a, 'j> {
    request: &'a Request<'j>,
    sent: AgentResponse<'j>,
    recorder: Recorder<'a>,
    claim: Option<Claim<'j>>,
    parser: Parser,
    lease: Lease,
    task: Option<TaskId>,
    /// The task that the client has just been given, when this stream continues from it.
    resumes_from: Option<&'a Value>,
    turn: Turn,
    /// Why the client cannot be given the rest, until it has been told.
    untranslated: Option<Refusal>,
    has_error: bool,
}

/// With a claim it goes on after the client has left, so that a retry can take the stream up.
pub async fn relay<'a, 'j>(
    request: &'a Request<'j>,
    sent: AgentResponse<'j>,
    recorder: Recorder<'a>,
    claim: Option<Claim<'j>>,
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let most_stored = request.snapshot.policy.dedup.max_answer.0;
    let head = sent.answer(Content::Events(Vec::new()));
    render::open_stream(request, &head, false, responder).await;
    if let Some(claim) = &claim {
        // Past events are a convenience, and give way long before live traffic would have to.
        let lease = request.node.bodies.lease(request.snapshot.policy.limits.body_memory.0 / 2);
        claim.open_stream(head, lease, most_stored);
        responder.sink.iter_mut().for_each(|client| client.give_way_to(Box::new(claim.watch_for_retry())));
    }
    let mut relay = Relay::new(request, sent, recorder, claim, None);
    let ended = relay.run(responder).await;
    if ended.as_ref().is_err_and(|refusal| refusal.reason.protocol_code().is_none() || relay.turn.events > 0)
    {
        relay.sent.replica.mark_disturbed();
    }
    match (relay.claim, &ended) {
        (Some(claim), Ok(())) if relay.has_error && relay.sent.agent.settings.idempotent => {
            settle::unanswered(claim, &relay.sent, Outcome::Answered).await;
        }
        (Some(claim), Ok(())) => {
            let whole = claim.whole_stream();
            settle::warn_if_lost(claim.settle(whole, relay.task.as_ref(), &[], most_stored).await);
        }
        (Some(claim), Err(refusal)) => claim.abandon(refusal).await,
        (None, _) => {}
    }
    ended.map(|()| Reply::Streamed)
}

/// Continues a stream that has opened with `snapshot`. Returns whether the agent had any more to say.
pub async fn resume<'a, 'j>(
    request: &'a Request<'j>,
    sent: AgentResponse<'j>,
    recorder: Recorder<'a>,
    snapshot: &'a Value,
    responder: &mut Responder<'_>,
) -> Result<bool, Refusal> {
    if !sent.head.is_event_stream {
        return Ok(false);
    }
    let mut relay = Relay::new(request, sent, recorder, None, Some(snapshot));
    match relay.run(responder).await {
        Err(refusal) if relay.turn.events == 0 && refusal.reason != Reason::TaskNotFound => Ok(false),
        ended => ended.map(|()| true),
    }
}

impl<'a, 'j> Relay<'a, 'j> {
    fn new(
        request: &'a Request<'j>,
        sent: AgentResponse<'j>,
        recorder: Recorder<'a>,
        claim: Option<Claim<'j>>,
        resumes_from: Option<&'a Value>,
    ) -> Self {
        let (parser, lease) = (Parser::default(), request.lease().for_answer());
        Self {
            request,
            sent,
            recorder,
            claim,
            parser,
            lease,
            task: None,
            resumes_from,
            turn: Turn::new(request.call),
            has_error: false,
            untranslated: None,
        }
    }

    async fn run(&mut self, responder: &mut Responder<'_>) -> Result<(), Refusal> {
        let agent = self.sent.agent;
        loop {
            let limit = self.turn.grace_left().unwrap_or(agent.settings.timeout.0);
            let piece = {
                let mut next = std::pin::pin!(timeout(limit, self.sent.body.next()));
                match responder.wait_for(self.request, &mut next).await {
                    Some(piece) => piece,
                    None if self.claim.is_some() => next.await,
                    None => return Ok(()),
                }
            };
            let piece = match piece {
                Ok(Ok(piece)) => piece,
                // However it ends now, the client has all that it waited for.
                _ if self.turn.is_over => None,
                Err(_) if self.turn.is_at_rest(self.request.call) => None,
                Ok(Err(error)) => return Err(outbound::unreadable(agent, error)),
                Err(_) => return Err(outbound::timed_out(agent)),
            };
            let Some(piece) = piece else { return Box::pin(self.finish(responder)).await };
            self.parser.feed(&piece);
            // All that has arrived goes out in one write. An error here comes again with the next read.
            while let Ok(Some(piece)) = self.sent.body.buffered() {
                self.parser.feed(&piece);
            }
            self.pass_on(None, responder).await?;
            // Comments could keep coming for ever.
            if self.turn.grace_left().is_some_and(|left| left.is_zero()) {
                return Box::pin(self.finish(responder)).await;
            }
        }
    }

    async fn finish(&mut self, responder: &mut Responder<'_>) -> Result<(), Refusal> {
        let agent = self.sent.agent;
        match self.parser.finish() {
            Ok(last) => self.pass_on(last, responder).await?,
            Err(Cut) if responder.position.state.is_finished() => {}
            Err(Cut) => return Err(outbound::broken(agent, &outbound::CUT)),
        }
        if self.turn.is_midway {
            Err(outbound::broken(agent, &"it closed the stream mid-task"))
        } else {
            Ok(())
        }
    }

    async fn pass_on(
        &mut self,
        mut last: Option<Event>,
        responder: &mut Responder<'_>,
    ) -> Result<(), Refusal> {
        let most = self.request.snapshot.policy.limits.max_event.0;
        let too_large = || {
            Err(Reason::AnswerTooLarge.because(format!("an event is over {most} bytes (limits.max_event)")))
        };
        let (mut out, mut has_ids) = (Vec::new(), false);
        // Events share the parser's buffer, which lasts as long as any of it.
        let held = self.parser.size();
        let mut passed = self.lease.reserve(held).await;
        while let Some(event) =
            passed.is_ok().then(|| self.parser.next_event().or_else(|| last.take())).flatten()
        {
            has_ids |= event.has_id;
            passed = if event.raw.len() > most {
                too_large()
            } else {
                self.take(event, held, &mut out, responder).await
            };
        }
        if let Some(client) = &mut responder.sink {
            client.send_events(out, has_ids).await;
        }
        if let Some(refusal) = self.untranslated.take() {
            Box::pin(responder.break_off(self.request, refusal)).await;
        }
        passed?;
        if self.parser.pending() > most { too_large() } else { self.lease.reserve(self.parser.size()).await }
    }

    async fn take(
        &mut self,
        event: Event,
        held: usize,
        out: &mut Vec<u8>,
        responder: &mut Responder<'_>,
    ) -> Result<(), Refusal> {
        let (request, dialect) = (self.request, self.sent.dialect);
        let is_same = request.call.shares_dialect(dialect);
        if is_same {
            self.lease.reserve(held + out.len() + event.raw.len()).await?;
        }
        // Outside A2A, any data may matter.
        let data = if dialect.version().is_some() { event.content() } else { event.data.as_ref() };
        let Some(data) = data.filter(|data| !data.is_empty()).cloned() else {
            out.extend_from_slice(if is_same { &event.raw } else { b"" });
            return Ok(());
        };
        let (payload, summary) = answer::observe(data, dialect, request.call.operation);
        if self.resumes_from.is_some() && self.turn.events == 0 && summary.error.is_some() {
            return Err(outbound::broken(self.sent.agent, &"it refused the subscription"));
        }
        self.record(&payload.bytes, &summary, responder).await?;
        if summary.error.is_some()
            && self.claim.is_none()
            && let Some(refusal) = conformance::restate(
                request,
                &self.sent,
                self.recorder.is_finished(),
                &payload.bytes,
                &summary,
            )
        {
            return Err(refusal);
        }
        self.claim.iter().for_each(|claim| claim.publish(&payload));
        self.turn.advance(request.call, &summary);
        let position = responder.position;
        responder.position = position.after(summary.state);
        let known = self.resumes_from.filter(|_| summary.is_task);
        if known.is_none() && render::passes(request.call, dialect, position, &summary) {
            out.extend_from_slice(&event.raw);
        } else if self.untranslated.is_none()
            && responder.sink.as_ref().is_some_and(|client| !client.is_gone())
        {
            match Box::pin(render::event(
                request,
                dialect,
                position,
                payload,
                summary,
                known,
                &mut self.lease,
            ))
            .await
            {
                Ok(events) if out.is_empty() => *out = events,
                Ok(events) => out.extend(events),
                // The agent's work goes on, and its outcome is still to be recorded.
                Err(refusal) if self.claim.is_some() => self.untranslated = Some(refusal),
                Err(refusal) => return Err(refusal),
            }
            self.lease.reserve(held + out.len()).await?;
        }
        Ok(())
    }

    async fn record(
        &mut self,
        data: &[u8],
        summary: &Summary,
        responder: &mut Responder<'_>,
    ) -> Result<(), Refusal> {
        // Only a stream that opens with a refusal can be one that did not run.
        let outcome = match self.turn.events == 0 && summary.error.is_some() {
            true => self.sent.outcome(data, summary),
            false => Outcome::Answered,
        };
        self.has_error |= summary.error.is_some();
        if let Some(claim) = self.claim.take_if(|_| outcome != Outcome::Answered) {
            Box::pin(settle::unanswered(claim, &self.sent, outcome)).await;
        }
        let ownerships = self.recorder.see(&self.sent, data, summary, outcome, responder.report).await?;
        if self.task.is_none() {
            self.task.clone_from(&summary.task);
        }
        if !ownerships.is_empty() {
            settle::warn_if_lost(match &mut self.claim {
                Some(claim) => claim.note(self.task.as_ref(), &ownerships).await,
                None => self.request.node.ledger.store().record_owners(&ownerships).await,
            });
        }
        self.sent.busy.iter_mut().filter(|_| self.task.is_some()).for_each(Busy::task_is_named);
        Ok(())
    }
}
