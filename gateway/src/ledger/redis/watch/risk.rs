//! The ways in which Redis is set up to lose records.

use super::info::Answers;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Risk {
    Eviction,
    NoAppendOnlyFile,
    DelayedFsync,
    UnawaitedReplicas,
    MissingReplicas,
    NoInfo,
    HiddenShards,
}

impl Risk {
    pub const ALL: [Self; 7] = [
        Self::Eviction,
        Self::NoAppendOnlyFile,
        Self::DelayedFsync,
        Self::UnawaitedReplicas,
        Self::MissingReplicas,
        Self::NoInfo,
        Self::HiddenShards,
    ];

    /// Its label in the metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Eviction => "eviction",
            Self::NoAppendOnlyFile => "no_append_only_file",
            Self::DelayedFsync => "delayed_fsync",
            Self::UnawaitedReplicas => "unawaited_replicas",
            Self::MissingReplicas => "missing_replicas",
            Self::NoInfo => "no_info",
            Self::HiddenShards => "hidden_shards",
        }
    }

    pub fn advice(self) -> &'static str {
        match self {
            Self::Eviction => "Redis may evict records: set its maxmemory-policy to noeviction",
            Self::NoAppendOnlyFile => "a restart of Redis loses records: set its appendonly to yes",
            Self::DelayedFsync => {
                "a crash of Redis's host loses the latest records: set its appendfsync to always, or use store.replicas"
            }
            Self::UnawaitedReplicas => {
                "a failover of Redis can lose records: set store.replicas to the number of replicas that a master has"
            }
            Self::MissingReplicas => {
                "Redis has fewer working replicas than store.replicas, so new messages are refused: bring one back"
            }
            Self::NoInfo => "Redis does not tell its settings, memory or evictions: allow the command INFO",
            Self::HiddenShards => {
                "Redis does not list its shards, so only one is watched: allow the command CLUSTER SLOTS"
            }
        }
    }

    /// `awaited` is `store.replicas`.
    pub(super) fn applies(self, Answers { info, delays_fsync, .. }: &Answers, awaited: u32) -> bool {
        let Some(info) = info else { return self == Self::NoInfo };
        match self {
            Self::Eviction => info.evicts,
            Self::NoAppendOnlyFile => !info.has_aof,
            Self::DelayedFsync => info.has_aof && *delays_fsync && awaited == 0,
            Self::UnawaitedReplicas => info.replicas > awaited,
            Self::MissingReplicas => info.ready_replicas < awaited,
            Self::NoInfo | Self::HiddenShards => false,
        }
    }
}
