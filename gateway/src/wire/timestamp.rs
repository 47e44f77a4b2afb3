//! Times in a task's status. A2A 1.0 has them in UTC with a `Z`, and many agents write another zone or none.

use time::{OffsetDateTime, UtcOffset, format_description::well_known::Rfc3339};

/// A time with no zone is taken for UTC.
pub fn read(text: &str) -> Option<OffsetDateTime> {
    let parse = |text: &str| OffsetDateTime::parse(text, &Rfc3339).ok();
    parse(text).or_else(|| parse(&format!("{text}Z")))?.checked_to_offset(UtcOffset::UTC)
}

pub fn unix_millis(text: &str) -> Option<u64> {
    u64::try_from(read(text)?.unix_timestamp_nanos() / 1_000_000).ok()
}

pub fn is_standard(text: &str) -> bool {
    text.ends_with('Z') && text.as_bytes().get(10) == Some(&b'T')
}

/// The fraction keeps its digits, since no zone moves it.
pub fn standard(text: &str) -> Option<String> {
    let seconds = read(text)?.replace_nanosecond(0).ok()?.format(&Rfc3339).ok()?;
    let rest = text.get(19..)?;
    let fraction = &rest[..rest.find(|it: char| it != '.' && !it.is_ascii_digit()).unwrap_or(rest.len())];
    Some(format!("{}{fraction}Z", seconds.trim_end_matches('Z')))
}

#[test]
fn any_zone_becomes_z() {
    for given in ["2026-01-01T00:30:00.120+00:00", "2025-12-31T23:30:00.120-01:00", "2026-01-01 00:30:00.120"]
    {
        assert_eq!(standard(given).as_deref(), Some("2026-01-01T00:30:00.120Z"), "{given}");
    }
    assert_eq!(["yesterday", "9999-12-31T23:59:59-01:00", ""].map(standard), [None, None, None]);
}
