//! One finished call, as the access log, the console and the audit trail show it.

use std::{
    net::IpAddr,
    time::{Duration, SystemTime},
};

use serde::{Serialize, Serializer, ser::SerializeMap};

use super::{Dedup, Report};
use crate::wire::TaskState;

const LONGEST_TEXT: usize = 256;
pub const TEXTS: usize = TEXT_KEYS.len();
const TEXT_KEYS: [&str; 10] =
    ["method", "path", "caller", "verb", "agent", "replica", "skill", "rule", "message_id", "task_id"];

pub struct Entry<'a> {
    pub facts: Facts,
    /// In the order of `TEXT_KEYS`, and empty where absent.
    pub texts: [&'a str; TEXTS],
}

/// The part that borrows nothing.
#[derive(Clone, Copy)]
pub struct Facts {
    pub ended: SystemTime,
    pub duration: Duration,
    pub route: Option<&'static str>,
    trace_id: [u8; 16],
    client: IpAddr,
    status: u16,
    reason: Option<&'static str>,
    dedup: Option<Dedup>,
    state: Option<TaskState>,
}

impl<'a> Entry<'a> {
    pub fn new(method: &'a http::Method, path: &'a str, report: &'a Report) -> Self {
        let facts = Facts {
            ended: SystemTime::now(),
            duration: report.started.elapsed(),
            route: report.route,
            trace_id: report.trace.trace_id,
            client: report.client.to_canonical(),
            status: report.status,
            reason: report.failure(),
            dedup: report.dedup,
            state: report.state,
        };
        let texts = [
            Some(cut(method.as_str())),
            Some(cut(path)),
            report.caller.as_deref(),
            report.verb_name(),
            report.agent.as_deref(),
            report.replica.as_deref(),
            report.skill.as_deref(),
            report.rule.as_deref(),
            report.message_id.as_deref(),
            report.task.as_deref(),
        ];
        Self { facts, texts: texts.map(Option::unwrap_or_default) }
    }

    pub fn method(&self) -> &str {
        self.texts[0]
    }

    pub fn path(&self) -> &str {
        self.texts[1]
    }
}

impl Serialize for Entry<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let facts = &self.facts;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("time", &Time(facts.ended))?;
        map.serialize_entry("trace_id", &format_args!("{:032x}", u128::from_be_bytes(facts.trace_id)))?;
        map.serialize_entry("client", &facts.client)?;
        map.serialize_entry("status", &facts.status)?;
        map.serialize_entry("duration_ms", &milliseconds(facts.duration))?;
        for (key, text) in TEXT_KEYS.into_iter().zip(self.texts) {
            map.serialize_entry(key, &(!text.is_empty()).then_some(text))?;
        }
        map.serialize_entry("reason", &facts.reason)?;
        map.serialize_entry("dedup", &facts.dedup.map(Dedup::name))?;
        map.serialize_entry("state", &facts.state.map(TaskState::name))?;
        map.end()
    }
}

/// RFC 3339 in UTC, to the microsecond.
pub struct Time(pub SystemTime);

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // humantime panics on a time before 1970.
        serializer.collect_str(&humantime::format_rfc3339_micros(self.0.max(SystemTime::UNIX_EPOCH)))
    }
}

pub fn milliseconds(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}

pub fn cut(text: &str) -> &str {
    &text[..text.floor_char_boundary(LONGEST_TEXT)]
}
