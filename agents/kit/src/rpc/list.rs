//! ListTasks: most recently updated first, in pages.

use serde::Deserialize;
use serde_json::{Value, json};
use time::OffsetDateTime;

use super::RpcError;
use crate::a2a::{State, Task};
use crate::tasks::Tasks;

const DEFAULT_PAGE_SIZE: usize = 50;
const MAX_PAGE_SIZE: usize = 100;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct ListParams {
    context_id: String,
    status: State,
    page_size: Option<usize>,
    page_token: String,
    history_length: Option<usize>,
    #[serde(with = "time::serde::rfc3339::option")]
    status_timestamp_after: Option<OffsetDateTime>,
    include_artifacts: bool,
}

/// A task's place in the order. The last one of a page is the next page's token, so new tasks shift nothing.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Position {
    updated: i128,
    id: String,
}

pub(super) fn list(tasks: &Tasks, params: &ListParams) -> Result<Value, RpcError> {
    let page_size = params.page_size.unwrap_or(DEFAULT_PAGE_SIZE);
    if !(1..=MAX_PAGE_SIZE).contains(&page_size) {
        return Err(RpcError::InvalidParams(format!("pageSize must be from 1 to {MAX_PAGE_SIZE}")));
    }
    let mut positions = tasks.select(|task| params.accepts(task).then(|| Position::of(task)));
    let total_size = positions.len();
    if !params.page_token.is_empty() {
        let last = Position::from_token(&params.page_token)
            .ok_or_else(|| RpcError::InvalidParams("pageToken is not one that this agent gave".to_owned()))?;
        positions.retain(|position| *position < last);
    }
    positions.sort_unstable_by(|a, b| b.cmp(a));

    let next_token =
        if positions.len() > page_size { positions[page_size - 1].token() } else { String::new() };
    let page = positions.iter().take(page_size).filter_map(|position| tasks.get(&position.id).ok());
    let page: Vec<_> = page.map(|task| params.trim(task)).collect();
    Ok(json!({"tasks": page, "nextPageToken": next_token, "pageSize": page_size, "totalSize": total_size}))
}

impl ListParams {
    fn accepts(&self, task: &Task) -> bool {
        (self.context_id.is_empty() || self.context_id == task.context_id)
            && (self.status == State::Unspecified || self.status == task.status.state)
            && task.status.timestamp >= self.status_timestamp_after
    }

    fn trim(&self, mut task: Task) -> Task {
        task.trim_history(self.history_length);
        if !self.include_artifacts {
            task.artifacts.clear();
        }
        task
    }
}

impl Position {
    fn of(task: &Task) -> Self {
        Self {
            updated: task.status.timestamp.map_or(0, OffsetDateTime::unix_timestamp_nanos),
            id: task.id.clone(),
        }
    }

    fn from_token(token: &str) -> Option<Self> {
        let (updated, id) = token.split_once('_')?;
        Some(Self { updated: updated.parse().ok()?, id: id.to_owned() })
    }

    fn token(&self) -> String {
        format!("{}_{}", self.updated, self.id)
    }
}
