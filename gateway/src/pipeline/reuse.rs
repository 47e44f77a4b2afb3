//! Keeps two tasks apart that an agent has given one id, as it does when it counts from 1 after a restart.
//!
//! The ledger learns a task's id from the agent's answer. Until then, or if the answer is lost, its record is
//! still that of the earlier task. So what the agent shows under such an id is compared with the record.

use std::{sync::Arc, time::Duration};

use serde_json::json;

use super::{Request, forward, prepare::Outgoing, route::Route, settle};
use crate::{
    base::{
        clock,
        refusal::{Reason, Refusal},
    },
    directory::{Agent, Replica},
    ledger::{Backend, IdKind, Ownership, Ownerships},
    outbound::AgentResponse,
    telemetry::Report,
    wire::{Dialect, Operation, answer::Summary, call::may_recur, history},
};

#[derive(PartialEq)]
enum Likeness {
    Same,
    Other,
    Unsure,
}

/// Random ids need none of this, and neither do those that clients choose, which are reserved for them.
pub fn applies(request: &Request<'_>, agent: &Agent, task: &str) -> bool {
    may_recur(task)
        && !agent.speaks_only_01()
        && !agent.dialect_for(request.call).is_ok_and(|it| it == Dialect::Rpc01)
}

/// Looks at the task before a call acts on it.
pub async fn confirm<'a>(
    request: &Request<'a>,
    agent: &'a Arc<Agent>,
    task: &Ownership,
) -> Result<(), Refusal> {
    if !is_in_doubt(request, agent, task) {
        return Ok(());
    }
    let (route, params) = (Route::to_task(task.clone(), agent), json!({"id": task.id}));
    let (outgoing, mut unreported) =
        (Outgoing::Own(Operation::GetTask, &params), Report::new(request.trace, request.source.address));
    let mut sent = forward::send(request, &route, outgoing, None, &mut unreported).await?;
    let (payload, summary, _lease) = sent.read_answer().await?;
    if sent.denies_task(&payload.bytes, &summary) {
        close_if_home(request, &sent, task).await;
        return Err(Refusal::task_not_found());
    }
    match sent.unavailable() {
        Some(refusal) => Err(refusal),
        None => compare(request, &sent, task, &payload.bytes, &summary).await,
    }
}

/// Refuses an answer that is about another task. Only `GetTask` can deny one: the 0.3 SDK also says "not found"
/// to a subscription to a live task.
pub async fn check(
    request: &Request<'_>,
    sent: &AgentResponse<'_>,
    task: &Ownership,
    (answer, summary): (&[u8], &Summary),
    has_whole_history: bool,
) -> Result<(), Refusal> {
    let is_get = sent.operation == Operation::GetTask;
    if is_get && sent.denies_task(answer, summary) {
        close_if_home(request, sent, task).await;
    }
    match by_context(task, summary) {
        _ if summary.task.as_deref() != Some(&task.id) => Ok(()),
        Likeness::Other => Err(disown(request, sent, task, summary).await),
        Likeness::Unsure if is_get && is_in_doubt(request, sent.agent, task) => match has_whole_history {
            true => compare(request, sent, task, answer, summary).await,
            false => confirm(request, sent.agent, task).await,
        },
        _ => Ok(()),
    }
}

/// Whether the task's replica may have tasks that the ledger lacks.
fn is_in_doubt(request: &Request<'_>, agent: &Agent, task: &Ownership) -> bool {
    let has_other_nodes = matches!(request.node.ledger.backend(), Backend::Redis(_));
    task.place.replica.as_deref().and_then(|url| agent.replicas.get(url)).is_some_and(|replica| {
        has_other_nodes
            || request.snapshot.directory.has_several_names(&replica)
            || replica.has_unnamed_tasks()
            || replica.known_since().max(replica.last_disturbed()) >= task.updated
    })
}

async fn compare(
    request: &Request<'_>,
    sent: &AgentResponse<'_>,
    task: &Ownership,
    answer: &[u8],
    summary: &Summary,
) -> Result<(), Refusal> {
    // A task that waits for its client does not go back to work by itself.
    let has_woken = !task.state.is_active() && summary.state.is_some_and(|state| state.is_active());
    let is_suspect = has_woken || sent.replica.last_disturbed() >= task.updated;
    match likeness(task, answer, summary) {
        Likeness::Same => Ok(()),
        Likeness::Other => Err(disown(request, sent, task, summary).await),
        Likeness::Unsure if is_suspect && sent.replica.has_unnamed_tasks() => {
            let cause = "the agent may have given this id to a task that is just starting: ask again shortly";
            Err(Reason::AmbiguousTask.because(cause).retry_after(Duration::from_secs(1)))
        }
        // The other task may have been recorded meanwhile.
        Likeness::Unsure => {
            let current = request.ownerships(IdKind::Task, Some(&task.id)).await?;
            current
                .iter()
                .any(|now| is_same_record(now, task))
                .then_some(())
                .ok_or_else(Refusal::task_not_found)
        }
    }
}

