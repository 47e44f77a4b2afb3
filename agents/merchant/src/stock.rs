//! Where products, stock and shipping fees come from.

use std::num::NonZeroU32;

use agent_kit::{Money, Stop};
use catalog::products::Product;
use catalog::tools::{CalcShipping, GetProduct, Listing, ReserveStock, Reserved, Shipping};
use catalog::{Inventory, shipping};

use crate::mcp::CatalogClient;
use crate::orders::Bill;

pub enum Stock {
    /// This process's alone.
    Own(Inventory),
    /// A catalog's, which every replica sees.
    Shared(CatalogClient),
}

impl Stock {
    /// The product, and how many are in stock.
    pub async fn product(&self, sku: &str) -> Result<(Product, u32), Stop> {
        match self {
            Self::Own(inventory) => Ok(inventory.product(sku)?),
            Self::Shared(catalog) => {
                let Listing { product, stock } =
                    catalog.call("get_product", GetProduct { sku: sku.to_owned() }).await?;
                Ok((product, stock))
            }
        }
    }

    /// Takes all of `qty` or nothing, and returns how many remain.
    pub async fn take(&self, sku: &str, qty: NonZeroU32) -> Result<u32, Stop> {
        match self {
            Self::Own(inventory) => Ok(inventory.take(sku, qty.get())?),
            Self::Shared(catalog) => {
                let Reserved { remaining_stock } =
                    catalog.call("reserve_stock", ReserveStock { sku: sku.to_owned(), qty }).await?;
                Ok(remaining_stock)
            }
        }
    }

    /// Goods with no destination are collected, and cost no shipping.
    pub async fn bill(&self, product: Product, qty: u32, destination: Option<String>) -> Result<Bill, Stop> {
        let fee = match &destination {
            Some(place) => self.shipping_fee(place, u64::from(product.grams) * u64::from(qty)).await?,
            None => Money::default(),
        };
        Ok(Bill::new(product, qty, destination, fee)?)
    }

    async fn shipping_fee(&self, destination: &str, grams: u64) -> Result<Money, Stop> {
        match self {
            Self::Own(_) => Ok(shipping::fee(destination, grams)?),
            Self::Shared(catalog) => {
                let parcel = CalcShipping { destination: destination.to_owned(), grams };
                let Shipping { fee } = catalog.call("calc_shipping", parcel).await?;
                Ok(fee)
            }
        }
    }
}
