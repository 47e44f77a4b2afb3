//! What the gateway remembers, and where.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::policy::{FilePath, Secret, Size, Span};

section!(
    /// Where message ids, answers and task owners are kept.
    Store {
        /// Default: `memory`.
        kind: StoreKind = StoreKind::Memory,
        /// Disk: the folder. Required.
        path: Option<FilePath> = None,
        /// Disk: waits for each write to reach the device, so that it survives a power loss. Default: `false`.
        fsync: bool = false,
        /// Redis: one server, as `redis://` or `rediss://[user:password@]host[:port][/database]`.
        url: Option<Secret> = None,
        url_file: Option<FilePath> = None,
        /// Redis: the URLs of some nodes of a Cluster, in place of `url`.
        cluster: Option<Vec<Secret>> = None,
        /// Redis: the Sentinels that name the master, in place of `url`.
        sentinel: Option<Sentinel> = None,
        /// Redis: takes the place of a user in the URL.
        username: Option<String> = None,
        /// Redis: takes the place of a password in the URL.
        password: Option<Secret> = None,
        password_file: Option<FilePath> = None,
        /// Redis: for `rediss://` URLs.
        tls: RedisTls = RedisTls::default(),
        /// Redis: starts every key. Nodes with the same prefix share their state. Default: `a2a:`.
        prefix: String = "a2a:".into(),
        /// Redis: how long a command may take before Redis counts as down. Default: `1s`.
        timeout: Span = Span::seconds(1),
        /// Redis: a message waits until this many of Redis's replicas have its claim. Default: `0`.
        replicas: u32 = 0,
        /// Redis: what happens to new messages while it is down. Default: `refuse`.
        when_down: WhenDown = WhenDown::Refuse,
    }
);

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum StoreKind {
    Memory,
    Disk,
    Redis,
}

#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Sentinel {
    /// The name under which the Sentinels monitor the master.
    pub master: String,
    /// With `rediss://`, the master is reached over TLS too.
    pub urls: Vec<Secret>,
    /// The Sentinels' own password. The master's is `store.password`.
    pub password: Option<Secret>,
    pub password_file: Option<FilePath>,
}

section!(
    RedisTls {
        /// The PEM authorities to trust. Default: the system's.
        ca: Option<FilePath> = None,
        /// The gateway's client certificate.
        cert: Option<FilePath> = None,
        key: Option<FilePath> = None,
    }
);

/// With `allow`, each node deduplicates and counts rate limits alone until Redis is back.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum WhenDown {
    Refuse,
    Allow,
}

section!(
    /// At-most-once delivery.
    Dedup {
        /// `false` lets every retry run again. Default: `true`.
        enabled: bool = true,
        /// How long a message id is remembered. Default: `1h`.
        window: Span = Span::seconds(3600),
        /// Memory for ids and stored answers, half each. Default: `256MiB`.
        memory: Size = Size::mebibytes(256),
        /// What the memory store does when it is full of ids. Default: `drop_oldest`.
        when_full: WhenFull = WhenFull::DropOldest,
        /// The largest answer, or whole stream, that is stored for replay. Default: `1MiB`.
        max_answer: Size = Size::mebibytes(1),
    }
);

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum WhenFull {
    DropOldest,
    Refuse,
}

section!(
    /// The owner and replica of each task and context.
    Tasks {
        /// Counted from the last use. Default: `7d`.
        keep: Span = Span::seconds(7 * 86_400),
        /// The memory store's budget, where finished tasks are dropped first, or the disk store's caches. Default: `256MiB`.
        memory: Size = Size::mebibytes(256),
    }
);
