//! Huge pages make a busy gateway faster and an idle one several megabytes larger, so they wait for load.

use std::{thread, time::Duration};

use rustix::thread::{disable_transparent_huge_pages, transparent_huge_pages_are_disabled};

/// A heap of this size has outgrown what an idle gateway needs.
const BUSY_BYTES: u64 = 12 << 20;

/// Turns them off until the heap has grown. If the operator has turned them off, they stay off.
pub fn defer() {
    if transparent_huge_pages_are_disabled() != Ok(false) || disable_transparent_huge_pages(true).is_err() {
        return;
    }
    let watch = || {
        while heap_bytes().is_some_and(|bytes| bytes < BUSY_BYTES) {
            thread::sleep(Duration::from_millis(500));
        }
        disable_transparent_huge_pages(false)
    };
    if let Err(error) = thread::Builder::new().name("huge-pages".into()).spawn(watch) {
        tracing::warn!(%error, "huge pages stay off");
    }
}

fn heap_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("RssAnon:")?.1.split_whitespace().next()?;
    Some(kibibytes.parse::<u64>().ok()? << 10)
}
