//! One thread's counts since the last scrape. Series are looked up once, and counting needs no atomics.

use std::{hash::BuildHasher, time::Duration};

use foldhash::{HashMap, fast::RandomState};
use hashbrown::HashTable;
use prometheus::{
    HistogramVec, IntCounterVec,
    local::{LocalHistogram, LocalIntCounter},
};

use super::{Report, TaskChange, metrics::Metrics};

/// A tally with this many series starts afresh.
const MAX_SERIES: usize = 4096;

#[derive(Default)]
pub struct Tally {
    hasher: RandomState,
    calls: HashTable<CallSeries>,
    errors: Counters,
    dedup: Counters,
    tasks: Counters,
    sizes: Histograms,
    task_durations: Histograms,
}

struct CallSeries {
    hash: u64,
    labels: [Box<str>; 3],
    status: u16,
    requests: LocalIntCounter,
    latency: LocalHistogram,
}

impl Tally {
    pub fn count(&mut self, metrics: &Metrics, report: &Report, duration: Duration) {
        let series = self.series(metrics, report);
        series.requests.inc();
        series.latency.observe(duration.as_secs_f64());
        if let Some(reason) = report.failure() {
            self.errors.count(&metrics.errors, reason);
        }
        if let Some(outcome) = report.dedup {
            self.dedup.count(&metrics.dedup, outcome.name());
        }
        for (direction, bytes) in [("request", report.request_bytes), ("response", report.response_bytes)] {
            if bytes > 0 {
                self.sizes.observe(&metrics.sizes, direction, bytes as f64);
            }
        }
    }

    pub fn count_task(&mut self, metrics: &Metrics, change: &TaskChange) {
        self.tasks.count(&metrics.tasks, change.state.name());
        if change.state.is_finished() {
            self.make_room();
            self.task_durations.observe(&metrics.task_duration, change.agent, change.age.as_secs_f64());
        }
    }

    /// Adds the counts to the shared metrics, and zeroes them here.
    pub fn flush(&self) {
        for series in &self.calls {
            series.requests.flush();
            series.latency.flush();
        }
        for Counters(counters) in [&self.errors, &self.dedup, &self.tasks] {
            counters.values().for_each(LocalIntCounter::flush);
        }
        for Histograms(histograms) in [&self.sizes, &self.task_durations] {
            histograms.values().for_each(LocalHistogram::flush);
        }
    }

    fn series(&mut self, metrics: &Metrics, report: &Report) -> &CallSeries {
        self.make_room();
        let labels = [report.verb_name().or(Some("none")), report.agent.as_deref(), report.skill.as_deref()];
        let (labels, status) = (labels.map(Option::unwrap_or_default), report.status);
        let hash = self.hasher.hash_one((labels, status));
        let matches = |series: &CallSeries| {
            series.status == status && series.labels.iter().map(|label| &**label).eq(labels)
        };
        let resolve = || {
            let [verb, agent, skill] = metrics.admit(labels);
            let requests = metrics.requests.with_label_values(&[verb, agent, skill, &status.to_string()]);
            let latency = metrics.latency.with_label_values(&[verb, agent]).local();
            CallSeries { hash, labels: labels.map(Box::from), status, requests: requests.local(), latency }
        };
        self.calls.entry(hash, matches, |series| series.hash).or_insert_with(resolve).into_mut()
    }

    fn make_room(&mut self) {
        if self.calls.len() + self.task_durations.0.len() >= MAX_SERIES {
            self.flush();
            *self = Self::default();
        }
    }
}

/// The series of a counter whose one label comes from a fixed list.
#[derive(Default)]
struct Counters(HashMap<&'static str, LocalIntCounter>);

impl Counters {
    fn count(&mut self, shared: &IntCounterVec, label: &'static str) {
        self.0.entry(label).or_insert_with(|| shared.with_label_values(&[label]).local()).inc();
    }
}

/// The series of a histogram that has one label.
#[derive(Default)]
struct Histograms(HashMap<Box<str>, LocalHistogram>);

impl Histograms {
    fn observe(&mut self, shared: &HistogramVec, label: &str, value: f64) {
        if let Some(series) = self.0.get(label) {
            return series.observe(value);
        }
        self.0.entry(label.into()).or_insert(shared.with_label_values(&[label]).local()).observe(value);
    }
}
