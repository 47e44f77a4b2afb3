//! One thread's counts since the last scrape. Series are looked up once, and counting needs no atomics.

use std::{hash::BuildHasher, time::Duration};

use foldhash::{HashMap, fast::RandomState};
use hashbrown::HashTable;
use prometheus::{
    HistogramVec, IntCounterVec,
    local::{LocalHistogram, LocalIntCounter},
};
use smallvec::SmallVec;

use super::{
    Report, TaskChange,
    metrics::{MAX_LABEL_SETS, Metrics},
};

/// A tally with this many series starts afresh.
const MAX_SERIES: usize = 4 * MAX_LABEL_SETS;

#[derive(Default)]
pub struct Tally {
    hasher: RandomState,
    calls: HashTable<CallSeries>,
    errors: Counters,
    dedup: Counters,
    tasks: Counters,
    /// Of requests, and of responses.
    sizes: [Option<LocalHistogram>; 2],
    /// By verb and agent. An agent's skills share one.
    latencies: Vec<Batched>,
    latency_positions: HashMap<[Box<str>; 2], usize>,
    task_durations: Histograms,
}

struct CallSeries {
    hash: u64,
    /// The verb, agent and skill, back to back.
    labels: SmallVec<[u8; 48]>,
    lengths: [usize; 3],
    status: u16,
    requests: LocalIntCounter,
    latency: usize,
}

impl Tally {
    pub fn count(&mut self, metrics: &Metrics, report: &Report, duration: Duration) {
        self.make_room();
        let labels = [report.verb_name().or(Some("none")), report.agent.as_deref(), report.skill.as_deref()];
        let series = self.series(metrics, metrics.fold(labels.map(Option::unwrap_or_default)), report.status);
        series.requests.inc();
        let latency = series.latency;
        self.latencies[latency].observe(duration.as_secs_f64());
        if let Some(reason) = report.failure() {
            self.errors.count(&metrics.errors, reason);
        }
        if let Some(outcome) = report.dedup {
            self.dedup.count(&metrics.dedup, outcome.name());
        }
        let sizes = [("request", report.request_bytes), ("response", report.response_bytes)];
        for (series, (direction, bytes)) in self.sizes.iter_mut().zip(sizes).filter(|(_, size)| size.1 > 0) {
            let resolve = || metrics.sizes.with_label_values(&[direction]).local();
            series.get_or_insert_with(resolve).observe(bytes as f64);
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
    pub fn flush(&mut self) {
        self.calls.iter().for_each(|series| series.requests.flush());
        for Counters(counters) in [&self.errors, &self.dedup, &self.tasks] {
            counters.values().for_each(LocalIntCounter::flush);
        }
        self.sizes.iter().flatten().for_each(LocalHistogram::flush);
        self.latencies.iter_mut().chain(self.task_durations.0.values_mut()).for_each(Batched::flush);
    }

    fn series(&mut self, metrics: &Metrics, labels: [&str; 3], status: u16) -> &CallSeries {
        let hash = self.hasher.hash_one((labels, status));
        let matches = |series: &CallSeries| series.status == status && series.has(labels);
        let resolve = || {
            let [verb, agent, skill] = metrics.admit(labels);
            let requests = metrics.requests.with_label_values(&[verb, agent, skill, &status.to_string()]);
            let latency = *self.latency_positions.entry([verb.into(), agent.into()]).or_insert_with(|| {
                self.latencies.push(Batched::new(&metrics.latency, &[verb, agent]));
                self.latencies.len() - 1
            });
            let (labels, lengths) = (labels.concat().as_bytes().into(), labels.map(str::len));
            CallSeries { hash, labels, lengths, status, requests: requests.local(), latency }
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

impl CallSeries {
    fn has(&self, labels: [&str; 3]) -> bool {
        let rest = labels.iter().try_fold(&*self.labels, |rest, label| rest.strip_prefix(label.as_bytes()));
        self.lengths == labels.map(str::len) && rest.is_some()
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
struct Histograms(HashMap<SmallVec<[u8; 24]>, Batched>);

impl Histograms {
    fn observe(&mut self, shared: &HistogramVec, label: &str, value: f64) {
        if let Some(series) = self.0.get_mut(label.as_bytes()) {
            return series.observe(value);
        }
        self.0.entry(label.as_bytes().into()).or_insert(Batched::new(shared, &[label])).observe(value);
    }
}

/// An agent's histogram. Among many agents its buckets have left the processor's cache by the next call, so it
/// visits them once for several values.
struct Batched {
    pending: SmallVec<[f64; 6]>,
    series: Box<LocalHistogram>,
}

impl Batched {
    fn new(shared: &HistogramVec, labels: &[&str]) -> Self {
        Self { pending: SmallVec::new(), series: shared.with_label_values(labels).local().into() }
    }

    fn observe(&mut self, value: f64) {
        if self.pending.len() == self.pending.inline_size() {
            self.sort_into_buckets();
        }
        self.pending.push(value);
    }

    fn flush(&mut self) {
        self.sort_into_buckets();
        self.series.flush();
    }

    fn sort_into_buckets(&mut self) {
        self.pending.drain(..).for_each(|value| self.series.observe(value));
    }
}
