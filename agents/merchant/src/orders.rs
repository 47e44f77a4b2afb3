//! Prices, and reservations that wait to become orders.

use std::collections::HashMap;

use agent_kit::{Money, new_id};
use parking_lot::Mutex;
use serde::Serialize;

use crate::catalog::{CURRENCY, Product};
use crate::error::SaleError;
use crate::shipping;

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
    pub fn new(product: Product, qty: u32, destination: Option<String>) -> Result<Self, SaleError> {
        let Product { sku, name, price, grams } = product;
        let shipping_fee = match &destination {
            Some(destination) => shipping::fee(destination, u64::from(grams) * u64::from(qty))?,
            None => Money::default(),
        };
        let subtotal = price.checked_mul(qty.into()).ok_or(SaleError::TooLarge)?;
        let total = subtotal.checked_add(shipping_fee).ok_or(SaleError::TooLarge)?;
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

    /// Bills a reservation and closes it. It stays open if it cannot be billed.
    pub fn close(&self, reservation_id: &str, destination: String) -> Result<Bill, SaleError> {
        let mut reservations = self.reservations.lock();
        let (product, qty) = (reservations.get(reservation_id).cloned())
            .ok_or_else(|| SaleError::UnknownReservation(reservation_id.to_owned()))?;
        let bill = Bill::new(product, qty, Some(destination))?;
        reservations.remove(reservation_id);
        Ok(bill)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cable() -> Product {
        Product { sku: "C".to_owned(), name: "Cable".to_owned(), price: Money::from_cents(710), grams: 400 }
    }

    #[test]
    fn a_bill_adds_goods_and_shipping_to_the_cent() {
        let bill = Bill::new(cable(), 3, Some("Hanoi".to_owned())).unwrap();
        assert_eq!(
            [bill.subtotal, bill.shipping_fee, bill.total].map(String::from),
            ["21.30", "3.50", "24.80"]
        );
    }

    #[test]
    fn a_reservation_becomes_one_order_and_survives_a_bad_attempt() {
        let orders = Orders::default();
        let id = orders.hold(cable(), 2);
        assert_eq!(orders.close(&id, " ".to_owned()).unwrap_err(), SaleError::NoDestination);
        assert_eq!(orders.close(&id, "Hanoi".to_owned()).unwrap().qty, 2);
        assert_eq!(orders.close(&id, "Hanoi".to_owned()).unwrap_err(), SaleError::UnknownReservation(id));
    }
}
