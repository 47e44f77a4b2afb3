//! Exact amounts of money.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Whole cents. On the wire a decimal string such as `"19.99"`, since JSON numbers become doubles.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Money(u64);

#[derive(Debug, thiserror::Error)]
#[error("an amount is digits with at most two decimals, such as \"19.99\"")]
pub struct InvalidAmount;

impl Money {
    pub const fn from_cents(cents: u64) -> Self {
        Self(cents)
    }

    pub fn checked_add(self, other: Self) -> Option<Self> {
        self.0.checked_add(other.0).map(Self)
    }

    pub fn checked_mul(self, factor: u64) -> Option<Self> {
        self.0.checked_mul(factor).map(Self)
    }
}

impl FromStr for Money {
    type Err = InvalidAmount;

    fn from_str(text: &str) -> Result<Self, InvalidAmount> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
        let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
        if !is_digits(whole) || !is_digits(fraction) || fraction.len() > 2 {
            return Err(InvalidAmount);
        }
        format!("{whole}{fraction:0<2}").parse().map(Self).map_err(|_| InvalidAmount)
    }
}

impl fmt::Display for Money {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}.{:02}", self.0 / 100, self.0 % 100)
    }
}

impl TryFrom<String> for Money {
    type Error = InvalidAmount;

    fn try_from(text: String) -> Result<Self, InvalidAmount> {
        text.parse()
    }
}

impl From<Money> for String {
    fn from(money: Money) -> Self {
        money.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn money(text: &str) -> Money {
        text.parse().unwrap()
    }

    #[test]
    fn sums_are_exact_where_doubles_are_not() {
        assert_eq!(money("0.10").checked_add(money("0.20")), Some(money("0.30")));
        assert_eq!(money("1.10").checked_mul(3), Some(money("3.30")));
    }

    #[test]
    fn amounts_are_written_as_strings_with_two_decimals() {
        for (text, written) in [("7", "7.00"), ("7.5", "7.50"), ("0.05", "0.05"), ("1299.99", "1299.99")] {
            assert_eq!(serde_json::to_value(money(text)).unwrap(), written);
        }
    }

    #[test]
    fn malformed_amounts_are_refused() {
        for text in ["", ".", "1.", ".5", "-1", "+1", "1.005", "1e3", "1,00", " 1", "999999999999999999999"] {
            assert!(text.parse::<Money>().is_err(), "{text:?}");
        }
    }

    #[test]
    fn overflow_is_reported_rather_than_wrapped() {
        let most = Money::from_cents(u64::MAX);
        assert_eq!(most.checked_add(money("0.01")), None);
        assert_eq!(most.checked_mul(2), None);
    }
}
