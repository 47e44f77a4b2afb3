//! What the shopping agent is asked to buy.

use std::num::NonZeroU32;

use agent_kit::{Call, Money, Stop};
use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Wish {
    /// The product, such as SKU002.
    pub sku: String,
    pub qty: NonZeroU32,
    /// The city to ship to.
    pub destination: String,
    /// Buy nothing if the total with shipping is above this amount, such as "50.00".
    #[schemars(with = "Option<String>")]
    pub max_total: Option<Money>,
}

impl Wish {
    pub fn of(call: &Call) -> Result<Self, Stop> {
        if !call.parameters.is_empty() {
            return call.parse();
        }
        Self::from_sentence(&call.text).ok_or_else(|| {
            let help = "say \"buy 2 SKU002 to Hanoi\", or send a data part {sku, qty, destination}";
            Stop::rejected("invalid_parameters", help)
        })
    }

    /// Reads exactly "buy QTY SKU to CITY": money is not spent on a guess.
    fn from_sentence(text: &str) -> Option<Self> {
        let words: Vec<_> = text.trim().trim_end_matches('.').split_whitespace().collect();
        let [buy, qty, sku, to, city @ ..] = words.as_slice() else { return None };
        if !buy.eq_ignore_ascii_case("buy") || !to.eq_ignore_ascii_case("to") || city.is_empty() {
            return None;
        }
        Some(Self {
            sku: sku.to_uppercase(),
            qty: qty.parse().ok()?,
            destination: city.join(" "),
            max_total: None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_order_is_understood() {
        let wish = Wish::from_sentence("Buy 2 sku002 to Da Nang.").unwrap();
        assert_eq!((&*wish.sku, wish.qty.get(), &*wish.destination), ("SKU002", 2, "Da Nang"));
    }

    #[test]
    fn anything_else_buys_nothing() {
        for text in ["", "do not buy 2 SKU002 to Hanoi", "buy 0 SKU002 to Hanoi", "buy 2 SKU002 to"] {
            assert_eq!(Wish::from_sentence(text), None, "{text}");
        }
    }
}
