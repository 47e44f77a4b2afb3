//! Numbers, strings, bytes and timestamps as protobuf's JSON spells them.

use std::{borrow::Cow, fmt, io::Write};

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use serde::{Deserializer, de::Visitor};
use time::{OffsetDateTime, format_description::well_known::Rfc3339};

use super::Mode;

/// From here on, not every integer is a double.
const EXACT: f64 = (1_u64 << 53) as f64;
/// The years 1 to 9999.
const SECONDS: std::ops::RangeInclusive<i64> = -62_135_596_800..=253_402_300_799;

/// A finite double. A whole one has no fraction, as agents that want an integer refuse `42.0`.
pub fn write_double(value: f64, out: &mut Vec<u8>) {
    let fits_64_bits = (i64::MIN as f64..u64::MAX as f64).contains(&value);
    _ = match value {
        _ if fits_64_bits && value.fract() == 0.0 => write!(out, "{value:.0}"),
        _ if fits_64_bits && value.abs() >= 1e-6 => write!(out, "{value}"),
        _ if fits_64_bits || value.abs() < 1.0 => write!(out, "{value:e}"),
        _ => out.write_all(format!("{value:e}").replace('e', "e+").as_bytes()),
    };
}

/// Nothing, if the nearest double is another number than the one that was meant.
pub fn read_double(text: &str) -> Option<f64> {
    /// Enough to tell any two doubles apart.
    const DIGITS: usize = 17;
    let value = text.parse().ok().filter(|value: &f64| value.is_finite())?;
    let is_kept = if !text.contains(['.', 'e', 'E']) {
        value.abs() < EXACT || format!("{value:.0}") == text
    } else if text.len() <= DIGITS && value.is_normal() && value.abs() < EXACT {
        true
    } else {
        let digits = significant_digits(text);
        digits.is_empty()
            || (digits.len() <= DIGITS && value.is_normal() && value.abs() < EXACT)
            || digits == significant_digits(&format!("{value:e}"))
            || digits == significant_digits(&format!("{value:.*e}", digits.len().min(800) - 1))
    };
    is_kept.then_some(value)
}

fn significant_digits(number: &str) -> String {
    let mantissa = number.split(['e', 'E']).next().unwrap_or_default();
    mantissa.replace(['-', '.'], "").trim_matches('0').to_owned()
}

/// A JSON number, or a string that holds one.
pub fn read_int32(token: &str) -> Option<i32> {
    let value: f64 = token.trim_matches('"').parse().ok()?;
    Some(value as i32).filter(|whole| f64::from(*whole) == value)
}

/// A JSON string, given with its quotes. Half a surrogate pair is no UTF-8, so only leniency reads it.
pub fn read_string(token: &str, mode: Mode) -> Option<Cow<'_, str>> {
    let inner = token.strip_prefix('"')?.strip_suffix('"')?;
    match mode {
        _ if !inner.contains('\\') => Some(inner.into()),
        Mode::Strict => serde_json::from_str(token).ok().map(Cow::Owned),
        Mode::Lenient => {
            serde_json::Deserializer::from_str(token).deserialize_bytes(Lossy).ok().map(Cow::Owned)
        }
    }
}

struct Lossy;

impl Visitor<'_> for Lossy {
    type Value = String;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a string")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<String, E> {
        Ok(String::from_utf8_lossy(bytes).into_owned())
    }
}

/// Either alphabet, with or without padding and line breaks.
pub fn read_base64(text: &str) -> Option<Vec<u8>> {
    const ANY_END: GeneralPurposeConfig = GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true);
    const STANDARD: GeneralPurpose = GeneralPurpose::new(&alphabet::STANDARD, ANY_END);
    let standard = || text.replace(['\r', '\n'], "").replace('-', "+").replace('_', "/");
    STANDARD.decode(text).or_else(|_| STANDARD.decode(standard())).ok()
}

/// In UTC, with 0, 3, 6 or 9 digits of a second.
pub fn write_timestamp(seconds: i64, nanos: i32) -> Option<String> {
    let seconds = Some(seconds).filter(|seconds| SECONDS.contains(seconds))?;
    let whole = OffsetDateTime::from_unix_timestamp(seconds).ok()?.format(&Rfc3339).ok()?;
    let fraction = match nanos {
        0 => String::new(),
        ..0 | 1_000_000_000.. => return None,
        _ if nanos % 1_000_000 == 0 => format!(".{:03}", nanos / 1_000_000),
        _ if nanos % 1_000 == 0 => format!(".{:06}", nanos / 1_000),
        _ => format!(".{nanos:09}"),
    };
    Some(format!("{}{fraction}Z", whole.strip_suffix('Z')?))
}

/// Seconds and nanoseconds. Agents often leave out the zone, and then it is taken for UTC.
pub fn read_timestamp(text: &str, mode: Mode) -> Option<(i64, u32)> {
    let parse = |text: &str| OffsetDateTime::parse(text, &Rfc3339).ok();
    let time = parse(text).or_else(|| parse(&format!("{text}Z")).filter(|_| mode == Mode::Lenient))?;
    Some((time.unix_timestamp(), time.nanosecond())).filter(|(seconds, _)| SECONDS.contains(seconds))
}
