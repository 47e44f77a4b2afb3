//! Finds where a call goes and checks that it may. Someone else's task looks missing.

use std::sync::{Arc, OnceLock};

use smallvec::smallvec;

use crate::{
    decide::{
        Facts, Request, Routes, Verdict,
        route::{self, Agents, Choice, Names},
    },
    directory::Agent,
    ledger::{Held, Holding, MessageKey},
    proxy::exchange::{Carrier, Job},
    refusal::{Reason, Refusal},
    snapshot::Snapshot,
    telemetry::Report,
    wire::{Call, Dialect, Operation, decode},
};

pub struct Route<'a> {
    /// The best first. Never empty.
    pub agents: Agents<'a>,
    pub skill: Option<Arc<str>>,
    pub how: &'static str,
    /// Absent for a call that is not deduplicated.
    pub key: Option<MessageKey>,
    pub task: Option<Box<Holding>>,
    /// The caller's own holdings of the call's context.
    pub contexts: Vec<Holding>,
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
            preferred: None,
            is_search: false,
        }
    }

    pub fn to_task(task: Holding, agent: &'a Arc<Agent>) -> Self {
        let choice = Choice { agents: smallvec![agent], skill: task.place.skill.clone(), how: "task" };
        Self { task: Some(Box::new(task)), ..Self::new(choice) }
    }

    pub fn agent(&self) -> &'a Arc<Agent> {
        self.agents[0]
    }

    pub fn context(&self) -> Option<&Holding> {
        self.contexts.iter().find(|held| held.place.agent == self.agent().name)
    }
}

impl<'a> Job<'a> {
    pub fn request(&self) -> Request<'a> {
        let exchange = self.exchange;
        Request {
            call: self.call,
            caller: self.caller,
            certificate: exchange.peer.certificate.as_ref(),
            address: exchange.address,
            limits: &exchange.snapshot.policy.limits,
            payloads: OnceLock::new(),
        }
    }

    /// Counts a streaming call against its caller until the value is dropped.
    pub fn count_stream(&self) -> Result<Option<impl Send + Sync + use<'a>>, Refusal> {
        let most = self.exchange.snapshot.policy.limits.streams_per_caller;
        let is_stream = self.call.operation.is_stream();
        is_stream.then(|| self.exchange.node.open_stream(&self.caller.name, most)).transpose()
    }

    pub fn may_see(&self, holding: &Holding, agent: &Agent) -> bool {
        holding.place.owner == self.caller.name || !agent.settings.tasks.private
    }

    pub async fn holdings(&self, kind: Held, id: Option<&str>) -> Result<Vec<Holding>, Refusal> {
        match id {
            Some(id) => self.exchange.node.ledger.store().holdings(kind, id).await,
            None => Ok(Vec::new()),
        }
    }
}

pub async fn find<'a>(job: &Job<'a>) -> Result<Route<'a>, Refusal> {
    let directory = &job.exchange.snapshot.directory;
    let names = route::names(job.scope, job.call, directory)?;
    let key = message_key(job, names)?;
    let tasks = job.holdings(Held::Task, job.call.task.as_deref()).await?;
    let mut contexts = job.holdings(Held::Context, job.call.context.as_deref()).await?;
    contexts.retain(|held| directory.agent(&held.place.agent).is_some_and(|agent| job.may_see(held, agent)));

    let mut found = choose(job, names, &tasks, &contexts);
    if !found.as_ref().is_ok_and(|route| route.agent().was_tried()) && !directory.is_ready() {
        Box::pin(directory.until_ready()).await;
        found = choose(job, names, &tasks, &contexts);
    }
    let route = match (found, key) {
        (Err(refusal), Some(key)) => Box::pin(as_before(job, names, key)).await?.ok_or(refusal)?,
        (found, _) => found?,
    };
    Ok(Route { key, contexts, ..route })
}

fn choose<'a>(
    job: &Job<'a>,
    names: Names<'a>,
    tasks: &[Holding],
    contexts: &[Holding],
) -> Result<Route<'a>, Refusal> {
    let (snapshot, call) = (job.exchange.snapshot, job.call);
    if let Some((task, agent)) = own_task(job, names, tasks)? {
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
    choice.agents.retain(|agent| lets_unknown_through(agent, tasks));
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
            let is_real = task.place.replica.is_some()
                || job.call.may_create_task()
                || (agent.speaks(Dialect::Rpc01), agent.speaks(Dialect::Rpc03)) == (Some(true), Some(false));
            is_real && job.may_see(task, agent) && names.agent.is_none_or(|named| named.name == agent.name)
        })
        .collect();
    let is_own = |task: &Holding| task.place.owner == job.caller.name;
    let has_skill = |task: &Holding| names.skill.is_some() && task.place.skill.as_deref() == names.skill;
    for is_better in [&is_own as &dyn Fn(&Holding) -> bool, &has_skill] {
        if visible.iter().any(|(task, _)| is_better(task)) {
            visible.retain(|(task, _)| is_better(task));
        }
    }
    if visible.iter().any(|(_, agent)| agent.name != visible[0].1.name) {
        return Err(
            Reason::AmbiguousTask.because("several agents have a task with this id: call /a2a/{agent}")
        );
    }
    Ok(visible.pop())
}

fn lets_unknown_through(agent: &Agent, holdings: &[Holding]) -> bool {
    let is_unknown = holdings.iter().all(|held| held.place.agent != agent.name);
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
    let agent = record.and_then(|record| job.exchange.snapshot.directory.agent(&record.agent));
    Ok(agent.map(|agent| {
        Route::new(Choice { agents: smallvec![agent], skill: names.skill.map(Into::into), how: "retry" })
    }))
}

