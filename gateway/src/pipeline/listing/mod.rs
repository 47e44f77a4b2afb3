//! `ListTasks`, answered from the ledger: an agent would list every caller's tasks, and one replica's only.

mod page;

use std::cmp::Reverse;

use base64::prelude::*;
use serde::Deserialize;
use serde_json::{Value, json};
use time::{OffsetDateTime, format_description::well_known::Rfc3339};

use self::page::Page;
use super::{Reply, Request, Responder, Response, authorizer, render, translation};
use crate::{
    base::refusal::{Reason, Refusal},
    decide::{Facts, route},
    directory::Directory,
    ledger::Ownership,
    telemetry::Report,
    wire::{
        Call, Dialect, Operation, TaskState,
        path::Scope,
        translate::{self, Outcome, Shown},
    },
};

const MOST_LISTED: usize = 10_000;
/// Unfinished tasks that are asked for their state before the tasks are filtered or put on pages.
const MOST_REFRESHED: usize = 200;

#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase", default)]
struct Query {
    context_id: Option<String>,
    status: Option<String>,
    page_size: Option<i64>,
    page_token: Option<String>,
    history_length: Option<i64>,
    status_timestamp_after: Option<String>,
    include_artifacts: Option<bool>,
}

/// An agent whose tasks are open to all lists them itself.
pub fn is_from_ledger(directory: &Directory, scope: &Scope, call: &Call) -> bool {
    let is_open = |name| directory.agent(name).is_some_and(|agent| !agent.settings.tasks.private);
    call.operation == Operation::ListTasks && !matches!(scope, Scope::Agent(name) if is_open(name))
}

/// Boxed, so that it does not enlarge the future of every call.
pub async fn answer(request: &Request<'_>, responder: &mut Responder<'_>) -> Result<Reply, Refusal> {
    Box::pin(list_tasks(request, responder.report)).await.map(Reply::Whole)
}

async fn list_tasks(request: &Request<'_>, report: &mut Report) -> Result<Response, Refusal> {
    let query = read_query(request).await?;
    let page_size =
        usize::try_from(query.page_size.unwrap_or(50)).ok().filter(|size| (1..=100).contains(size));
    let page_size = page_size.ok_or_else(|| invalid("`pageSize` must be from 1 to 100"))?;
    let history = query.history_length.map(usize::try_from).transpose();
    let history = history.map_err(|_| invalid("`historyLength` cannot be negative"))?;
    let (state, after, cursor) = (query.state()?, query.after()?, query.cursor()?);

    let mut tasks = visible_tasks(request, report).await?;
    tasks.retain(|task| {
        query.context_id.as_deref().is_none_or(|id| id.is_empty() || task.context.as_deref() == Some(id))
    });
    tasks.sort_unstable_by(|a, b| position(b).cmp(&position(a)));
    // A task that has moved on unseen may belong on the first page.
    if state.is_some() || after.is_some() || (tasks.len() > page_size && cursor.is_none()) {
        let unfinished = tasks.iter_mut().filter(|task| !task.state.is_finished()).take(MOST_REFRESHED);
        page::refresh(request, unfinished.collect()).await;
        tasks.retain(|task| {
            state.is_none_or(|state| task.state == state) && after.is_none_or(|at| task.updated >= at)
        });
        tasks.sort_unstable_by(|a, b| position(b).cmp(&position(a)));
    }

    let total = tasks.len();
    tasks.retain(|task| {
        cursor.as_ref().is_none_or(|(updated, id, agent)| position(task) < (*updated, id, agent))
    });
    let next = (tasks.len() > page_size)
        .then(|| BASE64_URL_SAFE_NO_PAD.encode(json!(position(&tasks[page_size - 1])).to_string()));
    tasks.truncate(page_size);
    tasks.shrink_to_fit();
    let shown = Shown { artifacts: query.include_artifacts == Some(true), history };
    let Page { tasks: found, times, mut lease, .. } =
        page::fetch(request, tasks.iter_mut().collect(), shown).await;
    let mut result = json!({"tasks": [], "nextPageToken": next.unwrap_or_default(), "pageSize": page_size, "totalSize": total});
    let mut shown: Vec<_> = found.into_iter().zip(&tasks).zip(times).collect();
    shown.sort_by_key(|((_, task), time)| Reverse(time.unwrap_or(task.updated)));
    result["tasks"] =
        shown.into_iter().map(|((found, task), _)| found.unwrap_or_else(|| outline(task))).collect();
    let (status, body) = render::write_counted(request, None, Outcome::Result(result), &mut lease).await?;
    Response::new(status, body).counted(lease).await
}

