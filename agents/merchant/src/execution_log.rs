//! The merchant's own record of what it ran, against which "at most once" can be judged.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use agent_kit::Call;
use agent_kit::a2a::Task;
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use serde_json::{Value, json};

pub struct ExecutionLog {
    file: Mutex<File>,
}

impl ExecutionLog {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self { file: Mutex::new(File::options().create(true).append(true).open(path)?) })
    }

    pub fn record(&self, call: &Call) -> io::Result<()> {
        self.append(&json!({
            "message_id": call.message_id,
            "task_id": call.task_id,
            "skill": call.skill,
            "caller": header(&call.headers, "x-a2a-caller"),
            "traceparent": header(&call.headers, "traceparent"),
        }))
    }

    /// The message is the oldest of the task, and the caller is the one who wants it canceled.
    pub fn record_cancel(&self, task: &Task, headers: &HeaderMap) -> io::Result<()> {
        self.append(&json!({
            "message_id": task.history.first().map(|message| &message.message_id),
            "task_id": task.id,
            "caller": header(headers, "x-a2a-caller"),
        }))
    }

    /// One unbuffered append: the line survives `kill -9`, and replicas may share the file.
    fn append(&self, entry: &Value) -> io::Result<()> {
        self.file.lock().write_all(format!("{entry}\n").as_bytes())
    }
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}
