//! What a retry gets in place of a second run.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{
    events,
    forward::{self, Errand},
    key,
    owners::Witness,
    render::{self, Delivery},
    route::Route,
};
use crate::{
    budget::Lease,
    directory::Agent,
    ledger::{Flight, Held, Holding, Landing, Next, Progress, Record},
    proxy::{
        exchange::Reply,
        job::{Job, Output},
    },
    refusal::{Reason, Refusal},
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
    job: &Job<'_>,
    flight: &Flight,
    output: &mut Output<'_, '_>,
) -> Result<Option<Reply>, Refusal> {
    output.report.dedup = Some(Dedup::Joined);
    let mut seen = job.call.operation.is_stream().then_some(0);
    loop {
        let Some(next) = output.wait_for(flight.next(|first| key::is_same_content(job, first), seen)).await
        else {
            return Ok(Some(Reply::Streamed));
        };
        let has_events = seen > Some(0);
        match next {
            Next::OtherContent => return Err(reused(output)),
            Next::Events(events) => {
                seen = seen.map(|seen| seen + events.payloads().len());
                render::send_events(job, &events, true, output).await?;
            }
            Next::Missed(task) => return from_task(job, None, task.as_ref(), output).await.map(Some),
            Next::Landed(Landing::Failed(refusal)) if has_events => return Err(refusal),
            Next::Landed(Landing::Left) if has_events => return Err(unknown(output)),
            Next::Landed(Landing::Settled(_)) if has_events => return Ok(Some(Reply::Streamed)),
            Next::Landed(Landing::Settled(record)) => return answer(job, record, output).await,
            Next::Landed(_) => return Ok(None),
        }
    }
}

/// `None` while another node is waiting for the agent.
pub async fn answer(
    job: &Job<'_>,
    record: Record,
    output: &mut Output<'_, '_>,
) -> Result<Option<Reply>, Refusal> {
    if !key::is_same_content(job, record.fingerprint) {
        return Err(reused(output));
    }
    let is_stream = job.call.operation.is_stream();
    let report = &mut *output.report;
    report.dedup.get_or_insert(if record.progress == Progress::Running {
        Dedup::Joined
    } else {
        Dedup::Replayed
    });
    let agent = job.exchange.snapshot.directory.recorded(&record.agent);
    report.agent = agent.map(|agent| agent.name.clone()).or(report.agent.take());

    let whole = match (record.progress, record.answer) {
        (Progress::Running, _) if !is_stream || record.task.is_none() => return Ok(None),
        (Progress::Unknown, _) if record.task.is_none() => return Err(unknown(output)),
        // The first attempt was a notification, whose empty answer is no answer to a call with an id.
        (_, Some(Answer { status: 202 | 204, .. })) if job.call.id.is_some() => None,
        (_, Some(whole @ Answer { content: Content::Whole(_), .. })) => Some(whole),
        (_, Some(events)) if is_stream => {
            Box::pin(render::send_events(job, &events, true, output)).await?;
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
            job,
            Some(agent.map_or(&record.agent, |agent| &agent.name)),
            record.task.as_ref(),
            output,
        ))
        .await;
        return match reply {
            // The task went down with its agent, or its node, before anyone saw how it ended.
            Err(refusal)
                if record.progress == Progress::Unknown && refusal.reason == Reason::AlreadyProcessed =>
            {
                Err(unknown(output))
            }
            reply => reply.map(Some),
        };
    };
    output.report.task = record.task;
    render::whole(job, agent.map(Arc::as_ref), &whole, Delivery::Replay, output).await.map(Some)
}

/// The task's current state, and then for a stream its live events.
async fn from_task(
    job: &Job<'_>,
    agent: Option<&Arc<str>>,
    task: Option<&TaskId>,
    output: &mut Output<'_, '_>,
) -> Result<Reply, Refusal> {
    let Some(route) = route_to(job, agent, task).await? else { return Err(already_processed(output)) };
    let (current, lease) = match forward::get_task(job, &route, json!({}), output.report).await {
        Ok((Outcome::Result(current), lease)) => (current, lease),
        Err(refusal) if refusal.reason != Reason::TaskNotFound => return Err(refusal),
        _ => return Err(already_processed(output)),
    };
    (output.report.task, output.report.state) = (task.cloned(), Some(state_of(&current)));
    let goes_on = job.call.operation.is_stream() && state_of(&current).is_active();
    let known = if goes_on { Some(Known::of(job, &current).await?) } else { None };
    let reply = if output.client.as_ref().is_some_and(|client| client.is_streaming()) {
        render::catch_up(job, current, &Value::Null, lease, output).await?
    } else {
        let result =
            if job.call.operation.is_message() { Value::from_iter([("task", current)]) } else { current };
        render::outcome(job, route.agent(), Outcome::Result(result), lease, output).await?
    };
    match known {
        Some(known) => follow(job, &route, known, output).await.map(|()| Reply::Streamed),
        None => Ok(reply),
    }
}