/// Marks a new task with its message, and says so if its id has been seen before.
pub async fn welcome(request: &Request<'_>, sent: &AgentResponse<'_>, task: &mut Ownership, answer: &[u8]) {
    task.messages = [history::echoed(history::tag_of(request.call), &history::tags_in(answer)); 2];
    let is_twin = |old: &&Ownership| {
        let is_same_message = old.place.owner == task.place.owner && old.messages[0] == task.messages[0];
        let is_here = old.place.agent == task.place.agent || old.place.replica == task.place.replica;
        is_here && old.place.replica.is_some() && !is_same_message
    };
    let earlier = request.ownerships(IdKind::Task, Some(&task.id)).await.unwrap_or_default();
    let twins: Vec<_> = earlier.iter().filter(is_twin).collect();
    if !twins.is_empty() {
        warn(request, sent.agent, &sent.replica);
    }
    if twins.iter().any(|old| old.place.replica == task.place.replica) {
        sent.replica.mark_disturbed();
    }
}

/// The ownerships that close a context to those who had its id before the replica gave it to this caller.
///
/// Some agents put everyone in one context, so that takes a sign of a restart. An answer with no task can give
/// none, and there a number in the id must do.
pub async fn former_holders(
    request: &Request<'_>,
    sent: &AgentResponse<'_>,
    context: &str,
    has_task: bool,
) -> Ownerships {
    let is_counted = !has_task && context.bytes().any(|byte| byte.is_ascii_digit());
    let is_former = |old: &Ownership| {
        old.place.replica.as_ref() == Some(&sent.replica.url)
            && old.place.owner != request.caller.name
            && !old.is_closed
            && (is_counted || sent.replica.last_disturbed() >= old.updated)
    };
    let holders = request.ownerships(IdKind::Context, Some(context)).await.unwrap_or_default();
    holders.into_iter().filter(is_former).map(|old| closed(&old)).collect()
}

fn by_context(task: &Ownership, summary: &Summary) -> Likeness {
    match task.context.as_deref().zip(summary.context.as_deref()) {
        Some((known, shown)) if known != shown => Likeness::Other,
        Some((known, _)) if !may_recur(known) => Likeness::Same,
        _ => Likeness::Unsure,
    }
}

/// The answer must be to a request for the whole history.
fn likeness(task: &Ownership, answer: &[u8], summary: &Summary) -> Likeness {
    if let sure @ (Likeness::Same | Likeness::Other) = by_context(task, summary) {
        return sure;
    }
    let is_reopened = task.state.is_finished() && summary.state.is_some_and(|state| state.is_active());
    match history::has(answer, task.messages) {
        Some(true) => Likeness::Same,
        None if !is_reopened => Likeness::Unsure,
        _ => Likeness::Other,
    }
}

fn is_same_record(now: &Ownership, task: &Ownership) -> bool {
    let identity = |held: &Ownership| (held.place.clone(), held.created, held.messages[0], held.is_closed);
    identity(now) == identity(task)
}

/// Closes a task whose id is now another's, and its context too if the other task has that id as well.
async fn disown(
    request: &Request<'_>,
    sent: &AgentResponse<'_>,
    task: &Ownership,
    other: &Summary,
) -> Refusal {
    warn(request, sent.agent, &sent.replica);
    close_if_home(request, sent, task).await;
    let shared = task.context.as_deref().filter(|&id| other.context.as_deref() == Some(id));
    let contexts = request.ownerships(IdKind::Context, shared).await.unwrap_or_default();
    let is_stale = |held: &&Ownership| held.place == task.place && held.updated <= task.updated;
    let stale: Vec<_> = contexts.iter().filter(is_stale).map(closed).collect();
    settle::warn_if_lost(request.node.ledger.store().record_owners(&stale).await);
    Refusal::task_not_found()
}

/// A stand-in may only be behind with a shared task store.
async fn close_if_home(request: &Request<'_>, sent: &AgentResponse<'_>, task: &Ownership) {
    if task.place.replica.as_ref() == Some(&sent.replica.url) {
        sent.replica.mark_disturbed();
        settle::warn_if_lost(request.node.ledger.store().record_owners(&[closed(task)]).await);
    }
}

fn closed(ownership: &Ownership) -> Ownership {
    Ownership { is_closed: true, updated: clock::unix_millis(), ..ownership.clone() }
}

pub fn warn(request: &Request<'_>, agent: &Agent, replica: &Replica) {
    request.node.telemetry.task_id_reused(&agent.name);
    if replica.is_warning_due() {
        tracing::warn!(
            agent = %agent.name,
            replica = %replica.url,
            "the agent reuses task ids, so some tasks cannot be reached: have it make random ids, such as UUIDs"
        );
    }
}
