//! Records whose each task and context is, before the client can see its id.

use std::{sync::Arc, time::Duration};

use smallvec::SmallVec;

use super::{forward::Sent, outcome::Outcome, reuse, route::Route};
use crate::{
    clock,
    ledger::{Held, Holding, Place},
    proxy::job::Job,
    refusal::{Reason, Refusal},
    telemetry::{Report, TaskChange},
    wire::{
        Operation, TaskState,
        answer::Sighting,
        call::{self, ContextId, TaskId},
        history,
    },
};

pub type Holdings = SmallVec<[Holding; 2]>;

/// Makes sure that each id in the call means at the agent what it means in the ledger.
pub async fn secure<'a>(job: &Job<'a>, route: &mut Route<'a>) -> Result<(), Refusal> {
    let agent = route.agent();
    for task in route.task.as_deref().into_iter().chain(&route.references) {
        if task.is_closed {
            return Err(Refusal::task_not_found());
        }
        // The answer to `GetTask` is its own evidence.
        if job.call.operation != Operation::GetTask && reuse::applies(job, agent, &task.id) {
            reuse::confirm(job, agent, task).await?;
        }
    }
    reserve(job, route).await
}

/// Takes for the caller the ids that it chose itself, unless they are someone else's.
async fn reserve(job: &Job<'_>, route: &mut Route<'_>) -> Result<(), Refusal> {
    let (call, agent) = (job.call, route.agent());
    let (store, directory) = (job.exchange.node.ledger.store(), &job.exchange.snapshot.directory);
    let place = Arc::new(Place {
        owner: job.caller.name.clone(),
        agent: agent.name.clone(),
        replica: None,
        skill: route.skill.clone(),
    });
    let is_visible = |held: &Holding| job.may_see(held, agent) && !held.is_closed;
    // The store knows the agent by one name, and the agent may have had the id under another.
    let is_taken = |kind: Held| {
        let mut here = route.found.iter().filter(|held| held.kind == kind && directory.may_have(agent, held));
        here.clone().next().is_some() && !here.any(is_visible)
    };

    // A conversation goes on elsewhere once its replica has left, and there its id may be another caller's.
    let has_left =
        |held: &Holding| held.place.replica.as_deref().is_some_and(|url| agent.replica(url).is_none());
    let is_strangers = |held: &Holding| {
        held.kind == Held::Context
            && held.place.agent == agent.name
            && !job.may_see(held, agent)
            && !has_left(held)
    };
    if route.context().is_some_and(has_left) && route.found.iter().any(is_strangers) {
        return Err(forbidden());
    }
    let of_task = route.task.as_ref().and_then(|task| task.context.as_deref());
    if let Some(ContextId(id)) =
        call.context.as_ref().filter(|id| Some(&***id) != of_task && route.context().is_none())
    {
        if is_taken(Held::Context) {
            return Err(forbidden());
        }
        let held = store.reserve(&new_holding(Held::Context, id, &place, clock::since_epoch())).await?;
        route.contexts.push(held.into_iter().find(is_visible).ok_or_else(forbidden)?);
    }
    if let Some(TaskId(id)) = call.task.as_ref().filter(|_| call.may_create_task() && route.task.is_none()) {
        if is_taken(Held::Task) {
            return Err(Refusal::task_not_found());
        }
        let held = store.reserve(&new_holding(Held::Task, id, &place, clock::since_epoch())).await?;
        route.task = Some(Box::new(held.into_iter().find(is_visible).ok_or_else(Refusal::task_not_found)?));
    }
    Ok(())
}

fn forbidden() -> Refusal {
    Reason::ContextForbidden.because("this context is another caller's: leave the id out")
}

/// Follows the answers to one call, and says what the ledger must learn from each.
pub struct Witness<'a> {
    job: &'a Job<'a>,
    place: Arc<Place>,
    task: Option<Holding>,
    context: Option<Arc<str>>,
    /// The first answer counts as a use, even if nothing has changed.
    is_first: bool,
    /// Whoever first reads a task from before the gateway must not become its owner.
    records: bool,
}

impl<'a> Witness<'a> {
    pub fn new(job: &'a Job<'a>, route: &Route<'_>, sent: &Sent<'_>) -> Self {
        let replica = Some(sent.replica.url.clone());
        // A reserved id becomes a task only when the agent answers with it.
        let mut task = route.task.as_deref().filter(|task| task.place.replica.is_some()).cloned();
        if let Some(task) = task.as_mut().filter(|task| task.place.replica != replica) {
            // Of a shared task's holdings, the latest counts.
            (Arc::make_mut(&mut task.place).replica, task.updated) = (replica.clone(), task.updated + 1);
        }
        let place = Arc::new(Place {
            owner: job.caller.name.clone(),
            agent: sent.agent.name.clone(),
            replica,
            skill: route.skill.clone(),
        });
        let context =
            task.as_ref().and_then(|task| task.context.clone()).or_else(|| Some(job.call.context.clone()?.0));
        Self { job, place, task, context, is_first: true, records: !route.is_search }
    }

