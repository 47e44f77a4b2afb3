//! What a master says about itself. It comes from `INFO` where it can, since managed services forbid `CONFIG`.

use std::time::{Duration, Instant};

use redis::{Client, InfoDict};

use crate::ledger::redis::link::Link;

const FSYNC_POLL: Duration = Duration::from_secs(5);
/// Redis logs each command that it refuses.
const AFTER_REFUSAL: Duration = Duration::from_secs(60);
/// A replica reports once a second.
const REPORT_SECONDS: u64 = 2;

#[derive(Clone)]
pub struct Info {
    /// It changes when the server restarts.
    pub run: String,
    pub evicted: u64,
    pub used: u64,
    pub maxmemory: Option<u64>,
    pub evicts: bool,
    pub has_aof: bool,
    /// Those that are connected, and those of them that could confirm a write in time.
    pub replicas: u32,
    pub ready_replicas: u32,
}

/// The latest answers of one master.
#[derive(Clone, Default)]
pub struct Answers {
    pub info: Option<Info>,
    /// `appendfsync` is known not to be `always`.
    pub delays_fsync: bool,
    next_info: Option<Instant>,
    next_fsync: Option<Instant>,
}

impl Answers {
    pub async fn refresh(&mut self, link: &Link, master: &Client) {
        let is_due = |next: Option<Instant>| next.is_none_or(|next| next <= Instant::now());
        if !is_due(self.next_info) {
            return;
        }
        // Without an answer, the last one stands.
        let Some(fields) = link.ask::<InfoDict>(master, &redis::cmd("INFO")).await else { return };
        self.info = fields.and_then(|fields| Info::read(&fields, link.timeout));
        self.next_info = self.info.is_none().then(|| Instant::now() + AFTER_REFUSAL);
        if self.info.as_ref().is_some_and(|info| info.has_aof) && is_due(self.next_fsync) {
            let asked = link
                .ask::<(String, String)>(master, redis::cmd("CONFIG").arg("GET").arg("appendfsync"))
                .await;
            let Some(setting) = asked else { return };
            self.next_fsync =
                Some(Instant::now() + if setting.is_some() { FSYNC_POLL } else { AFTER_REFUSAL });
            self.delays_fsync = setting.is_some_and(|(_, value)| value != "always");
        }
    }
}

impl Info {
    fn read(fields: &InfoDict, timeout: Duration) -> Option<Self> {
        let replicas: Vec<String> = (0..).map_while(|index| fields.get(&format!("slave{index}"))).collect();
        let is_ready = |replica: &&String| {
            let lag = replica.split(',').find_map(|field| field.strip_prefix("lag=")?.parse::<u64>().ok());
            replica.contains("state=online") && lag.unwrap_or(0) <= timeout.as_secs() + REPORT_SECONDS
        };
        let uncounted = fields.get("mem_not_counted_for_evict").unwrap_or(0);
        // A managed service may count its replicas without listing them.
        let connected = fields.get("connected_slaves").unwrap_or(0);
        let unready = replicas.len() - replicas.iter().filter(is_ready).count();
        Some(Self {
            run: fields.get("run_id").unwrap_or_else(|| "?".into()),
            evicted: fields.get("evicted_keys").unwrap_or(0),
            used: fields.get::<u64>("used_memory")?.saturating_sub(uncounted),
            maxmemory: fields.get("maxmemory").filter(|bytes| *bytes > 0),
            evicts: fields.get::<String>("maxmemory_policy")? != "noeviction",
            has_aof: fields.get::<u8>("aof_enabled") == Some(1),
            replicas: connected,
            ready_replicas: connected.saturating_sub(unready as u32),
        })
    }
}
