//! Metrics, logs, spans and the audit trail. A worker only counts and fills buffers of its own; all I/O
//! happens on other threads, and what they cannot keep up with is dropped and counted.

mod audit;
mod entry;
mod gauges;
mod logging;
mod metrics;
mod per_thread;
mod readable;
mod recent;
mod report;
mod sinks;
mod spans;
mod spool;
mod tally;
#[cfg(test)]
mod tests;
mod trace;

use std::{
    io::{self, Write},
    sync::{
        OnceLock,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use audit::Audit;
use entry::Entry;
pub use gauges::{Gauges, RedisGauges};
pub use logging::init_logging;
use metrics::Metrics;
use per_thread::PerThread;
use recent::Ring;
pub use report::{Dedup, Report, TaskChange};
use serde_json::Value;
use spans::Spans;
use spool::Spool;
use tally::Tally;
pub use trace::Trace;

use crate::net::Egress;
use crate::policy;

/// How long a shutdown waits for all sinks together.
const FLUSH_TIME: Duration = Duration::from_millis(500);

pub struct Telemetry {
    metrics: Metrics,
    workers: PerThread<Worker>,
    /// Started when the access log is first turned on.
    access_log: OnceLock<Spool>,
    logs_access: AtomicBool,
    /// The bits of an `f64`.
    sample_ratio: AtomicU64,
    spans: Option<Spans>,
    audit: Option<Audit>,
}

#[derive(Default)]
struct Worker {
    tally: Tally,
    recent: Ring,
}

impl Telemetry {
    /// Call it outside any tokio runtime: the sinks' HTTP clients are blocking ones.
    pub fn start(settings: &policy::Telemetry, egress: &Egress) -> Result<Self, String> {
        let telemetry = Self {
            metrics: Metrics::new().map_err(|error| format!("cannot set up metrics: {error}"))?,
            workers: PerThread::default(),
            access_log: OnceLock::new(),
            logs_access: AtomicBool::default(),
            sample_ratio: AtomicU64::default(),
            spans: settings.otlp_endpoint.as_ref().map(|it| Spans::start(it, egress)).transpose()?,
            audit: settings.audit.as_ref().map(|it| Audit::start(it, egress)).transpose()?,
        };
        telemetry.apply(settings)?;
        Ok(telemetry)
    }

    /// Only `access_log` and `sample_ratio` take effect; the rest needs a restart.
    pub fn reconfigure(&self, settings: &policy::Telemetry) {
        if let Err(error) = self.apply(settings) {
            tracing::error!(error, "the access log stays off");
        }
    }

    fn apply(&self, settings: &policy::Telemetry) -> Result<(), String> {
        self.sample_ratio.store(settings.sample_ratio.to_bits(), Relaxed);
        if settings.access_log && self.access_log.get().is_none() {
            let spool = Spool::start("access_log", |lines| io::stdout().write_all(lines))?;
            self.access_log.get_or_init(|| spool);
        }
        self.logs_access.store(settings.access_log, Relaxed);
        Ok(())
    }

    /// A missing or malformed header starts a trace.
    pub fn trace(&self, traceparent: Option<&[u8]>) -> Trace {
        Trace::new(traceparent, f64::from_bits(self.sample_ratio.load(Relaxed)), self.spans.is_some())
    }

    /// Records a call that has ended. `path` comes without its query, which may hold a secret.
    pub fn finish(&self, method: &http::Method, path: &str, report: &Report) {
        let entry = Entry::new(method, path, report);
        {
            let mut worker = self.workers.own();
            worker.tally.count(&self.metrics, report, entry.facts.duration);
            worker.recent.record(&entry);
        }
        if self.logs_access.load(Relaxed)
            && let Some(log) = self.access_log.get()
        {
            match *readable::IS_WANTED {
                true => log.push(|buffer| readable::write(&entry, buffer)),
                false => log.push_json(&entry),
            }
        }
        if let Some(spans) = self.spans.as_ref().filter(|_| report.trace.is_exported()) {
            spans.export(&entry, report);
        }
        if let Some(audit) = &self.audit {
            audit.call(&entry, report);
        }
    }

    pub fn task_changed(&self, change: &TaskChange) {
        self.workers.own().tally.count_task(&self.metrics, change);
        if let Some(audit) = &self.audit {
            audit.task(change);
        }
    }

    /// The stream counts as active until the value is dropped.
    pub fn stream_opened(&self) -> impl Send + Sync + use<> {
        self.metrics.open_stream()
    }

    pub fn task_id_reused(&self, agent: &str) {
        self.metrics.reused_ids.with_label_values(&[agent]).inc();
    }

    pub fn webhook_failed(&self, agent: &str) {
        self.metrics.webhook_failures.with_label_values(&[agent]).inc();
    }

    /// For a refusal that comes before there is a request to report.
    pub fn refused_connection(&self, reason: crate::base::refusal::Reason) {
        self.metrics.errors.with_label_values(&[reason.name()]).inc();
    }

    pub fn handshake_failed(&self) {
        self.metrics.handshake_failures.inc();
    }

    pub fn reloaded(&self, succeeded: bool) {
        self.metrics.reloads.with_label_values(&[if succeeded { "success" } else { "failure" }]).inc();
    }

    /// Every metric, in Prometheus's text format.
    pub fn render(&self, gauges: &Gauges) -> String {
        self.collect();
        let mut dropped: Vec<_> = self.spools().map(|spool| (spool.name(), spool.dropped())).collect();
        dropped.extend(self.spans.as_ref().map(|spans| (spans::SINK, spans.dropped())));
        let text = gauges.families(&dropped).and_then(|families| {
            prometheus::TextEncoder::new().encode_to_string(&[self.metrics.families(), families].concat())
        });
        text.unwrap_or_else(|error| {
            tracing::error!(%error, "cannot render the metrics");
            String::new()
        })
    }

    /// Totals since the start. The console charts the differences between two of these.
    pub fn summary(&self) -> Value {
        self.collect();
        self.metrics.summary()
    }

    /// The last calls, newest first.
    pub fn recent_calls(&self) -> Vec<Value> {
        // Copied first, so that no worker waits while JSON is built.
        recent::newest(self.workers.each().map(|worker| worker.recent.clone()))
    }

    /// Flushes every sink, and gives up on those that are down.
    pub fn shutdown(&self) {
        let deadline = Instant::now() + FLUSH_TIME;
        let time_left = || deadline.saturating_duration_since(Instant::now());
        let flushes: Vec<_> = self.spools().map(Spool::flush).collect();
        if let Some(spans) = &self.spans {
            spans.shutdown(time_left());
        }
        for flushed in flushes {
            let _ = flushed.recv_timeout(time_left());
        }
    }

    /// Moves what the workers have counted into the shared metrics.
    fn collect(&self) {
        self.workers.each().for_each(|mut worker| worker.tally.flush());
    }

    fn spools(&self) -> impl Iterator<Item = &Spool> {
        let audit = self.audit.iter().flat_map(Audit::spools);
        logging::spool().into_iter().chain(self.access_log.get()).chain(audit)
    }
}
