//! The `grpc-timeout` header: up to eight digits and a unit.

use std::time::Duration;

pub const HEADER: &str = "grpc-timeout";

const MOST: u128 = 99_999_999;
/// Each with its length in nanoseconds.
const UNITS: [(u8, u64); 6] = [
    (b'n', 1),
    (b'u', 1_000),
    (b'm', 1_000_000),
    (b'S', 1_000_000_000),
    (b'M', 60_000_000_000),
    (b'H', 3_600_000_000_000),
];

pub fn read(value: &[u8]) -> Option<Duration> {
    let (unit, digits) = value.split_last()?;
    let (_, nanoseconds) = UNITS.into_iter().find(|(letter, _)| letter == unit)?;
    let digits = Some(digits).filter(|digits| digits.len() <= 8 && digits.iter().all(u8::is_ascii_digit))?;
    Duration::from_nanos(nanoseconds).checked_mul(str::from_utf8(digits).ok()?.parse().ok()?)
}

/// Rounded up, in the finest unit that holds it.
pub fn write(timeout: Duration) -> String {
    let counts = UNITS.map(|(letter, length)| (timeout.as_nanos().div_ceil(length.into()), letter));
    let (count, letter) = counts.into_iter().find(|(count, _)| *count <= MOST).unwrap_or((MOST, b'H'));
    format!("{count}{}", char::from(letter))
}
