//! Records whose each task and context is, before the client can see its id.

use std::{sync::Arc, time::Duration};

use super::{Request, aliases, reuse, route::Route, sessions};
use crate::{
    base::{
        clock,
        refusal::{Reason, Refusal},
    },
    ledger::{IdKind, Ownership, Ownerships, Place},
    outbound::{AgentResponse, Outcome},
    telemetry::{Report, TaskChange},
    wire::{
        Operation, TaskState,
        answer::Summary,
        call::{self, ContextId, TaskId},
        history,
    },
};

/// Makes sure that each id in the call means at the agent what it means in the ledger.
pub async fn secure<'a>(request: &Request<'a>, route: &mut Route<'a>) -> Result<(), Refusal> {
    let agent = route.agent();
    for task in route.task.as_deref().into_iter().chain(&route.references) {
        if task.is_closed {
            return Err(Refusal::task_not_found());
        }
        // The answer to `GetTask` is its own evidence.
        if request.call.operation != Operation::GetTask && reuse::applies(request, agent, &task.id) {
            reuse::confirm(request, agent, task).await?;
        }
    }
    reserve(request, route).await
}

/// Takes for the caller the ids that it chose itself, unless they are someone else's.
async fn reserve(request: &Request<'_>, route: &mut Route<'_>) -> Result<(), Refusal> {
    let (call, agent) = (request.call, route.agent());
    let (store, directory) = (request.node.ledger.store(), &request.snapshot.directory);
    let place = Arc::new(Place {
        owner: request.caller.name.clone(),
        agent: agent.name.clone(),
        replica: None,
        skill: route.skill.clone(),
    });
    let is_visible = |held: &Ownership| request.may_see(held, agent) && !held.is_closed;
    // The store knows the agent by one name, and the agent may have had the id under another.
    let is_taken = |kind: IdKind| {
        let mut here = route.found.iter().filter(|held| held.kind == kind && directory.may_have(agent, held));
        here.clone().next().is_some() && !here.any(is_visible)
    };

    // A conversation goes on elsewhere once its replica has left, and there its id may be another caller's.
    let has_left =
        |held: &Ownership| held.place.replica.as_deref().is_some_and(|url| !agent.replicas.is_current(url));
    let is_strangers = |held: &Ownership| {
        held.kind == IdKind::Context
            && held.place.agent == agent.name
            && !request.may_see(held, agent)
            && !has_left(held)
    };
    if route.context().is_some_and(has_left) && route.found.iter().any(is_strangers) {
        return Err(forbidden());
    }
    let of_task = route.task.as_ref().and_then(|task| task.context.as_deref());
    if let Some(ContextId(id)) =
        call.context.as_ref().filter(|id| Some(&***id) != of_task && route.context().is_none())
    {
        if is_taken(IdKind::Context) {
            return Err(forbidden());
        }
        let held = store.reserve(&Ownership::new(IdKind::Context, id, &place, clock::since_epoch())).await?;
        route.contexts.push(held.into_iter().find(is_visible).ok_or_else(forbidden)?);
    }
    if let Some(TaskId(id)) = call.task.as_ref().filter(|_| call.may_create_task() && route.task.is_none()) {
        if is_taken(IdKind::Task) {
            return Err(Refusal::task_not_found());
        }
        let held = store.reserve(&Ownership::new(IdKind::Task, id, &place, clock::since_epoch())).await?;
        route.task = Some(Box::new(held.into_iter().find(is_visible).ok_or_else(Refusal::task_not_found)?));
    }
    Ok(())
}

fn forbidden() -> Refusal {
    Reason::ContextForbidden.because("this context is another caller's: leave the id out")
}

/// Follows the answers to one call, and says what the ledger must learn from each.
pub struct Recorder<'a> {
    request: &'a Request<'a>,
    place: Arc<Place>,
    task: Option<Ownership>,
    context: Option<Arc<str>>,
    mcp_session: Option<Arc<str>>,
    /// The first answer counts as a use, even if nothing has changed.
    is_first: bool,
    /// Whoever first reads a task from before the gateway must not become its owner.
    records: bool,
}

impl<'a> Recorder<'a> {
    pub fn new(request: &'a Request<'a>, route: &Route<'_>, sent: &AgentResponse<'_>) -> Self {
        let replica = Some(sent.replica.url.clone());
        // A reserved id becomes a task only when the agent answers with it.
        let mut task = route.task.as_deref().filter(|task| task.place.replica.is_some()).cloned();
        if let Some(task) = task.as_mut().filter(|task| task.place.replica != replica) {
            // Of a shared task's ownerships, the latest counts.
            (Arc::make_mut(&mut task.place).replica, task.updated) = (replica.clone(), task.updated + 1);
        }
        let place = Arc::new(Place {
            owner: request.caller.name.clone(),
            agent: sent.agent.name.clone(),
            replica,
            skill: route.skill.clone(),
        });
        let context = task
            .as_ref()
            .and_then(|task| task.context.clone())
            .or_else(|| Some(request.call.context.clone()?.0));
        let mcp_session = sessions::mcp_answered(request, route, sent);
        Self { request, place, task, context, mcp_session, is_first: true, records: !route.is_search }
    }

    pub fn is_finished(&self) -> bool {
        self.task.as_ref().is_some_and(|task| task.state.is_finished())
    }

