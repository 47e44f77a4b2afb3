//! The audit trail: a CloudEvent for each call and for each change of a task's state.

use std::time::SystemTime;

use serde::Serialize;

use super::{
    Report, TaskChange, Trace,
    entry::{Entry, Time, milliseconds},
    sinks::{FileSink, HttpSink},
    spool::Spool,
    trace::random_id,
};
use crate::net::Egress;
use crate::policy;

pub struct Audit {
    spools: Vec<Spool>,
}

#[derive(Serialize)]
struct Event<'a, Data> {
    specversion: &'static str,
    id: String,
    source: &'static str,
    r#type: &'static str,
    time: Time,
    datacontenttype: &'static str,
    traceparent: &'a str,
    data: Data,
}

#[derive(Serialize)]
struct CallData<'a> {
    #[serde(flatten)]
    entry: &'a Entry<'a>,
    outcome: &'static str,
    route: Option<&'static str>,
    context_id: Option<&'a str>,
    agent_error: Option<i64>,
}

#[derive(Serialize)]
struct TaskData<'a> {
    trace_id: String,
    caller: &'a str,
    agent: &'a str,
    skill: Option<&'a str>,
    task_id: &'a str,
    context_id: Option<&'a str>,
    state: &'static str,
    age_ms: f64,
}

impl Audit {
    pub fn start(settings: &policy::Audit, egress: &Egress) -> Result<Self, String> {
        let mut spools = Vec::new();
        if let Some(path) = &settings.file {
            let mut file = FileSink::open(path)
                .map_err(|error| format!("cannot open the audit file {}: {error}", path.display()))?;
            spools.push(Spool::start("audit_file", move |lines| file.append(lines))?);
        }
        if let Some(url) = &settings.url {
            let sink = HttpSink::new(&url.0, settings.credential.as_ref(), egress)
                .map_err(|error| format!("cannot set up the audit sink: {error}"))?;
            spools.push(Spool::start("audit_http", move |lines| sink.post(lines))?);
        }
        Ok(Self { spools })
    }

    pub fn spools(&self) -> &[Spool] {
        &self.spools
    }

    pub fn call(&self, entry: &Entry, report: &Report) {
        let outcome = match (report.reason, report.failure()) {
            (Some(reason), _) if reason.status() < 500 => "refused",
            (_, Some(_)) => "failed",
            (_, None) => "ok",
        };
        let data = CallData {
            entry,
            outcome,
            route: report.route,
            context_id: report.context.as_deref(),
            agent_error: report.agent_error,
        };
        self.emit("a2a.gateway.call", entry.facts.ended, &report.trace, data);
    }

    pub fn task(&self, change: &TaskChange) {
        let data = TaskData {
            trace_id: change.trace.id(),
            caller: change.caller,
            agent: change.agent,
            skill: change.skill,
            task_id: change.task,
            context_id: change.context,
            state: change.state.name(),
            age_ms: milliseconds(change.age),
        };
        self.emit("a2a.gateway.task", SystemTime::now(), change.trace, data);
    }

    fn emit(&self, r#type: &'static str, time: SystemTime, trace: &Trace, data: impl Serialize) {
        let mut traceparent = Vec::new();
        trace.write_header(&mut traceparent);
        let event = Event {
            specversion: "1.0",
            id: hex::encode(random_id()),
            source: "a2a-gateway",
            r#type,
            time: Time(time),
            datacontenttype: "application/json",
            traceparent: &String::from_utf8_lossy(&traceparent),
            data,
        };
        self.spools.iter().for_each(|spool| spool.push_json(&event));
    }
}
