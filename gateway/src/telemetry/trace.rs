//! W3C trace context. OpenTelemetry's propagator allocates and formats, which every call would pay for.

use std::cell::RefCell;

use fastrand::Rng;

use crate::base::lower_hex;

const SAMPLED: u8 = 1;
/// `sampled` and `random-trace-id`. The standard has other flags cleared.
const KNOWN_FLAGS: u8 = 3;
const HEADER_LENGTH: usize = 55;
/// Where the two digits of each byte start: the version's, the trace id's 16, the parent's 8, the flags'.
const PAIRS: [u8; 26] =
    [0, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31, 33, 36, 38, 40, 42, 44, 46, 48, 50, 53];

#[derive(Debug, Clone, Copy)]
pub struct Trace {
    pub(super) trace_id: [u8; 16],
    /// The gateway's own span.
    pub(super) span_id: [u8; 8],
    /// The caller's span.
    pub(super) parent_id: Option<[u8; 8]>,
    pub(super) flags: u8,
    exported: bool,
}

impl Trace {
    pub(super) fn new(traceparent: Option<&[u8]>, sample_ratio: f64, has_collector: bool) -> Self {
        let (trace_id, parent_id, flags) = match traceparent.and_then(parse) {
            Some((trace_id, parent_id, flags)) => (trace_id, Some(parent_id), flags),
            // Sampled with or without a collector: an unsampled parent would silence the agent's own spans.
            None => (random_id(), None, if random(Rng::f64) < sample_ratio { SAMPLED } else { 0 }),
        };
        let exported = has_collector && flags & SAMPLED != 0;
        Self { trace_id, span_id: random_span_id(), parent_id, flags, exported }
    }

    /// 32 hex digits.
    pub fn id(&self) -> String {
        hex::encode(self.trace_id)
    }

    /// Appends the value of the agent's `traceparent`. A span that nobody exports would be a hole in the
    /// trace, so the caller's span then stays the parent.
    pub fn write_header(&self, out: &mut Vec<u8>) {
        let parent_id = self.parent_id.filter(|_| !self.exported).unwrap_or(self.span_id);
        let mut header = [b'-'; HEADER_LENGTH];
        let mut fields = [0; PAIRS.len()];
        fields[1..17].copy_from_slice(&self.trace_id);
        fields[17..25].copy_from_slice(&parent_id);
        fields[25] = self.flags;
        lower_hex::write(&fields, &mut header, &PAIRS);
        out.extend_from_slice(&header);
    }

    /// A valid `traceparent` came in. Only then does its `tracestate` mean anything.
    pub fn is_continued(&self) -> bool {
        self.parent_id.is_some()
    }

    /// The same trace with a new span, for an element of a batch.
    pub fn sibling(&self) -> Self {
        Self { span_id: random_span_id(), ..*self }
    }

    pub(super) fn is_exported(&self) -> bool {
        self.exported
    }
}

fn parse(header: &[u8]) -> Option<([u8; 16], [u8; 8], u8)> {
    let (header, rest) = header.trim_ascii().split_first_chunk::<HEADER_LENGTH>()?;
    // The standard allows lower case only.
    let [version, ids @ .., flags] = lower_hex::read(header, &PAIRS)?;
    let (trace_id, parent_id) = (*ids.first_chunk()?, *ids.last_chunk()?);
    // Later versions may add fields.
    let ends_well = rest.is_empty() || (version > 0 && rest[0] == b'-');
    let has_dashes = [header[2], header[35], header[52]] == [b'-'; 3];
    let valid = ends_well && has_dashes && version != 0xff && trace_id != [0; 16] && parent_id != [0; 8];
    valid.then_some((trace_id, parent_id, flags & KNOWN_FLAGS))
}

pub(super) fn random_id() -> [u8; 16] {
    random(|rng| rng.u128(1..)).to_be_bytes()
}

fn random_span_id() -> [u8; 8] {
    random(|rng| rng.u64(1..)).to_be_bytes()
}

fn random<T>(draw: impl FnOnce(&mut Rng) -> T) -> T {
    thread_local! {
        // fastrand seeds itself from the clock, which gateways that start together may share.
        static RNG: RefCell<Rng> = RefCell::new(getrandom::u64().map_or_else(|_| Rng::new(), Rng::with_seed));
    }
    RNG.with_borrow_mut(draw)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SENT: &str = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";

    fn continued(header: &str, has_collector: bool) -> Trace {
        Trace::new(Some(header.as_bytes()), 0.0, has_collector)
    }

    fn header(trace: Trace) -> String {
        let mut out = Vec::new();
        trace.write_header(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn the_gateway_is_the_parent_only_when_its_span_is_exported() {
        let unsampled = SENT.replace("-01", "-00");
        assert_eq!(header(continued(SENT, false)), SENT);
        assert_eq!(header(continued(&unsampled, true)), unsampled);
        let trace = continued(SENT, true);
        assert_eq!(header(trace), format!("00-{}-{}-01", &SENT[3..35], hex::encode(trace.span_id)));
    }

    #[test]
    fn a_malformed_header_starts_a_trace() {
        for bad in [
            String::new(),
            SENT[..54].into(),
            SENT.to_uppercase(),
            format!("{SENT}-more"),
            format!("ff{}", &SENT[2..]),
            format!("01{}x", &SENT[2..]),
            SENT.replace('-', "_"),
            SENT.replace("4b", "é"),
            SENT.replace(&SENT[3..35], &"0".repeat(32)),
            SENT.replace(&SENT[36..52], &"0".repeat(16)),
        ] {
            let trace = continued(&bad, false);
            assert!(!trace.is_continued(), "{bad}");
            assert_eq!(continued(&header(trace), false).id(), trace.id());
        }
    }

    #[test]
    fn a_later_version_is_passed_on_as_version_zero() {
        assert_eq!(header(continued(&format!("cc-{}-09-more", &SENT[3..52]), false)), SENT);
    }

    #[test]
    fn the_ratio_decides_for_new_traces() {
        let exported = |ratio| (0..2000).filter(|_| Trace::new(None, ratio, true).is_exported()).count();
        assert_eq!((exported(0.0), exported(1.0)), (0, 2000));
        assert!((300..700).contains(&exported(0.25)));
    }

    #[test]
    fn a_sibling_differs_only_in_its_span() {
        let trace = continued(SENT, true);
        let sibling = trace.sibling();
        assert_eq!((sibling.id(), sibling.parent_id), (trace.id(), trace.parent_id));
        assert_ne!(sibling.span_id, trace.span_id);
    }
}