    /// Refuses an answer that is about another task than the one that was asked for.
    pub async fn see(
        &mut self,
        sent: &AgentResponse<'_>,
        answer: &[u8],
        summary: &Summary,
        outcome: Outcome,
        report: &mut Report,
    ) -> Result<Ownerships, Refusal> {
        let (request, is_message) = (self.request, sent.operation.is_message());
        let may_recur = |task: &Ownership| reuse::applies(request, sent.agent, &task.id);
        if let Some(task) = self.task.as_mut().filter(|task| self.is_first && may_recur(task)) {
            if !is_message {
                Box::pin(reuse::check(request, sent, task, (answer, summary), !request.call.limits_history))
                    .await?;
            } else if summary.error.is_none() {
                task.messages[1] = history::tag_of(request.call);
            }
        }
        if is_message && self.is_first {
            sent.warn_if_retried(answer, summary);
        }
        // A message that fails may have left a task behind.
        let has_failed = outcome == Outcome::Answered && (summary.error.is_some() || sent.head.status >= 400);
        if outcome == Outcome::Unknown || (has_failed && is_message && self.task.is_none()) {
            sent.replica.mark_disturbed();
        }
        if self.task.is_some() && sent.denies_task(answer, summary) {
            sent.replica.warn_if_several(sent.agent);
        }
        self.records &= outcome == Outcome::Answered;
        let (known, had_context) = (self.task.as_ref().map(|task| task.id.clone()), self.context.is_some());
        let mut ownerships = self.note(summary, report);
        if let Some(task) =
            self.task.as_mut().filter(|task| known.as_ref() != Some(&task.id) && may_recur(task))
        {
            Box::pin(reuse::welcome(request, sent, task, answer)).await;
            ownerships.iter_mut().take(1).for_each(|held| held.messages = task.messages);
        }
        if let Some(context) =
            self.context.as_deref().filter(|id| is_message && !had_context && call::may_recur(id))
        {
            ownerships
                .extend(Box::pin(reuse::former_holders(request, sent, context, self.task.is_some())).await);
        }
        if let Some(name) = self.mcp_session.take().filter(|_| self.records) {
            let session = Ownership::new(IdKind::Context, &name, &self.place, clock::since_epoch());
            ownerships.push(Ownership { state: TaskState::Completed, ..session });
        }
        if let Some(session) = &sent.session {
            ownerships.extend(sessions::records(request, sent.agent, session, &ownerships));
        }
        Ok(ownerships)
    }

    /// The task, if there is one, comes first.
    fn note(&mut self, summary: &Summary, report: &mut Report) -> Ownerships {
        report.agent_error = summary.error.or(report.agent_error);
        report.state = summary.state.or(report.state);
        if summary.task.is_some() && report.task != summary.task {
            report.task.clone_from(&summary.task);
        }
        if summary.context.is_some() && report.context != summary.context {
            report.context.clone_from(&summary.context);
        }
        let now = clock::since_epoch();
        if !self.records || !(self.learn(summary, now) | std::mem::take(&mut self.is_first)) {
            return Ownerships::new();
        }
        let place = self.task.as_ref().map_or(&self.place, |task| &task.place);
        // A context with nothing under way is as cheap to forget as a finished task.
        let state = self.task.as_ref().map_or(TaskState::Completed, |task| task.state);
        let context = self
            .context
            .as_ref()
            .map(|id| Ownership { state, ..Ownership::new(IdKind::Context, id, place, now) });
        let mut ownerships = Ownerships::new();
        let alias = self.task.as_ref().and_then(|task| aliases::record(self.request, task));
        [self.task.clone(), context, alias]
            .into_iter()
            .flatten()
            .for_each(|ownership| ownerships.push(ownership));
        ownerships
    }

    /// Returns whether anything was news.
    fn learn(&mut self, summary: &Summary, now: Duration) -> bool {
        let mut is_news = false;
        if let Some(TaskId(id)) =
            summary.task.as_ref().filter(|id| self.task.as_ref().is_none_or(|task| task.id != id.0))
        {
            // Only a message makes a task.
            if !self.request.call.operation.is_message() {
                return false;
            }
            (self.task, is_news) = (Some(Ownership::new(IdKind::Task, id, &self.place, now)), true);
        }
        if let Some(ContextId(id)) =
            summary.context.as_ref().filter(|id| self.context.as_ref() != Some(&id.0))
        {
            (self.context, is_news) = (Some(id.clone()), true);
        }
        let Some(task) = &mut self.task else { return is_news };
        if self.context.is_none() && call::is_own_id(&task.id) {
            self.context = Some(task.id.clone());
        }
        if is_news || task.context.is_none() {
            task.context.clone_from(&self.context);
        }
        let Some(state) = summary.state.filter(|&state| state != task.state) else { return is_news };
        (task.state, task.updated) = (state, time_of_change(task, summary, now));
        report_change(self.request, task, now);
        true
    }
}

/// Unix milliseconds: the agent's own time for a status that the gateway hears of late, as far as that is credible.
pub fn time_of_change(task: &Ownership, summary: &Summary, now: Duration) -> u64 {
    let now = now.as_millis() as u64;
    summary.status_time.map_or(now, |stated| stated.max(task.updated + 1).min(now))
}

pub fn report_change(request: &Request<'_>, task: &Ownership, now: Duration) {
    // A task that this call made is as old as the call. Otherwise its start is known to the second.
    let age = match request.call.task.is_none() && request.call.operation.is_message() {
        true => request.source.started.elapsed(),
        false => now.saturating_sub(Duration::from_secs(task.created.into())),
    };
    request.node.telemetry.task_changed(&TaskChange {
        trace: &request.trace,
        caller: &task.place.owner,
        agent: &task.place.agent,
        skill: task.place.skill.as_deref(),
        task: &task.id,
        context: task.context.as_deref(),
        state: task.state,
        age,
    });
}