async fn read_query(request: &Request<'_>) -> Result<Query, Refusal> {
    let needed = translate::memory_needed([&request.call.body], [request.call.dialect, Dialect::Rpc1]);
    let read =
        |call: &Call| serde_path_to_error::deserialize(translate::read_request(call)?).map_err(invalid);
    translation::run(request.call, &mut request.lease(), needed, read).await
}

/// The latest comes first.
fn position(task: &Ownership) -> (u64, &str, &str) {
    (task.updated, &task.id, &task.place.agent)
}

async fn visible_tasks(request: &Request<'_>, report: &mut Report) -> Result<Vec<Ownership>, Refusal> {
    let (snapshot, store) = (request.snapshot, request.node.ledger.store());
    let names = route::names(request.scope, request.call, &snapshot.directory)?;
    let input = request.input();
    let facts =
        Facts { input: &input, agent: names.agent.map_or("", |agent| &agent.name), skill: names.skill };
    if let Some(agent) = names.agent {
        let verdict = snapshot.access.judge(facts);
        (report.agent, report.rule) = (Some(agent.name.clone()), verdict.rule);
        verdict.outcome?;
    }
    store.charge(&snapshot.rate_limits.charges(facts)).await?;

    let mut tasks = snapshot.directory.current(store.tasks_of(&request.caller.name, MOST_LISTED).await?);
    tasks.retain(|Ownership { place, is_closed, .. }| {
        let facts = Facts { agent: &place.agent, skill: place.skill.as_deref(), ..facts };
        place.replica.is_some()
            && !is_closed
            && snapshot.directory.agent(&place.agent).is_some()
            && names.agent.is_none_or(|agent| agent.name == place.agent)
            && names.skill.is_none_or(|skill| facts.skill == Some(skill))
            && snapshot.access.judge(facts).outcome.is_ok()
    });
    match &snapshot.authorizer {
        Some(service) => {
            authorizer::filter(request, service, names.agent.map(|it| (&**it, names.skill)), tasks).await
        }
        None => Ok(tasks),
    }
}

/// What the ledger knows of a task.
fn outline(task: &Ownership) -> Value {
    let context = task.context.as_deref().unwrap_or_default();
    json!({"id": task.id, "contextId": context, "status": {"state": task.state.name_v1()}})
}

impl Query {
    fn state(&self) -> Result<Option<TaskState>, Refusal> {
        let name = self.status.as_deref().filter(|&name| name != TaskState::Unknown.name_v1());
        match name.map(TaskState::parse) {
            Some(TaskState::Unknown) => Err(invalid("`status` is not a task state")),
            state => Ok(state),
        }
    }

    /// Unix milliseconds.
    fn after(&self) -> Result<Option<u64>, Refusal> {
        let after = self.status_timestamp_after.as_ref().map(|text| OffsetDateTime::parse(text, &Rfc3339));
        let after =
            after.transpose().map_err(|_| invalid("`statusTimestampAfter` is not an RFC 3339 time"))?;
        Ok(after.map(|time| u64::try_from(time.unix_timestamp_nanos() / 1_000_000).unwrap_or(0)))
    }

    fn cursor(&self) -> Result<Option<(u64, String, String)>, Refusal> {
        let Some(token) = self.page_token.as_ref().filter(|token| !token.is_empty()) else { return Ok(None) };
        let cursor =
            BASE64_URL_SAFE_NO_PAD.decode(token).ok().and_then(|json| serde_json::from_slice(&json).ok());
        cursor.map(Some).ok_or_else(|| invalid("`pageToken` is not one that this gateway gave"))
    }
}

fn invalid(cause: impl ToString) -> Refusal {
    Reason::InvalidParams.because(cause.to_string())
}