/// As much of a task as it takes to tell what has changed, held for as long as its stream lasts.
struct Known {
    task: Value,
    _lease: Lease,
}

impl Known {
    async fn of(job: &Job<'_>, task: &Value) -> Result<Self, Refusal> {
        let (kept, mut lease) =
            (["id", "status", "artifacts"].map(|key| (key, &task[key])), job.exchange.lease());
        lease.reserve(kept.iter().map(|(_, value)| translate::weight(value)).sum()).await?;
        Ok(Self { task: kept.into_iter().map(|(key, value)| (key, value.clone())).collect(), _lease: lease })
    }
}

/// Streams a running task from `known`, which the client has.
async fn follow<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    mut known: Known,
    output: &mut Output<'_, '_>,
) -> Result<(), Refusal> {
    let subscribe = Errand::Own(Operation::Subscribe, &json!({"id": known.task["id"]}));
    let sent = forward::send(job, route, subscribe, None, output.report).await?;
    // Before 1.0 a subscription need not open with the task, and would skip what came just before it.
    let may_skip = sent.head.is_event_stream && sent.dialect.version() != Some("1.0");
    if may_skip && !look_again(job, route, &mut known, output).await? {
        return Ok(());
    }
    let witness = Witness::new(job, route, &sent);
    let had_events = events::resume(job, sent, witness, &known.task, output).await?;
    // A task that ended between the calls leaves nothing to subscribe to.
    match had_events || !look_again(job, route, &mut known, output).await? {
        true => Ok(()),
        false => {
            Err(Reason::AgentFailed.because("the agent would not stream the task, which is still running"))
        }
    }
}

/// Sends what has changed since `known`. Returns whether the task may still be running.
async fn look_again<'a>(
    job: &Job<'a>,
    route: &Route<'a>,
    known: &mut Known,
    output: &mut Output<'_, '_>,
) -> Result<bool, Refusal> {
    if let (Outcome::Result(current), lease) = forward::get_task(job, route, json!({}), output.report).await?
    {
        let earlier = std::mem::replace(known, Known::of(job, &current).await?);
        render::catch_up(job, current, &earlier.task, lease, output).await?;
    }
    Ok(state_of(&known.task).is_active())
}

fn state_of(task: &Value) -> TaskState {
    TaskState::parse(task["status"]["state"].as_str().unwrap_or_default())
}

async fn route_to<'a>(
    job: &Job<'a>,
    agent: Option<&Arc<str>>,
    task: Option<&TaskId>,
) -> Result<Option<Route<'a>>, Refusal> {
    let tasks = job.holdings(Held::Task, task.map(|task| &**task)).await?;
    // The agent may have given the id to another of this caller's messages as well.
    let is_this_messages = |task: &Holding| {
        task.messages[0] == 0 || job.call.task.is_some() || history::is_of(task.messages[0], job.call)
    };
    let candidates = tasks.into_iter().filter(|task| {
        agent.is_none_or(|agent| task.place.agent == *agent) && !task.is_closed && is_this_messages(task)
    });
    let mut routes = candidates.filter_map(|task| {
        let agent: &Arc<Agent> = job.exchange.snapshot.directory.agent(&task.place.agent)?;
        job.may_see(&task, agent).then(|| Route::to_task(task, agent))
    });
    Ok(routes.next().filter(|_| routes.next().is_none()))
}

fn reused(output: &mut Output<'_, '_>) -> Refusal {
    output.report.dedup = Some(Dedup::Reused);
    Reason::MessageIdReused.because("this message id was used for other content: give each message its own")
}

fn unknown(output: &mut Output<'_, '_>) -> Refusal {
    output.report.dedup = Some(Dedup::Unknown);
    Reason::OutcomeUnknown.because("this message was sent and never answered, so it may have run")
}

fn already_processed(output: &mut Output<'_, '_>) -> Refusal {
    output.report.dedup = Some(Dedup::AlreadyProcessed);
    Reason::AlreadyProcessed.because("this message has run, and its answer is no longer held")
}
