//! Answers from a task that is under way: for a retry, and for a subscription that its agent would not begin well.

use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use serde_json::{Value, json};

use super::{
    Reply, Request, Responder, ask, conformance, events, forward,
    owners::Recorder,
    prepare::Outgoing,
    render::{self, state_of},
    route::Route,
};
use crate::{
    base::{
        budget::Lease,
        refusal::{Reason, Refusal},
    },
    outbound,
    wire::{
        Operation,
        translate::{self, Outcome},
    },
};

/// How often an agent is asked about a task that it will not stream: at first, and at last.
const POLL: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(1));

/// In 1.0 a subscription opens with the task, and a finished task has none. Older agents do neither.
pub fn is_needed(request: &Request<'_>, route: &Route<'_>) -> bool {
    let (call, agent) = (request.call, route.agent());
    call.operation == Operation::Subscribe
        && route.task.is_some()
        && agent.dialect_for(call).is_ok_and(|dialect| conformance::applies(call.dialect, dialect))
        && agent.profile().as_ref().is_some_and(|profile| profile.card.streaming)
}

/// Nothing if the agent will not show the task. Boxed, so that it does not enlarge the future of every call.
pub fn subscribe<'a, 'r>(
    request: &'r Request<'a>,
    route: &'r Route<'a>,
    responder: &'r mut Responder<'_>,
) -> BoxFuture<'r, Result<Option<Reply>, Refusal>> {
    Box::pin(async move {
        match ask::get_task(request, route, json!({}), responder.report).await? {
            (Outcome::Result(task), _) if state_of(&task).is_finished() => Err(conformance::finished_task()),
            (Outcome::Result(task), lease) => from(request, route, (task, lease), responder).await.map(Some),
            (Outcome::Error(_), _) => Ok(None),
        }
    })
}

/// The task as it is, and then for a stream its live events.
pub async fn from<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    (task, lease): (Value, Lease),
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let (operation, state) = (request.call.operation, state_of(&task));
    responder.report.state = Some(state);
    let goes_on = operation == Operation::Subscribe || (operation.is_stream() && state.is_active());
    let known = if goes_on { Some(Known::of(request, &task).await?) } else { None };
    let reply = match responder.position.has_events {
        true => render::catch_up(request, task, &Value::Null, lease, responder).await?,
        false => render::task(request, route.agent(), task, lease, responder).await?,
    };
    match known {
        Some(known) => stream(request, route, known, responder).await.map(|()| Reply::Streamed),
        None => Ok(reply),
    }
}

/// The task once it has finished or needs its client.
pub async fn to_end_of_turn<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    mut current: (Value, Lease),
    responder: &mut Responder<'_>,
) -> Result<Reply, Refusal> {
    let mut poll = Poll::new();
    while state_of(&current.0).is_active() {
        drop(current);
        if !poll.pause(request, route, responder).await? {
            return Ok(Reply::Streamed);
        }
        current = match ask::get_task(request, route, json!({}), responder.report).await? {
            (Outcome::Result(task), lease) => (task, lease),
            (Outcome::Error(_), _) => {
                return Err(outbound::broken(route.agent(), &"it no longer shows the task"));
            }
        };
    }
    from(request, route, current, responder).await
}

struct Poll {
    started: Instant,
    pause: Duration,
}

impl Poll {
    fn new() -> Self {
        Self { started: Instant::now(), pause: POLL.0 }
    }

    /// Returns whether the client is still there.
    async fn pause(
        &mut self,
        request: &Request<'_>,
        route: &Route<'_>,
        responder: &mut Responder<'_>,
    ) -> Result<bool, Refusal> {
        if self.started.elapsed() >= route.agent().settings.timeout.0 {
            return Err(outbound::timed_out(route.agent()));
        }
        let sleep = tokio::time::sleep(self.pause);
        self.pause = (self.pause * 2).min(POLL.1);
        Ok(responder.wait_for(request, sleep).await.is_some())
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

/// Streams a task from `known`, which the client has.
async fn stream<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    mut known: Known,
    responder: &mut Responder<'_>,
) -> Result<(), Refusal> {
    // The 0.3 SDK has no stream for a task that waits for its client, so the next turn is watched for.
    let (mut poll, waiting) = (Poll::new(), known.task["status"].clone());
    while !state_of(&known.task).is_active() && translate::is_same(&known.task["status"], &waiting) {
        if !poll.pause(request, route, responder).await.unwrap_or(false) {
            return Ok(());
        }
        look_again(request, route, &mut known, responder).await?;
    }
    if !state_of(&known.task).is_active() {
        return Ok(());
    }
    let subscribe = Outgoing::Own(Operation::Subscribe, &json!({"id": known.task["id"]}));
    let sent = Box::pin(forward::send_for_stream(request, route, subscribe, None, responder)).await?;
    // Before 1.0 a subscription need not open with the task, and would skip what came just before it.
    let may_skip = sent.head.is_event_stream && !sent.dialect.is_1_0();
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
