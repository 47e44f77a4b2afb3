//! The arguments and results of the catalog's tools.

use std::num::NonZeroU32;

use agent_kit::Money;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::products::Product;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GetProduct {
    /// The product, such as SKU002.
    pub sku: String,
}

#[derive(Serialize, Deserialize)]
pub struct Listing {
    #[serde(flatten)]
    pub product: Product,
    pub stock: u32,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CalcShipping {
    /// The city to ship to.
    pub destination: String,
    /// The weight of the parcel.
    pub grams: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Shipping {
    pub fee: Money,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReserveStock {
    /// The product, such as SKU002.
    pub sku: String,
    pub qty: NonZeroU32,
}

#[derive(Serialize, Deserialize)]
pub struct Reserved {
    pub remaining_stock: u32,
}
