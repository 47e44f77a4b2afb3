//! The merchant's own record of what it ran, against which "at most once" can be judged.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use agent_kit::Call;
use parking_lot::Mutex;
use serde_json::json;

pub struct ExecutionLog {
    file: Mutex<File>,
}

impl ExecutionLog {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self { file: Mutex::new(File::options().create(true).append(true).open(path)?) })
    }

    /// One unbuffered append: the line survives `kill -9`, and replicas may share the file.
    pub fn record(&self, call: &Call) -> io::Result<()> {
        let header = |name| call.headers.get(name).and_then(|value| value.to_str().ok());
        let entry = json!({
            "message_id": call.message_id,
            "skill": call.skill,
            "caller": header("x-a2a-caller"),
            "traceparent": header("traceparent"),
        });
        self.file.lock().write_all(format!("{entry}\n").as_bytes())
    }
}
