//! Whether Redis may hold records of format 1, which have no index.
//!
//! Nodes of that format leave no sign but their keys. So the first later node notes whether Redis was empty, and
//! if it was not, all look for such records for as long as a rolling upgrade may take.

use std::{
    sync::{LazyLock, OnceLock},
    time::Duration,
};

use redis::Value;

use super::{
    link::{Lane, Link, Script},
    steps::Steps,
};
use crate::base::clock;

const LONGEST_UPGRADE: Duration = Duration::from_secs(24 * 3600);
const NOTE_LIFE: Duration = Duration::from_secs(10 * 366 * 24 * 3600);

/// A Redis that will not count its keys is taken to have some.
static SCRIPT: LazyLock<Script> = LazyLock::new(|| {
    Script::new(
        "write('SET', KEYS[1], redis.pcall('DBSIZE') == 0 and 0 or ARGV[1], 'EX', ARGV[2], 'NX')
         return tonumber(call('GET', KEYS[1]))",
    )
});

/// Unix seconds: when the last such record will have expired.
#[derive(Default)]
pub struct Upgrade(OnceLock<u64>);

impl Upgrade {
    /// Call before this node writes anything else.
    pub async fn learn(&self, link: &Link, Steps { prefix, window, .. }: &Steps) {
        if self.0.get().is_some() {
            return;
        }
        let mut command = SCRIPT.command(1, 2, 64);
        command.arg(format!("{prefix}upgraded")).arg(clock::unix_seconds()).arg(NOTE_LIFE.as_secs());
        if let Ok((Value::Int(at), _)) = link.attempt(Lane::Plain, &SCRIPT, &command).await {
            let life = (LONGEST_UPGRADE + *window).as_secs();
            self.0.get_or_init(|| if at == 0 { 0 } else { at.unsigned_abs() + life });
        }
    }

    pub fn is_recent(&self) -> bool {
        self.0.get().is_none_or(|&until| until > 0 && clock::unix_seconds() <= until)
    }
}
