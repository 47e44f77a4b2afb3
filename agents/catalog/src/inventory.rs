//! Products and their stock.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::CatalogError;
use crate::products::Product;

pub struct Inventory {
    by_sku: HashMap<String, Shelf>,
}

struct Shelf {
    product: Product,
    stock: AtomicU32,
}

impl Inventory {
    pub fn new(products: impl Iterator<Item = Product>, stock: u32) -> Self {
        let shelves = products.map(|product| (product.sku.clone(), Shelf { product, stock: stock.into() }));
        Self { by_sku: shelves.collect() }
    }

    /// The product, and how many are in stock.
    pub fn product(&self, sku: &str) -> Result<(Product, u32), CatalogError> {
        let shelf = self.shelf(sku)?;
        Ok((shelf.product.clone(), shelf.stock.load(Ordering::Relaxed)))
    }

    /// Takes all of `qty` or nothing, and returns how many remain.
    pub fn take(&self, sku: &str, qty: u32) -> Result<u32, CatalogError> {
        let stock = &self.shelf(sku)?.stock;
        match stock.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |stock| stock.checked_sub(qty)) {
            Ok(before) => Ok(before - qty),
            Err(available) => Err(CatalogError::OutOfStock { sku: sku.to_owned(), wanted: qty, available }),
        }
    }

    fn shelf(&self, sku: &str) -> Result<&Shelf, CatalogError> {
        self.by_sku.get(sku).ok_or_else(|| CatalogError::UnknownSku { sku: sku.to_owned() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::products::products;

    #[test]
    fn taking_lowers_the_stock_of_that_product_alone() {
        let inventory = Inventory::new(products(), 5);
        assert_eq!(inventory.take("HEEL-RED-38", 2), Ok(3));
        assert_eq!(inventory.product("HEEL-RED-38").unwrap().1, 3);
        assert_eq!(inventory.product("HEEL-RED-39").unwrap().1, 5);
    }

    #[test]
    fn asking_for_too_many_takes_nothing() {
        let inventory = Inventory::new(products(), 5);
        let refusal = CatalogError::OutOfStock { sku: "SKU001".to_owned(), wanted: 6, available: 5 };
        assert_eq!(inventory.take("SKU001", 6), Err(refusal));
        assert_eq!(inventory.take("SKU001", 5), Ok(0));
    }

    #[test]
    fn concurrent_buyers_get_exactly_what_there_is() {
        let inventory = Inventory::new(products(), 10_000);
        let buy = || (0..5_000).filter(|_| inventory.take("SKU001", 1).is_ok()).count();
        let sold: usize = std::thread::scope(|scope| {
            [(); 4].map(|()| scope.spawn(buy)).into_iter().map(|buyer| buyer.join().unwrap()).sum()
        });
        assert_eq!(sold, 10_000);
    }
}
