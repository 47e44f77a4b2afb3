//! Finds where a call goes. Someone else's task looks missing.

use std::sync::Arc;

use smallvec::smallvec;

use super::key::message_key;
use crate::{
    decide::{
        Routes,
        route::{self, Agents, Choice, How, Names},
    },
    directory::Agent,
    ledger::{Held, Holding, MessageKey},
    proxy::job::Job,
    refusal::{Reason, Refusal},
};

pub struct Route<'a> {
    /// The best first. Never empty.
    pub agents: Agents<'a>,
    pub skill: Option<Arc<str>>,
    pub how: How,
    /// Absent for a call that is not deduplicated.
    pub key: Option<MessageKey>,
    pub task: Option<Box<Holding>>,
    /// The caller's own holdings of the call's context.
    pub contexts: Vec<Holding>,
    /// Everyone's holdings of the call's context, and of a task that it may create.
    pub found: Vec<Holding>,
    /// The tasks at the agent that the message refers to.
    pub references: Vec<Holding>,
    /// A replica that is better than the others, though not the only one that will do.
    pub preferred: Option<Arc<str>>,
    /// The task is from before the gateway, and any replica may have it.
    pub is_search: bool,
}

impl<'a> Route<'a> {
    pub fn new(Choice { agents, skill, how }: Choice<'a>) -> Self {
        Self {
            agents,
            skill,
            how,
            key: None,
            task: None,
            contexts: Vec::new(),
            found: Vec::new(),
            references: Vec::new(),
            preferred: None,
            is_search: false,
        }
    }

    pub fn to_task(task: Holding, agent: &'a Arc<Agent>) -> Self {
        let choice = Choice { agents: smallvec![agent], skill: task.place.skill.clone(), how: How::Task };
        Self { task: Some(Box::new(task)), ..Self::new(choice) }
    }

    pub fn agent(&self) -> &'a Arc<Agent> {
        self.agents[0]
    }

    pub fn context(&self) -> Option<&Holding> {
        self.contexts.iter().find(|held| held.place.agent == self.agent().name)
    }
}

pub async fn find<'a>(job: &Job<'a>) -> Result<Route<'a>, Refusal> {
    let directory = &job.exchange.snapshot.directory;
    let names = route::names(job.scope, job.call, directory)?;
    let key = message_key(job, names)?;
    let tasks = job.holdings(Held::Task, job.call.task.as_deref()).await?;
    let mut found = job.holdings(Held::Context, job.call.context.as_deref()).await?;
    let is_visible = |held: &&Holding| {
        !held.is_closed && directory.agent(&held.place.agent).is_some_and(|agent| job.may_see(held, agent))
    };
    let contexts: Vec<_> = found.iter().filter(is_visible).cloned().collect();
    [&tasks, &found].into_iter().for_each(|holdings| directory.warn_of_strays(holdings));

    let mut chosen = choose(job, names, &tasks, &contexts);
    if !chosen.as_ref().is_ok_and(|route| route.agent().was_tried()) && !directory.is_ready() {
        Box::pin(directory.until_ready()).await;
        chosen = choose(job, names, &tasks, &contexts);
    }
    let route = match (chosen, key) {
        (Err(refusal), Some(key)) => Box::pin(as_before(job, names, key)).await?.ok_or(refusal)?,
        (chosen, _) => chosen?,
    };
    if job.call.may_create_task() {
        found.extend(tasks);
    }
    Ok(Route { key, contexts, found, ..route })
}

fn choose<'a>(
    job: &Job<'a>,
    names: Names<'a>,
    tasks: &[Holding],
    contexts: &[Holding],
) -> Result<Route<'a>, Refusal> {
    let (snapshot, call) = (job.exchange.snapshot, job.call);
    if let Some((task, agent)) = own_task(job, names, tasks)? {
        // A retry of a message still gets its answer. A new one is refused before it is sent.
        if task.is_closed && !call.operation.is_message() {
            return Err(Refusal::task_not_found());
        }
        let choice = Routes::follow_task(names, task, agent)?;
        return Ok(Route { task: Some(Box::new(task.clone())), ..Route::new(choice) });
    }
    let directory = &snapshot.directory;
    let chosen =
        snapshot.routes.choose(names, call, &job.caller.name, contexts, directory, &directory.catalog());
    if call.task.is_none() || call.may_create_task() {
        return chosen.map(Route::new);
    }
    let mut choice = chosen.map_err(|_| Refusal::task_not_found())?;
    choice.agents.retain(|agent| lets_unknown_through(job, agent, tasks));
    match choice.agents.is_empty() {
        true => Err(Refusal::task_not_found()),
        false => Ok(Route { is_search: true, ..Route::new(choice) }),
    }
}

fn own_task<'a, 't>(
    job: &Job<'a>,
    names: Names<'a>,
    tasks: &'t [Holding],
) -> Result<Option<(&'t Holding, &'a Arc<Agent>)>, Refusal> {
    let directory = &job.exchange.snapshot.directory;
    let placed = tasks.iter().filter_map(|task| Some((task, directory.agent(&task.place.agent)?)));
    let mut visible: Vec<_> = placed
        .filter(|(task, agent)| {
            // Anyone can reserve an id. It gives no claim on a task that a newer agent had already.
            let is_real =
                task.place.replica.is_some() || job.call.may_create_task() || agent.speaks_only_01();
            is_real && job.may_see(task, agent) && names.agent.is_none_or(|named| named.name == agent.name)
        })
        .collect();
    let is_own = |task: &Holding| task.place.owner == job.caller.name;
    let has_skill = |task: &Holding| names.skill.is_some() && task.place.skill.as_deref() == names.skill;
    let has_context =
        |task: &Holding| task.context.is_some() && task.context.as_deref() == job.call.context.as_deref();
    for is_better in [&is_own as &dyn Fn(&Holding) -> bool, &has_skill, &has_context] {
        if visible.iter().any(|(task, _)| is_better(task)) {
            visible.retain(|(task, _)| is_better(task));
        }
    }
    if visible.iter().any(|(_, agent)| agent.name != visible[0].1.name) {
        return Err(
            Reason::AmbiguousTask.because("several agents have a task with this id: call /a2a/{agent}")
        );
    }
    if visible.iter().filter(|(task, _)| task.place.replica.is_some()).count() > 1 {
        let cause = "several replicas of the agent have given this id to a task, and the call could mean any";
        return Err(Reason::AmbiguousTask.because(cause));
    }
    Ok(visible.into_iter().max_by_key(|(task, _)| task.place.replica.is_some()))
}

pub(super) fn lets_unknown_through(job: &Job<'_>, agent: &Agent, holdings: &[Holding]) -> bool {
    let is_unknown = !holdings.iter().any(|held| job.exchange.snapshot.directory.may_have(agent, held));
    !agent.settings.tasks.private || (agent.settings.tasks.allow_unknown && is_unknown)
}

/// A retry must find its first attempt even when no card has the skill any more.
async fn as_before<'a>(
    job: &Job<'a>,
    names: Names<'a>,
    key: MessageKey,
) -> Result<Option<Route<'a>>, Refusal> {
    if job.call.task.is_some() {
        return Ok(None);
    }
    let record = job.exchange.node.ledger.store().record(key).await?;
    let agent = record.and_then(|record| job.exchange.snapshot.directory.recorded(&record.agent));
    Ok(agent.map(|agent| {
        Route::new(Choice { agents: smallvec![agent], skill: names.skill.map(Into::into), how: How::Retry })
    }))
}