/// (Caller, addressee as the request names it, message id): nothing in it depends on health or cards.
fn message_key(job: &Job<'_>, names: Names<'_>) -> Result<Option<MessageKey>, Refusal> {
    let Job { call, exchange, .. } = job;
    let policy = &exchange.snapshot.policy;
    let mut number = itoa::Buffer::new();
    let id = match (&call.message_id, job.carrier) {
        (Some(id), _) => ["message", id, ""],
        _ if call.operation.only_reads() => return Ok(None),
        (None, Carrier::CloudEvent(event)) => ["event", &event.id, &event.source],
        (None, carrier) => match exchange.head.text("idempotency-key").filter(|key| !key.is_empty()) {
            Some(key) => {
                decode::check_length(key, "Idempotency-Key", policy.limits.max_id)?;
                [
                    "header",
                    key,
                    if let Carrier::Batch(position) = carrier { number.format(position) } else { "" },
                ]
            }
            None => return require_message_id(call).map(|()| None),
        },
    };
    let (kind, addressee) = match (names.agent, &call.receiver, names.skill) {
        (Some(agent), ..) => ("agent", &*agent.name),
        (None, Some(receiver), _) => ("agent", receiver.as_str()),
        (None, None, skill) => ("skill", skill.unwrap_or_default()),
    };
    let key = MessageKey::new(&[&job.caller.name, kind, addressee, id[0], id[1], id[2]]);
    Ok(policy.dedup.enabled.then_some(key))
}

pub fn require_message_id(call: &Call) -> Result<(), Refusal> {
    let needs_one =
        matches!(call.operation, Operation::Send | Operation::Stream) && call.dialect != Dialect::Rpc01;
    match needs_one && call.message_id.is_none() {
        true => Err(Reason::InvalidParams.because("`messageId` is missing")),
        false => Ok(()),
    }
}

/// Admits the call, and reports where it goes and by which rule.
pub fn authorize(
    job: &Job<'_>,
    request: &Request<'_>,
    route: &mut Route<'_>,
    report: &mut Report,
) -> Result<(), Refusal> {
    let (snapshot, best) = (job.exchange.snapshot, route.agent());
    let verdict = admit(snapshot, request, route);
    let agent = route.agents.first().unwrap_or(&best);
    let is_known = |skill: &Arc<str>| {
        route.how == "skill" || agent.has_skill(skill) || snapshot.routes.names_skill(skill)
    };
    (report.agent, report.route, report.skill) =
        (Some(agent.name.clone()), Some(route.how), route.skill.clone().filter(is_known));
    if job.call.dialect == Dialect::Envelope {
        report.verb.clone_from(&report.skill);
    }
    report.rule = verdict.rule;
    verdict.outcome
}

/// Keeps the agents that the caller may use for this call, and that can take it. A refusal leaves none.
pub fn admit(snapshot: &Snapshot, request: &Request<'_>, route: &mut Route<'_>) -> Verdict {
    let (mut first_yes, mut first_no) = (None, None);
    // A task that began with no skill is no way around the schema of one that is named later.
    let is_later_turn =
        route.how == "task" && route.task.as_ref().is_none_or(|task| task.place.skill.is_some());
    route.agents.retain(|agent| {
        let facts = Facts { request, agent: &agent.name, skill: route.skill.as_deref() };
        let Verdict { rule, outcome } = snapshot.access.judge(facts);
        let outcome = outcome.and_then(|()| can_take(agent, facts, is_later_turn));
        let is_admitted = outcome.is_ok();
        let first = if is_admitted { &mut first_yes } else { &mut first_no };
        first.get_or_insert(Verdict { rule, outcome });
        is_admitted
    });
    first_yes.or(first_no).unwrap_or(Verdict { rule: None, outcome: Ok(()) })
}

/// A later turn of a task may be plain text or give only what was missing, so no schema is held against it.
fn can_take(agent: &Agent, facts: Facts<'_>, is_later_turn: bool) -> Result<(), Refusal> {
    let call = facts.request.call;
    agent.dialect_for(call)?;
    match facts.skill {
        Some(skill) if call.operation.is_message() && !is_later_turn => {
            agent.check_parameters(skill, facts.request)
        }
        _ => Ok(()),
    }
}

/// The agent reads the tasks that a message refers to.
pub async fn check_references(job: &Job<'_>, route: &mut Route<'_>) -> Result<(), Refusal> {
    let agent = route.agent();
    for reference in &job.call.references {
        let tasks = job.holdings(Held::Task, Some(reference)).await?;
        let (here, elsewhere): (Vec<_>, Vec<_>) =
            tasks.iter().partition(|task| task.place.agent == agent.name);
        let is_own = |task: &&Holding| job.may_see(task, agent);
        // An id that the caller could have picked says nothing about who owns it at this agent.
        let is_vouched_for = |task: &&Holding| {
            let home = job.exchange.snapshot.directory.agent(&task.place.agent);
            let is_agents_own_id = home.is_some_and(|home| home.speaks(Dialect::Rpc01) == Some(false));
            is_own(task) && task.place.replica.is_some() && is_agents_own_id
        };
        let is_allowed = match here.as_slice() {
            [] => elsewhere.iter().any(is_vouched_for) || lets_unknown_through(agent, &tasks),
            here => here.iter().all(|task| is_own(task) && task.place.replica.is_some()),
        };
        if !is_allowed {
            return Err(Refusal::task_not_found());
        }
        route.preferred = route.preferred.take().or_else(|| here.first()?.place.replica.clone());
    }
    Ok(())
}
