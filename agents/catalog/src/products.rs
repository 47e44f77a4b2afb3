//! What is for sale.

use std::ops::RangeInclusive;

use agent_kit::Money;
use serde::{Deserialize, Serialize};

pub const CURRENCY: &str = "USD";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Product {
    pub sku: String,
    pub name: String,
    pub price: Money,
    pub grams: u32,
}

/// A shoe in one color. Each of its sizes is a product with its own stock.
pub struct ShoeModel {
    code: &'static str,
    pub kind: &'static str,
    pub color: &'static str,
    /// European sizes.
    pub sizes: RangeInclusive<u32>,
    cents: u64,
    grams: u32,
}

/// SKU, name, price in cents, weight in grams.
const GOODS: [(&str, &str, u64, u32); 4] = [
    ("SKU001", "Mechanical keyboard", 8990, 950),
    ("SKU002", "Wireless mouse", 1999, 120),
    ("SKU003", "27-inch monitor", 24900, 6200),
    ("SKU004", "USB-C cable", 710, 45),
];

pub static SHOES: [ShoeModel; 5] = [
    ShoeModel { code: "HEEL-RED", kind: "high heels", color: "red", sizes: 35..=41, cents: 7995, grams: 700 },
    ShoeModel {
        code: "HEEL-BLK",
        kind: "high heels",
        color: "black",
        sizes: 35..=41,
        cents: 7495,
        grams: 700,
    },
    ShoeModel { code: "SNKR-WHT", kind: "sneakers", color: "white", sizes: 36..=46, cents: 5990, grams: 850 },
    ShoeModel { code: "SNKR-BLU", kind: "sneakers", color: "blue", sizes: 36..=46, cents: 5990, grams: 850 },
    ShoeModel { code: "BOOT-BRN", kind: "boots", color: "brown", sizes: 38..=46, cents: 12900, grams: 1600 },
];

pub fn products() -> impl Iterator<Item = Product> {
    let goods = GOODS.into_iter().map(|(sku, name, cents, grams)| Product {
        sku: sku.to_owned(),
        name: name.to_owned(),
        price: Money::from_cents(cents),
        grams,
    });
    goods.chain(SHOES.iter().flat_map(|model| model.sizes.clone().map(|size| model.in_size(size))))
}

impl ShoeModel {
    /// Takes "Heels", "high_heel" and "high heels" alike.
    pub fn find(kind: &str, color: &str) -> Option<&'static Self> {
        let kind = kind.trim().to_lowercase().replace(['_', '-'], " ");
        let kind = kind.trim_end_matches('s');
        SHOES.iter().find(|model| {
            let name = model.kind.trim_end_matches('s');
            (name == kind || name.rsplit(' ').next() == Some(kind))
                && model.color.eq_ignore_ascii_case(color.trim())
        })
    }

    pub fn name(&self) -> String {
        format!("{} {}", self.color, self.kind)
    }

    pub fn in_size(&self, size: u32) -> Product {
        Product {
            sku: format!("{}-{size}", self.code),
            name: format!("{}, size {size}", self.name()),
            price: Money::from_cents(self.cents),
            grams: self.grams,
        }
    }
}
