//! Shipping fees from a warehouse in Hanoi: a base fee for the zone, and a fee for each started kilogram.

use agent_kit::Money;

use crate::CatalogError;

struct Zone {
    base_cents: u64,
    cents_per_kg: u64,
}

const DOMESTIC: Zone = Zone { base_cents: 250, cents_per_kg: 50 };
const REGIONAL: Zone = Zone { base_cents: 900, cents_per_kg: 225 };
const WORLD: Zone = Zone { base_cents: 1800, cents_per_kg: 475 };

pub fn fee(destination: &str, grams: u64) -> Result<Money, CatalogError> {
    let zone = match destination.trim().to_lowercase().as_str() {
        "" => return Err(CatalogError::NoDestination),
        "hanoi" | "hà nội" | "da nang" | "đà nẵng" | "ho chi minh city" | "hồ chí minh" => DOMESTIC,
        "bangkok" | "singapore" | "seoul" | "tokyo" => REGIONAL,
        _ => WORLD,
    };
    Money::from_cents(zone.cents_per_kg)
        .checked_mul(grams.div_ceil(1000))
        .and_then(|by_weight| by_weight.checked_add(Money::from_cents(zone.base_cents)))
        .ok_or(CatalogError::TooLarge)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fee_grows_with_distance_and_with_each_started_kilogram() {
        for (destination, grams, expected) in [
            ("Hanoi", 1000, "3.00"),
            (" HÀ NỘI ", 1001, "3.50"),
            ("Tokyo", 1000, "11.25"),
            ("Lisbon", 2500, "32.25"),
        ] {
            assert_eq!(fee(destination, grams).unwrap().to_string(), expected, "{destination}");
        }
    }
}
