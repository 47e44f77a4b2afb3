//! When Redis last lost records, and what follows from that.

use std::{
    sync::atomic::{AtomicU64, Ordering::SeqCst},
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use crate::base::clock;

const QUIET: Duration = Duration::from_secs(60);

pub struct Loss {
    window: Duration,
    /// When it was noticed, in Unix milliseconds. Zero if never.
    at: AtomicU64,
    /// Unix seconds: the latest signature that a lost claim may have had. A caller's clock may be ahead.
    horizon: AtomicU64,
    latest_signature: AtomicU64,
    warned: Mutex<Option<(Cause, Instant)>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    Emptied,
    WentBack,
    Evicted,
    /// The marker has the time, and not the cause.
    Reported,
}

impl Loss {
    pub fn new(window: Duration) -> Self {
        Self { window, at: 0.into(), horizon: 0.into(), latest_signature: 0.into(), warned: Mutex::default() }
    }

    pub fn at(&self) -> u64 {
        self.at.load(SeqCst)
    }

    pub fn note(&self, at: u64, cause: Cause) {
        if at <= self.at() {
            return;
        }
        self.horizon.fetch_max(self.latest_signature().max(at / 1000), SeqCst);
        self.at.fetch_max(at, SeqCst);
        let mut warned = self.warned.lock();
        let is_repeat = |(old, when): (Cause, Instant)| {
            when.elapsed() < QUIET && (cause == Cause::Reported || cause == old)
        };
        if self.window() < self.window && !warned.is_some_and(is_repeat) {
            *warned = Some((cause, Instant::now()));
            let cause = match cause {
                Cause::Emptied => "it was flushed, or restarted without its data",
                Cause::WentBack => "it is at an earlier state, as after a flush, a restart or a failover",
                Cause::Evicted => "it has evicted keys",
                Cause::Reported => "a gateway node has noted that in Redis",
            };
            tracing::warn!(cause, "Redis has lost records: a retry of an earlier message may run again");
        }
    }

    /// How far back every id is still known.
    pub fn window(&self) -> Duration {
        clock::since_epoch().saturating_sub(Duration::from_millis(self.at())).min(self.window)
    }

    pub fn may_have_lost(&self, signed_at: Option<u64>) -> bool {
        signed_at.is_some_and(|signed_at| signed_at <= self.horizon.load(SeqCst))
    }

    pub fn note_signature(&self, signed_at: u64) {
        self.latest_signature.fetch_max(signed_at, SeqCst);
    }

    pub fn latest_signature(&self) -> u64 {
        self.latest_signature.load(SeqCst)
    }
}
