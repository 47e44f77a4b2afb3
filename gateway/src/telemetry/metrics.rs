//! The counters and histograms. Those that every call touches are fed through a `Tally`.

use std::{hash::BuildHasher, sync::OnceLock, time::SystemTime};

use foldhash::{HashSet, quality::RandomState};
use parking_lot::Mutex;
use prometheus::{
    HistogramVec, IntCounter, IntCounterVec, IntGauge, Registry, core::Collector, proto::MetricFamily,
    register_histogram_vec_with_registry, register_int_counter_vec_with_registry,
    register_int_counter_with_registry, register_int_gauge_with_registry,
};
use serde_json::{Value, json};

use super::{Dedup, entry::Time};
use crate::wire::TaskState;

const LATENCY_BUCKETS: [f64; 21] = [
    0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0,
    30.0, 60.0, 120.0, 300.0, 600.0,
];
const TASK_BUCKETS: [f64; 14] =
    [0.01, 0.05, 0.25, 1.0, 2.5, 5.0, 15.0, 30.0, 60.0, 300.0, 900.0, 3600.0, 21_600.0, 86_400.0];
/// Cards may name new skills without end, and a series lives as long as the process.
pub const MAX_LABEL_SETS: usize = 2000;

pub struct Metrics {
    registry: Registry,
    hasher: RandomState,
    /// The hashes of those seen so far.
    label_sets: Mutex<HashSet<u64>>,
    /// The same, once there are as many as allowed.
    all_label_sets: OnceLock<HashSet<u64>>,
    active_streams: IntGauge,
    pub requests: IntCounterVec,
    pub latency: HistogramVec,
    pub errors: IntCounterVec,
    pub dedup: IntCounterVec,
    pub sizes: HistogramVec,
    pub tasks: IntCounterVec,
    pub task_duration: HistogramVec,
    pub webhook_failures: IntCounterVec,
    pub reused_ids: IntCounterVec,
    pub handshake_failures: IntCounter,
    pub reloads: IntCounterVec,
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        let counter = |name: &str, help: &str, labels: &[&str]| {
            register_int_counter_vec_with_registry!(name, help, labels, registry)
        };
        let histogram = |name: &str, help: &str, labels: &[&str], buckets: &[f64]| {
            register_histogram_vec_with_registry!(name, help, labels, buckets.to_vec(), registry)
        };
        let metrics = Self {
            requests: counter(
                "a2a_requests_total",
                "Calls that ended.",
                &["verb", "agent", "skill", "code"],
            )?,
            latency: histogram(
                "a2a_latency_seconds",
                "Time from a request to the end of its answer.",
                &["verb", "agent"],
                &LATENCY_BUCKETS,
            )?,
            errors: counter("a2a_errors_total", "Refusals, and errors from agents.", &["reason"])?,
            dedup: counter("a2a_dedup_total", "What became of messages' ids.", &["outcome"])?,
            sizes: histogram(
                "a2a_message_size_bytes",
                "Sizes of bodies.",
                &["direction"],
                &prometheus::exponential_buckets(256.0, 4.0, 10)?,
            )?,
            tasks: counter("a2a_task_total", "Times that a task entered a state.", &["state"])?,
            task_duration: histogram(
                "a2a_task_duration_seconds",
                "Time from the first sight of a task to its end.",
                &["agent"],
                &TASK_BUCKETS,
            )?,
            webhook_failures: counter("a2a_webhook_failures_total", "Webhook failures.", &["agent"])?,
            reused_ids: counter(
                "a2a_reused_task_ids_total",
                "Times that an agent was seen to use one id for two tasks.",
                &["agent"],
            )?,
            reloads: counter("a2a_reloads_total", "Reloads of the policy.", &["result"])?,
            handshake_failures: register_int_counter_with_registry!(
                "a2a_tls_handshake_failures_total",
                "TLS handshakes with clients that failed.",
                registry
            )?,
            active_streams: register_int_gauge_with_registry!(
                "a2a_active_streams",
                "Open streams.",
                registry
            )?,
            hasher: RandomState::default(),
            label_sets: Mutex::default(),
            all_label_sets: OnceLock::new(),
            registry,
        };
        // A series that starts at zero lets `increase` see its first event.
        let start_at_zero = |counters: &IntCounterVec, values: &[&str]| {
            values.iter().for_each(|value| counters.with_label_values(&[value]).reset());
        };
        start_at_zero(&metrics.dedup, &Dedup::ALL.map(Dedup::name));
        start_at_zero(&metrics.tasks, &TaskState::ALL.map(TaskState::name));
        start_at_zero(&metrics.reloads, &["success", "failure"]);
        start_at_zero(&metrics.errors, &["agent_error"]);
        start_at_zero(&metrics.webhook_failures, &[""]);
        start_at_zero(&metrics.reused_ids, &[""]);
        Ok(metrics)
    }

    /// The verb, agent and skill to count under: these, unless too many sets have been seen.
    pub fn admit<'a>(&self, labels: [&'a str; 3]) -> [&'a str; 3] {
        let mut known = self.label_sets.lock();
        if self.all_label_sets.get().is_none() {
            known.insert(self.hasher.hash_one(labels));
            if known.len() == MAX_LABEL_SETS {
                self.all_label_sets.get_or_init(|| std::mem::take(&mut known));
            }
        }
        self.fold(labels)
    }

    /// The same for a set that can no longer be admitted, without the lock.
    pub fn fold<'a>(&self, labels: [&'a str; 3]) -> [&'a str; 3] {
        match self.all_label_sets.get() {
            Some(known) if !known.contains(&self.hasher.hash_one(labels)) => ["other", labels[1], "other"],
            _ => labels,
        }
    }

    pub fn open_stream(&self) -> OpenStream {
        self.active_streams.inc();
        OpenStream(self.active_streams.clone())
    }

    pub fn families(&self) -> Vec<MetricFamily> {
        self.registry.gather()
    }

    pub fn summary(&self) -> Value {
        let (mut counts, mut count, mut sum) = ([0; LATENCY_BUCKETS.len()], 0, 0.0);
        for series in self.latency.collect().iter().flat_map(MetricFamily::get_metric) {
            let histogram = series.get_histogram();
            count += histogram.get_sample_count();
            sum += histogram.get_sample_sum();
            for (total, bucket) in counts.iter_mut().zip(histogram.get_bucket()) {
                *total += bucket.cumulative_count();
            }
        }
        let errors = self.errors.collect();
        let errors = errors.iter().flat_map(MetricFamily::get_metric);
        let stopped = Dedup::ALL.into_iter().filter(|outcome| outcome.stopped_a_duplicate());
        let stopped = stopped.map(|outcome| self.dedup.with_label_values(&[outcome.name()]).get());
        json!({
            "time": Time(SystemTime::now()),
            "requests": count,
            "errors": errors.map(|series| series.get_counter().get_value() as u64).sum::<u64>(),
            "duplicates_stopped": stopped.sum::<u64>(),
            "active_streams": self.active_streams.get(),
            "latency": {"bounds": LATENCY_BUCKETS, "counts": counts, "count": count, "sum": sum},
        })
    }
}

pub struct OpenStream(IntGauge);

impl Drop for OpenStream {
    fn drop(&mut self) {
        self.0.dec();
    }
}
