//! What a retry gets in place of a second run.

use std::sync::Arc;

use serde_json::json;

use super::{
    Reply, Request, Responder, ask, follow, key,
    render::{self, Delivery},
    route::Route,
};
use crate::{
    base::refusal::{Reason, Refusal},
    directory::Agent,
    ledger::{Ending, Flight, IdKind, Next, Ownership, Progress, Record},
    telemetry::Dedup,
    wire::{
        answer::{Answer, Content, Mark},
        call::TaskId,
        history,
        translate::Outcome,
    },
};

/// Waits for the attempt that is running on this node. `None` when it leaves nothing, and the ledger must be
/// asked again.
pub async fn join(
    request: &Request<'_>,
    flight: &Flight,
    responder: &mut Responder<'_>,
) -> Result<Option<Reply>, Refusal> {
    responder.report.dedup = Some(Dedup::Joined);
    let mut seen = request.call.operation.is_stream().then_some(0);
    loop {
        let Some(next) = responder
            .wait_for(request, flight.next(|first| key::is_same_content(request, first), seen))
            .await
        else {
            return Ok(Some(Reply::Streamed));
        };
        let has_events = seen > Some(0);
        match next {
            Next::OtherContent => return Err(reused(responder)),
            Next::Events(events) => {
                seen = seen.map(|seen| seen + events.payloads().len());
                render::send_events(request, &events, true, responder).await?;
            }
            Next::Missed(task) => {
                return from_task(request, None, task.as_ref(), false, responder).await.map(Some);
            }
            Next::Ended(Ending::Failed(refusal)) if has_events => return Err(refusal),
            Next::Ended(Ending::Left) if has_events => return Err(unknown(responder)),
            Next::Ended(Ending::Settled(_)) if has_events => return Ok(Some(Reply::Streamed)),
            Next::Ended(Ending::Settled(record)) => return answer(request, record, responder).await,
            Next::Ended(_) => return Ok(None),
        }
    }
}

/// `None` while another node is waiting for the agent.
pub async fn answer(
    request: &Request<'_>,
    record: Record,
    responder: &mut Responder<'_>,
) -> Result<Option<Reply>, Refusal> {
    if !key::is_same_content(request, record.fingerprint) {
        return Err(reused(responder));
    }
    let is_stream = request.call.operation.is_stream();
    let report = &mut *responder.report;
    report.dedup.get_or_insert(if record.progress == Progress::Running {
        Dedup::Joined
    } else {
        Dedup::Replayed
    });
    let agent = request.snapshot.directory.recorded(&record.agent);
    report.agent = agent.map(|agent| agent.name.clone()).or(report.agent.take());

    let waits = record.answer.as_ref().is_some_and(|answer| answer.has(Mark::Provisional))
        && (is_stream || request.call.waits());
    let whole = match (record.progress, record.answer) {
        (Progress::Running, _) if !is_stream || record.task.is_none() => return Ok(None),
        (Progress::Unknown, _) if record.task.is_none() => return Err(unknown(responder)),
        // The first attempt was a notification, whose empty answer is no answer to a call with an id.
        (_, Some(Answer { status: 202 | 204, .. })) if request.call.id.is_some() => None,
        _ if waits => None,
        (_, Some(whole @ Answer { content: Content::Whole(_), .. })) => Some(whole),
        (_, Some(events)) if is_stream => {
            Box::pin(render::send_events(request, &events, true, responder)).await?;
            return Ok(Some(Reply::Streamed));
        }
        // With no task, the last event is the whole answer.
        (_, Some(events)) if record.task.is_none() => {
            events.payloads().last().cloned().map(|last| Answer { content: Content::Whole(last), ..events })
        }
        _ => None,
    };
    let Some(whole) = whole else {
        let reply = Box::pin(from_task(
            request,
            Some(agent.map_or(&record.agent, |agent| &agent.name)),
            record.task.as_ref(),
            waits,
            responder,
        ))
        .await;
        return match reply {
            // The task went down with its agent, or its node, before anyone saw how it ended.
            Err(refusal)
                if record.progress == Progress::Unknown && refusal.reason == Reason::AlreadyProcessed =>
            {
                Err(unknown(responder))
            }
            reply => reply.map(Some),
        };
    };
    responder.report.task = record.task;
    render::whole(request, agent.map(Arc::as_ref), &whole, Delivery::Replay, responder).await.map(Some)
}

/// Answers from the task as it is now.
async fn from_task(
    request: &Request<'_>,
    agent: Option<&Arc<str>>,
    task: Option<&TaskId>,
    waits: bool,
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let Some(route) = route_to(request, agent, task).await? else { return Err(already_processed(responder)) };
    let (current, lease) = match ask::get_task(request, &route, json!({}), responder.report).await {
        Ok((Outcome::Result(current), lease)) => (current, lease),
        Err(refusal) if refusal.reason != Reason::TaskNotFound => return Err(refusal),
        _ => return Err(already_processed(responder)),
    };
    responder.report.task = task.cloned();
    match waits && !request.call.operation.is_stream() {
        true => follow::to_end_of_turn(request, &route, (current, lease), responder).await,
        false => follow::from(request, &route, (current, lease), responder).await,
    }
}

async fn route_to<'a>(
    request: &Request<'a>,
    agent: Option<&Arc<str>>,
    task: Option<&TaskId>,
) -> Result<Option<Route<'a>>, Refusal> {
    let tasks = request.ownerships(IdKind::Task, task.map(|task| &**task)).await?;
    // The agent may have given the id to another of this caller's messages as well.
    let is_this_messages = |task: &Ownership| {
        task.messages[0] == 0 || request.call.task.is_some() || history::is_of(task.messages[0], request.call)
    };
    let candidates = tasks.into_iter().filter(|task| {
        agent.is_none_or(|agent| task.place.agent == *agent) && !task.is_closed && is_this_messages(task)
    });
    let mut routes = candidates.filter_map(|task| {
        let agent: &Arc<Agent> = request.snapshot.directory.agent(&task.place.agent)?;
        request.may_see(&task, agent).then(|| Route::to_task(task, agent))
    });
    Ok(routes.next().filter(|_| routes.next().is_none()))
}

fn reused(responder: &mut Responder<'_>) -> Refusal {
    responder.report.dedup = Some(Dedup::Reused);
    Reason::MessageIdReused.because("this message id was used for other content: give each message its own")
}

fn unknown(responder: &mut Responder<'_>) -> Refusal {
    responder.report.dedup = Some(Dedup::Unknown);
    Reason::OutcomeUnknown.because("this message was sent and never answered, so it may have run")
}

fn already_processed(responder: &mut Responder<'_>) -> Refusal {
    responder.report.dedup = Some(Dedup::AlreadyProcessed);
    Reason::AlreadyProcessed.because("this message has run, and its answer is no longer held")
}
