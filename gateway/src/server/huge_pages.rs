//! Huge pages make a busy gateway faster and an idle one several megabytes larger, so they wait for load.

use std::{ops::Range, thread, time::Duration};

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
        disable_transparent_huge_pages(false).map(|()| collapse_heap())
    };
    if let Err(error) = thread::Builder::new().name("huge-pages".into()).spawn(watch) {
        tracing::warn!(%error, "huge pages stay off");
    }
}

/// What is in use already is used the most, and the kernel would take minutes to get to it.
#[expect(unsafe_code, reason = "no safe crate wraps this advice")]
fn collapse_heap() {
    // From Linux 6.1. An older one refuses it, which does no harm.
    const MADV_COLLAPSE: libc::c_int = 25;
    for range in advised_ranges(&std::fs::read_to_string("/proc/self/smaps").unwrap_or_default()) {
        // SAFETY: it changes neither the contents of memory nor what is mapped, and the kernel checks the range.
        unsafe { libc::madvise(range.start as *mut libc::c_void, range.len(), MADV_COLLAPSE) };
    }
}

/// The mappings for which the allocator has asked for huge pages.
fn advised_ranges(smaps: &str) -> Vec<Range<usize>> {
    let (mut ranges, mut mapping) = (Vec::new(), None);
    for line in smaps.lines() {
        let mut words = line.split_whitespace();
        let first = words.next().unwrap_or_default();
        if let Some((start, end)) = first.split_once('-') {
            mapping = usize::from_str_radix(start, 16).ok().zip(usize::from_str_radix(end, 16).ok());
        } else if first == "VmFlags:" && words.any(|flag| flag == "hg") {
            ranges.extend(mapping.map(|(start, end)| start..end));
        }
    }
    ranges
}

fn heap_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("RssAnon:")?.1.split_whitespace().next()?;
    Some(kibibytes.parse::<u64>().ok()? << 10)
}

#[test]
fn only_mappings_that_asked_for_huge_pages_are_collapsed() {
    let smaps = "1000-3000 rw-p 0 00:00 0\nRss: 8 kB\nVmFlags: rd wr hg\na000-b000 r-xp 0 fe:00 7 /a-b\nVmFlags: rd ex nh\n";
    assert_eq!(
        advised_ranges(smaps).iter().map(|it| (it.start, it.end)).collect::<Vec<_>>(),
        [(0x1000, 0x3000)]
    );
}
