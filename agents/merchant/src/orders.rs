//! Prices, and reservations that wait to become orders.

use std::collections::HashMap;

use agent_kit::{Money, Stop, new_id};
use catalog::CatalogError;
use catalog::products::{CURRENCY, Product};
use parking_lot::Mutex;
use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Bill {
    pub sku: String,
    pub name: String,
    pub qty: u32,
    /// None for goods that are collected.
    pub destination: Option<String>,
    pub unit_price: Money,
    pub subtotal: Money,
    pub shipping_fee: Money,
    pub total: Money,
    pub currency: &'static str,
}

impl Bill {
    pub fn new(
        product: Product,
        qty: u32,
        destination: Option<String>,
        shipping_fee: Money,
    ) -> Result<Self, CatalogError> {
        let Product { sku, name, price, .. } = product;
        let subtotal = price.checked_mul(qty.into()).ok_or(CatalogError::TooLarge)?;
        let total = subtotal.checked_add(shipping_fee).ok_or(CatalogError::TooLarge)?;
        Ok(Self {
            sku,
            name,
            qty,
            destination,
            unit_price: price,
            subtotal,
            shipping_fee,
            total,
            currency: CURRENCY,
        })
    }

    pub fn summary(&self) -> String {
        let delivery =
            self.destination.as_ref().map_or("to collect".to_owned(), |place| format!("to {place}"));
        format!("{} x {}, {delivery}: {} {}", self.qty, self.name, self.total, self.currency)
    }
}

/// Each open reservation holds at least one unit, so the initial stock bounds their number.
#[derive(Default)]
pub struct Orders {
    reservations: Mutex<HashMap<String, (Product, u32)>>,
}

impl Orders {
    /// Notes stock that was taken, and returns the reservation's id.
    pub fn hold(&self, product: Product, qty: u32) -> String {
        let id = format!("res-{}", new_id());
        self.reservations.lock().insert(id.clone(), (product, qty));
        id
    }

    /// What an open reservation holds.
    pub fn held(&self, reservation_id: &str) -> Result<(Product, u32), Stop> {
        self.reservations.lock().get(reservation_id).cloned().ok_or_else(|| unknown(reservation_id))
    }

    /// Succeeds once for each reservation.
    pub fn close(&self, reservation_id: &str) -> Result<(), Stop> {
        self.reservations.lock().remove(reservation_id).map(drop).ok_or_else(|| unknown(reservation_id))
    }
}

fn unknown(reservation_id: &str) -> Stop {
    Stop::rejected("unknown_reservation", format!("no open reservation has the id {reservation_id:?}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cable() -> Product {
        Product { sku: "C".to_owned(), name: "Cable".to_owned(), price: Money::from_cents(710), grams: 400 }
    }

    #[test]
    fn a_bill_adds_goods_and_shipping_to_the_cent() {
        let bill = Bill::new(cable(), 3, Some("Hanoi".to_owned()), Money::from_cents(350)).unwrap();
        assert_eq!(
            [bill.subtotal, bill.shipping_fee, bill.total].map(String::from),
            ["21.30", "3.50", "24.80"]
        );
    }

    #[test]
    fn a_reservation_stays_open_until_it_is_closed_once() {
        let orders = Orders::default();
        let id = orders.hold(cable(), 2);
        assert_eq!(orders.held(&id).unwrap().1, 2);
        orders.close(&id).unwrap();
        assert!(orders.held(&id).is_err() && orders.close(&id).is_err());
    }
}
