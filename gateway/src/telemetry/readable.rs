//! The access log as a terminal shows it.

use std::{
    io::{self, IsTerminal, Write},
    sync::LazyLock,
};

use serde_json::Value;

use super::entry::Entry;

pub static IS_WANTED: LazyLock<bool> = LazyLock::new(|| io::stdout().is_terminal());

const DETAILS: [&str; 8] = ["caller", "verb", "agent", "skill", "reason", "dedup", "state", "trace_id"];

/// Text from a request is escaped, so that it can neither forge a line nor drive the terminal.
pub fn write(entry: &Entry<'_>, out: &mut Vec<u8>) -> io::Result<()> {
    let fields = serde_json::to_value(entry)?;
    let shown = |key: &str| match &fields[key] {
        Value::String(text) => text.escape_debug().to_string(),
        other => other.to_string(),
    };
    let [time, status, method, path, duration] =
        ["time", "status", "method", "path", "duration_ms"].map(shown);
    write!(out, "{time} {status:>5} {method} {path} {duration}ms")?;
    for key in DETAILS.into_iter().filter(|key| !fields[key].is_null()) {
        write!(out, " {key}={}", shown(key))?;
    }
    writeln!(out)
}
