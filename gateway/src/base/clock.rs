//! Wall-clock time, which stored records use because it means the same after a restart and on other nodes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

pub fn since_epoch() -> Duration {
    SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()
}

pub fn unix_millis() -> u64 {
    since_epoch().as_millis() as u64
}

pub fn unix_seconds() -> u64 {
    since_epoch().as_secs()
}

/// Lets a warning through once a minute.
#[derive(Default)]
pub struct Throttle(AtomicU64);

impl Throttle {
    pub fn is_due(&self) -> bool {
        let now = unix_seconds();
        self.0.fetch_update(Relaxed, Relaxed, |last| (now >= last + 60).then_some(now)).is_ok()
    }
}
