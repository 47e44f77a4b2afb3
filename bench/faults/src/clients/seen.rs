//! What one answer told its client, in any dialect, whole or as a stream.

use serde_json::Value;

use super::Plan;

const DONE: [&str; 4] = ["completed", "input_required", "canceled", "cancelled"];

#[derive(Debug, Default, PartialEq)]
pub struct Seen {
    pub task: Option<String>,
    /// The message that made the task, by the task's history.
    pub shown: Option<usize>,
    /// The task has completed, waits for input or was canceled.
    pub is_done: bool,
    /// The gateway's reason, or else the agent's.
    pub error: Option<String>,
    /// The gateway refused by itself, before any answer had begun.
    pub is_refusal: bool,
}

impl Seen {
    /// What the head says. `refusal` is its `X-A2A-Reason`.
    pub fn after(refusal: Option<&str>) -> Self {
        Self { error: refusal.map(Into::into), is_refusal: refusal.is_some(), ..Self::default() }
    }

    pub fn of(refusal: Option<&str>, body: &[u8]) -> Self {
        let mut seen = Self::after(refusal);
        if body.starts_with(b"{") {
            seen.read(body);
        } else {
            let events = body.split(|&byte| byte == b'\n').filter_map(|line| line.strip_prefix(b"data:"));
            events.for_each(|event| seen.read(event));
        }
        seen
    }

    fn read(&mut self, json: &[u8]) {
        let whole: Value = serde_json::from_slice(json).unwrap_or_default();
        if let Some(error) = whole.get("error") {
            let reason = error["data"][0]["reason"].as_str().or(error["details"][0]["reason"].as_str());
            return self.note_error(reason);
        }
        self.note(whole.get("result").unwrap_or(&whole));
    }

    pub fn note_error(&mut self, reason: Option<&str>) {
        self.error.get_or_insert_with(|| reason.unwrap_or("an error with no reason").into());
    }

    pub fn note(&mut self, result: &Value) {
        let item = ["task", "statusUpdate"].iter().find_map(|kind| result.get(kind)).unwrap_or(result);
        if let Some(state) = item["status"]["state"].as_str() {
            let state = state.trim_start_matches("TASK_STATE_").to_lowercase().replace('-', "_");
            self.is_done = DONE.contains(&&*state);
            self.task = item["id"].as_str().or(item["taskId"].as_str()).map(Into::into);
        }
        self.shown = item["history"][0]["messageId"].as_str().and_then(Plan::number_of).or(self.shown);
    }
}
