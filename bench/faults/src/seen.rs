//! What one attempt at a message told its client.

use e2e::{Answer, Value};

#[derive(Debug, PartialEq)]
pub enum Seen {
    /// With the task's id.
    Completed(String),
    /// The gateway will not send it again, and cannot say how it went.
    Unknown,
    /// With the cause.
    TryAgain(String),
}

impl Seen {
    pub fn of(answer: &Answer) -> Self {
        let text = answer.text();
        let last = text.lines().filter_map(|line| line.strip_prefix("data:")).next_back().unwrap_or(&text);
        let last: Value = serde_json::from_str(last).unwrap_or_default();
        let (task, update) = (&last["result"]["task"], &last["result"]["statusUpdate"]);
        for (id, status) in [(&task["id"], &task["status"]), (&update["taskId"], &update["status"])] {
            if let Some(id) = id.as_str().filter(|_| status["state"] == "TASK_STATE_COMPLETED") {
                return Self::Completed(id.into());
            }
        }
        match last["error"]["data"][0]["reason"].as_str() {
            Some("outcome_unknown") => Self::Unknown,
            Some(reason) => Self::TryAgain(reason.into()),
            None => Self::TryAgain(format!("unfinished with status {}", answer.status)),
        }
    }
}