    /// Refuses an answer that is about another task than the one that was asked for.
    pub async fn see(
        &mut self,
        sent: &Sent<'_>,
        answer: &[u8],
        sighting: &Sighting,
        outcome: Outcome,
        report: &mut Report,
    ) -> Result<Holdings, Refusal> {
        let (job, is_message) = (self.job, sent.operation.is_message());
        let may_recur = |task: &Holding| reuse::applies(job, sent.agent, &task.id);
        if let Some(task) = self.task.as_mut().filter(|task| self.is_first && may_recur(task)) {
            if !is_message {
                Box::pin(reuse::check(job, sent, task, (answer, sighting), !job.call.limits_history)).await?;
            } else if sighting.error.is_none() {
                task.messages[1] = history::tag_of(job.call);
            }
        }
        if is_message && self.is_first {
            sent.warn_if_retried(answer, sighting);
        }
        // A message that fails may have left a task behind.
        let has_failed =
            outcome == Outcome::Answered && (sighting.error.is_some() || sent.head.status >= 400);
        if outcome == Outcome::Unknown || (has_failed && is_message && self.task.is_none()) {
            sent.replica.mark_disturbed();
        }
        self.records &= outcome == Outcome::Answered;
        let (known, had_context) = (self.task.as_ref().map(|task| task.id.clone()), self.context.is_some());
        let mut holdings = self.note(sighting, report);
        if let Some(task) =
            self.task.as_mut().filter(|task| known.as_ref() != Some(&task.id) && may_recur(task))
        {
            Box::pin(reuse::welcome(job, sent, task, answer)).await;
            holdings.iter_mut().take(1).for_each(|held| held.messages = task.messages);
        }
        if let Some(context) =
            self.context.as_deref().filter(|id| is_message && !had_context && call::may_recur(id))
        {
            holdings.extend(Box::pin(reuse::former_holders(job, sent, context, self.task.is_some())).await);
        }
        Ok(holdings)
    }

    /// The task, if there is one, comes first.
    fn note(&mut self, sighting: &Sighting, report: &mut Report) -> Holdings {
        report.agent_error = sighting.error.or(report.agent_error);
        report.state = sighting.state.or(report.state);
        if sighting.task.is_some() && report.task != sighting.task {
            report.task.clone_from(&sighting.task);
        }
        if sighting.context.is_some() && report.context != sighting.context {
            report.context.clone_from(&sighting.context);
        }
        let now = clock::since_epoch();
        if !self.records || !(self.learn(sighting, now) | std::mem::take(&mut self.is_first)) {
            return Holdings::new();
        }
        let place = self.task.as_ref().map_or(&self.place, |task| &task.place);
        // A context with nothing under way is as cheap to forget as a finished task.
        let state = self.task.as_ref().map_or(TaskState::Completed, |task| task.state);
        let context =
            self.context.as_ref().map(|id| Holding { state, ..new_holding(Held::Context, id, place, now) });
        let mut holdings = Holdings::new();
        [self.task.clone(), context].into_iter().flatten().for_each(|holding| holdings.push(holding));
        holdings
    }

    /// Returns whether anything was news.
    fn learn(&mut self, sighting: &Sighting, now: Duration) -> bool {
        let mut is_news = false;
        if let Some(TaskId(id)) =
            sighting.task.as_ref().filter(|id| self.task.as_ref().is_none_or(|task| task.id != id.0))
        {
            // Only a message makes a task.
            if !self.job.call.operation.is_message() {
                return false;
            }
            (self.task, is_news) = (Some(new_holding(Held::Task, id, &self.place, now)), true);
        }
        if let Some(ContextId(id)) =
            sighting.context.as_ref().filter(|id| self.context.as_ref() != Some(&id.0))
        {
            (self.context, is_news) = (Some(id.clone()), true);
        }
        let Some(task) = &mut self.task else { return is_news };
        if is_news || task.context.is_none() {
            task.context.clone_from(&self.context);
        }
        let Some(state) = sighting.state.filter(|&state| state != task.state) else { return is_news };
        (task.state, task.updated) = (state, now.as_millis() as u64);
        report_change(self.job, task, now);
        true
    }
}

pub fn report_change(job: &Job<'_>, task: &Holding, now: Duration) {
    // A task that this call made is as old as the call. Otherwise its start is known to the second.
    let age = match job.call.task.is_none() && job.call.operation.is_message() {
        true => job.exchange.started.elapsed(),
        false => now.saturating_sub(Duration::from_secs(task.created.into())),
    };
    job.exchange.node.telemetry.task_changed(&TaskChange {
        trace: &job.trace,
        caller: &task.place.owner,
        agent: &task.place.agent,
        skill: task.place.skill.as_deref(),
        task: &task.id,
        context: task.context.as_deref(),
        state: task.state,
        age,
    });
}

/// The work is done, so the client still gets its answer. A task with no owner is closed to all.
pub fn warn_if_lost(recorded: Result<(), Refusal>) {
    if let Err(refusal) = recorded {
        tracing::warn!(%refusal, "an answer or a task's owner could not be recorded");
    }
}

fn new_holding(kind: Held, id: &Arc<str>, place: &Arc<Place>, now: Duration) -> Holding {
    Holding {
        kind,
        id: id.clone(),
        place: place.clone(),
        context: None,
        state: TaskState::Unknown,
        created: u32::try_from(now.as_secs()).unwrap_or(u32::MAX),
        updated: now.as_millis() as u64,
        is_closed: false,
        messages: [0; 2],
    }
}
