//! What a retry gets in place of a second run.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{
    Reply, Request, Responder, ask, events, forward, key,
    owners::Recorder,
    prepare::Outgoing,
    render::{self, Delivery},
    route::Route,
};
use crate::{
    base::{
        budget::Lease,
        refusal::{Reason, Refusal},
    },
    directory::Agent,
    ledger::{Ending, Flight, IdKind, Next, Ownership, Progress, Record},
    telemetry::Dedup,
    wire::{
        Operation, TaskState,
        answer::{Answer, Content},
        call::TaskId,
        history,
        translate::{self, Outcome},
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
            Next::Missed(task) => return from_task(request, None, task.as_ref(), responder).await.map(Some),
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

    let whole = match (record.progress, record.answer) {
        (Progress::Running, _) if !is_stream || record.task.is_none() => return Ok(None),
        (Progress::Unknown, _) if record.task.is_none() => return Err(unknown(responder)),
        // The first attempt was a notification, whose empty answer is no answer to a call with an id.
        (_, Some(Answer { status: 202 | 204, .. })) if request.call.id.is_some() => None,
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

/// The task's current state, and then for a stream its live events.
async fn from_task(
    request: &Request<'_>,
    agent: Option<&Arc<str>>,
    task: Option<&TaskId>,
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let Some(route) = route_to(request, agent, task).await? else { return Err(already_processed(responder)) };
    let (current, lease) = match ask::get_task(request, &route, json!({}), responder.report).await {
        Ok((Outcome::Result(current), lease)) => (current, lease),
        Err(refusal) if refusal.reason != Reason::TaskNotFound => return Err(refusal),
        _ => return Err(already_processed(responder)),
    };
    (responder.report.task, responder.report.state) = (task.cloned(), Some(state_of(&current)));
    let goes_on = request.call.operation.is_stream() && state_of(&current).is_active();
    let known = if goes_on { Some(Known::of(request, &current).await?) } else { None };
    let reply = if responder.sink.as_ref().is_some_and(|client| client.is_streaming()) {
        render::catch_up(request, current, &Value::Null, lease, responder).await?
    } else {
        let result =
            if request.call.operation.is_message() { Value::from_iter([("task", current)]) } else { current };
        render::outcome(request, route.agent(), Outcome::Result(result), lease, responder).await?
    };
    match known {
        Some(known) => follow(request, &route, known, responder).await.map(|()| Reply::Streamed),
        None => Ok(reply),
    }
}

/// As much of a task as it takes to tell what has changed, held for as long as its stream lasts.
struct Known {
    task: Value,
    _lease: Lease,
}

impl Known {
    async fn of(request: &Request<'_>, task: &Value) -> Result<Self, Refusal> {
        let (kept, mut lease) = (["id", "status", "artifacts"].map(|key| (key, &task[key])), request.lease());
        lease.reserve(kept.iter().map(|(_, value)| translate::weight(value)).sum()).await?;
        Ok(Self { task: kept.into_iter().map(|(key, value)| (key, value.clone())).collect(), _lease: lease })
    }
}

/// Streams a running task from `known`, which the client has.
async fn follow<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    mut known: Known,
    responder: &mut Responder<'_>,
) -> Result<(), Refusal> {
    let subscribe = Outgoing::Own(Operation::Subscribe, &json!({"id": known.task["id"]}));
    let sent = forward::send(request, route, subscribe, None, responder.report).await?;
    // Before 1.0 a subscription need not open with the task, and would skip what came just before it.
    let may_skip = sent.head.is_event_stream && sent.dialect.version() != Some("1.0");
    if may_skip && !look_again(request, route, &mut known, responder).await? {
        return Ok(());
    }
    let recorder = Recorder::new(request, route, &sent);
    let had_events = events::resume(request, sent, recorder, &known.task, responder).await?;
    // A task that ended between the calls leaves nothing to subscribe to.
    match had_events || !look_again(request, route, &mut known, responder).await? {
        true => Ok(()),
        false => {
            Err(Reason::AgentFailed.because("the agent would not stream the task, which is still running"))
        }
    }
}

/// Sends what has changed since `known`. Returns whether the task may still be running.
async fn look_again<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    known: &mut Known,
    responder: &mut Responder<'_>,
) -> Result<bool, Refusal> {
    if let (Outcome::Result(current), lease) =
        ask::get_task(request, route, json!({}), responder.report).await?
    {
        let earlier = std::mem::replace(known, Known::of(request, &current).await?);
        render::catch_up(request, current, &earlier.task, lease, responder).await?;
    }
    Ok(state_of(&known.task).is_active())
}

fn state_of(task: &Value) -> TaskState {
    TaskState::parse(task["status"]["state"].as_str().unwrap_or_default())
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
