//! Wall-clock time, which stored records use because it means the same after a restart and on other nodes.

use std::time::{Duration, SystemTime};

pub fn since_epoch() -> Duration {
    SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()
}

pub fn unix_seconds() -> u64 {
    since_epoch().as_secs()
}
