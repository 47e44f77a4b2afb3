//! The metrics that are read at scrape time, so that the series of a removed agent vanish with it.

use std::{fs, sync::Arc, time::Duration};

use prometheus::{
    Registry, Result, proto::MetricFamily, register_counter_with_registry, register_gauge_vec_with_registry,
    register_int_counter_vec_with_registry,
};

#[derive(Debug, Default)]
pub struct Gauges {
    /// The agent, the replica, whether it is up, and the calls running on it.
    pub replicas: Vec<(Arc<str>, Arc<str>, bool, usize)>,
    pub card_ages: Vec<(Arc<str>, Duration)>,
    /// A listener's address, and its certificate's expiry in Unix seconds.
    pub certificates: Vec<(String, i64)>,
    pub ledger_messages: Option<u64>,
    pub ledger_ownerships: Option<u64>,
    pub ledger_bytes: Option<u64>,
    pub dedup_window: Duration,
    pub store_up: bool,
    pub redis: Option<RedisGauges>,
    pub body_bytes: usize,
    /// Unix seconds.
    pub last_reload: u64,
    pub last_reload_succeeded: bool,
}

#[derive(Debug)]
pub struct RedisGauges {
    pub is_full: bool,
    pub used_ratio: Option<f64>,
    /// Unix seconds.
    pub last_loss: Option<u64>,
    /// Every risk, and whether Redis runs it.
    pub risks: Vec<(&'static str, bool)>,
}

impl Gauges {
    /// These gauges, the process's own metrics, and what each sink has `dropped`.
    pub(super) fn families(&self, dropped: &[(&str, u64)]) -> Result<Vec<MetricFamily>> {
        let scrape = Scrape::default();
        self.add_agents(&scrape)?;
        self.add_ledger(&scrape)?;
        self.redis.iter().try_for_each(|redis| add_redis(&scrape, redis))?;
        self.add_node(&scrape)?;
        add_process(&scrape)?;
        let (name, help) = ("a2a_telemetry_dropped_total", "Records that a sink lost.");
        let losses = register_int_counter_vec_with_registry!(name, help, &["sink"], scrape.0)?;
        dropped.iter().for_each(|&(sink, count)| losses.with_label_values(&[sink]).inc_by(count));
        Ok(scrape.0.gather())
    }

    fn add_agents(&self, scrape: &Scrape) -> Result<()> {
        let labels = ["agent", "replica"];
        let up = self.replicas.iter().map(|(agent, replica, up, _)| ([&**agent, replica], f64::from(*up)));
        scrape.gauge("a2a_replica_up", "1 while the replica takes calls.", labels, up)?;
        let calls =
            self.replicas.iter().map(|(agent, replica, _, calls)| ([&**agent, replica], *calls as f64));
        scrape.gauge("a2a_replica_active_calls", "Calls running on the replica.", labels, calls)?;
        let ages = self.card_ages.iter().map(|(agent, age)| ([&**agent], age.as_secs_f64()));
        scrape.gauge("a2a_card_age_seconds", "Time since the card was fetched.", ["agent"], ages)
    }

    fn add_ledger(&self, scrape: &Scrape) -> Result<()> {
        let entries = [("messages", self.ledger_messages), ("holdings", self.ledger_ownerships)];
        let entries = entries.into_iter().filter_map(|(kind, count)| Some(([kind], count? as f64)));
        scrape.gauge("a2a_ledger_entries", "Entries in the ledger.", ["kind"], entries)?;
        scrape.single(
            "a2a_ledger_bytes",
            "The ledger's size.",
            self.ledger_bytes.map(|bytes| bytes as f64),
        )?;
        let window = self.dedup_window.as_secs_f64();
        scrape.single("a2a_dedup_window_seconds", "How long a message id is remembered.", window)?;
        scrape.single("a2a_store_up", "1 while the store answers.", f64::from(self.store_up))
    }

    fn add_node(&self, scrape: &Scrape) -> Result<()> {
        scrape.gauge(
            "a2a_certificate_expiry_timestamp_seconds",
            "When the listener's certificate expires.",
            ["listener"],
            self.certificates.iter().map(|(listener, expiry)| ([&**listener], *expiry as f64)),
        )?;
        scrape.single("a2a_body_memory_bytes", "Memory held by bodies.", self.body_bytes as f64)?;
        scrape.single(
            "a2a_last_reload_timestamp_seconds",
            "Time of the last reload.",
            self.last_reload as f64,
        )?;
        let succeeded = f64::from(self.last_reload_succeeded);
        scrape.single("a2a_last_reload_success", "1 if the last reload was applied.", succeeded)
    }
}

fn add_redis(scrape: &Scrape, redis: &RedisGauges) -> Result<()> {
    scrape.single("a2a_redis_full", "1 while Redis takes no new messages.", f64::from(redis.is_full))?;
    scrape.single(
        "a2a_redis_memory_used_ratio",
        "The part of maxmemory that is in use.",
        redis.used_ratio,
    )?;
    scrape.single(
        "a2a_redis_last_loss_timestamp_seconds",
        "When Redis was last seen to have lost records, or 0.",
        redis.last_loss.unwrap_or(0) as f64,
    )?;
    let risks = redis.risks.iter().map(|&(risk, is_run)| ([risk], f64::from(is_run)));
    scrape.gauge("a2a_redis_risk", "1 while Redis is set up in a way that can lose records.", ["risk"], risks)
}

fn add_process(scrape: &Scrape) -> Result<()> {
    scrape.gauge("a2a_build_info", "Always 1.", ["version"], [([env!("CARGO_PKG_VERSION")], 1.0)])?;
    scrape.single("process_resident_memory_bytes", "Resident memory.", resident_bytes())?;
    if let Some(seconds) = cpu_seconds() {
        register_counter_with_registry!("process_cpu_seconds_total", "CPU time.", scrape.0)?.inc_by(seconds);
    }
    Ok(())
}

fn resident_bytes() -> Option<f64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("VmRSS:")?.1.split_whitespace().next()?;
    Some(kibibytes.parse::<f64>().ok()? * 1024.0)
}

fn cpu_seconds() -> Option<f64> {
    /// Linux's `USER_HZ`, whatever rate the kernel ticks at.
    const TICKS_PER_SECOND: f64 = 100.0;
    let stat = fs::read_to_string("/proc/self/stat").ok()?;
    // The program's name, in brackets, may hold spaces. `utime` and `stime` are the 12th and 13th after it.
    let ticks = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    Some(ticks.map(|ticks| ticks.parse::<f64>().ok()).sum::<Option<f64>>()? / TICKS_PER_SECOND)
}

#[derive(Default)]
struct Scrape(Registry);

impl Scrape {
    fn single(&self, name: &str, help: &str, value: impl Into<Option<f64>>) -> Result<()> {
        self.gauge(name, help, [], value.into().map(|value| ([], value)))
    }

    fn gauge<'a, const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        series: impl IntoIterator<Item = ([&'a str; N], f64)>,
    ) -> Result<()> {
        let gauges = register_gauge_vec_with_registry!(name, help, &labels, self.0)?;
        series.into_iter().for_each(|(labels, value)| gauges.with_label_values(&labels).set(value));
        Ok(())
    }
}
