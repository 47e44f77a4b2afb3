//! Finds where a call goes. Someone else's task looks missing.

use std::sync::Arc;

use smallvec::smallvec;

use super::{Request, key::message_key, session_names};
use crate::{
    base::refusal::{Reason, Refusal},
    decide::{
        Routes,
        route::{self, Agents, Choice, How, Names},
    },
    directory::Agent,
    ledger::{IdKind, MessageKey, Ownership},
};

pub struct Route<'a> {
    /// The best first. Never empty.
    pub agents: Agents<'a>,
    pub skill: Option<Arc<str>>,
    pub how: How,
    /// Absent for a call that is not deduplicated.
    pub key: Option<MessageKey>,
    pub task: Option<Box<Ownership>>,
    /// The caller's own ownerships of the call's context.
    pub contexts: Vec<Ownership>,
    /// Everyone's ownerships of the call's context, and of a task that it may create.
    pub found: Vec<Ownership>,
    /// The tasks at the agent that the message refers to.
    pub references: Vec<Ownership>,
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

    pub fn to_task(task: Ownership, agent: &'a Arc<Agent>) -> Self {
        let choice = Choice { agents: smallvec![agent], skill: task.place.skill.clone(), how: How::Task };
        Self { task: Some(Box::new(task)), ..Self::new(choice) }
    }

    pub fn agent(&self) -> &'a Arc<Agent> {
        self.agents[0]
    }

    /// The ownership that says which replica the call belongs on.
    pub fn home(&self) -> Option<&Ownership> {
        self.task.as_deref().filter(|task| task.place.replica.is_some()).or_else(|| self.context())
    }

    pub fn context(&self) -> Option<&Ownership> {
        self.contexts.iter().find(|held| held.place.agent == self.agent().name)
    }
}

pub async fn find<'a>(request: &Request<'a>) -> Result<Route<'a>, Refusal> {
    let directory = &request.snapshot.directory;
    let names = route::names(request.scope, request.call, directory)?;
    let key = message_key(request, names)?;
    let tasks = request.ownerships(IdKind::Task, request.call.task.as_deref()).await?;
    let mcp_session = session_names::mcp_name(request)?;
    let context = mcp_session.as_deref().or(request.call.context.as_deref());
    let mut found = request.ownerships(IdKind::Context, context).await?;
    let is_visible = |held: &&Ownership| {
        !held.is_closed
            && directory.agent(&held.place.agent).is_some_and(|agent| request.may_see(held, agent))
    };
    let contexts: Vec<_> = found.iter().filter(is_visible).cloned().collect();
    [&tasks, &found].into_iter().for_each(|ownerships| directory.warn_of_strays(ownerships));

    let mut chosen = choose(request, names, &tasks, &contexts);
    if !chosen.as_ref().is_ok_and(|route| route.agent().was_tried()) && !directory.is_ready() {
        Box::pin(directory.until_ready()).await;
        chosen = choose(request, names, &tasks, &contexts);
    }
    let is_open = |route: &Route<'_>| lets_unknown_through(request, route.agent(), &found);
    if mcp_session.is_some() && contexts.is_empty() && !chosen.as_ref().is_ok_and(is_open) {
        return Err(session_names::unknown_mcp());
    }
    let route = match (chosen, key) {
        (Err(refusal), Some(key)) => Box::pin(as_before(request, names, key)).await?.ok_or(refusal)?,
        (chosen, _) => chosen?,
    };
    if request.call.may_create_task() {
        found.extend(tasks);
    }
    let route = Route { key, contexts, found, ..route };
    if route.agent().discovers() {
        Box::pin(route.agent().find_replicas(route.home())).await;
    }
    Ok(route)
}

fn choose<'a>(
    request: &Request<'a>,
    names: Names<'a>,
    tasks: &[Ownership],
    contexts: &[Ownership],
) -> Result<Route<'a>, Refusal> {
    let (snapshot, call) = (request.snapshot, request.call);
    if let Some((task, agent)) = own_task(request, names, tasks)? {
        // A retry of a message still gets its answer. A new one is refused before it is sent.
        if task.is_closed && !call.operation.is_message() {
            return Err(Refusal::task_not_found());
        }
        let choice = Routes::follow_task(names, task, agent)?;
        return Ok(Route { task: Some(Box::new(task.clone())), ..Route::new(choice) });
    }
    let directory = &snapshot.directory;
    let chosen =
        snapshot.routes.choose(names, call, &request.caller.name, contexts, directory, &directory.catalog());
    if call.task.is_none() || call.may_create_task() {
        return chosen.map(Route::new);
    }
    let mut choice = chosen.map_err(|_| Refusal::task_not_found())?;
    choice.agents.retain(|agent| lets_unknown_through(request, agent, tasks));
    match choice.agents.is_empty() {
        true => Err(Refusal::task_not_found()),
        false => Ok(Route { is_search: true, ..Route::new(choice) }),
    }
}

fn own_task<'a, 't>(
    request: &Request<'a>,
    names: Names<'a>,
    tasks: &'t [Ownership],
) -> Result<Option<(&'t Ownership, &'a Arc<Agent>)>, Refusal> {
    let directory = &request.snapshot.directory;
    let placed = tasks.iter().filter_map(|task| Some((task, directory.agent(&task.place.agent)?)));
    let mut visible: Vec<_> = placed
        .filter(|(task, agent)| {
            // Anyone can reserve an id. It gives no claim on a task that a newer agent had already.
            let is_real =
                task.place.replica.is_some() || request.call.may_create_task() || agent.speaks_only_01();
            is_real
                && request.may_see(task, agent)
                && names.agent.is_none_or(|named| named.name == agent.name)
        })
        .collect();
    let is_own = |task: &Ownership| task.place.owner == request.caller.name;
    let has_skill = |task: &Ownership| names.skill.is_some() && task.place.skill.as_deref() == names.skill;
    let has_context = |task: &Ownership| {
        task.context.is_some() && task.context.as_deref() == request.call.context.as_deref()
    };
    for is_better in [&is_own as &dyn Fn(&Ownership) -> bool, &has_skill, &has_context] {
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

pub(super) fn lets_unknown_through(request: &Request<'_>, agent: &Agent, ownerships: &[Ownership]) -> bool {
    let is_unknown = !ownerships.iter().any(|held| request.snapshot.directory.may_have(agent, held));
    !agent.settings.tasks.private || (agent.settings.tasks.allow_unknown && is_unknown)
}

/// A retry must find its first attempt even when no card has the skill any more.
async fn as_before<'a>(
    request: &Request<'a>,
    names: Names<'a>,
    key: MessageKey,
) -> Result<Option<Route<'a>>, Refusal> {
    if request.call.task.is_some() {
        return Ok(None);
    }
    let record = request.node.ledger.store().record(key).await?;
    let agent = record.and_then(|record| request.snapshot.directory.recorded(&record.agent));
    Ok(agent.map(|agent| {
        Route::new(Choice { agents: smallvec![agent], skill: names.skill.map(Into::into), how: How::Retry })
    }))
}
