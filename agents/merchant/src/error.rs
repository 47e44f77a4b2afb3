//! Why the merchant turns a request down.

use agent_kit::Stop;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum SaleError {
    #[error("no product has the SKU {0:?}")]
    UnknownSku(String),
    #[error("{sku} has {available} in stock, and {wanted} were asked for")]
    OutOfStock { sku: String, wanted: u32, available: u32 },
    #[error("no open reservation has the id {0:?}")]
    UnknownReservation(String),
    #[error("the destination is empty")]
    NoDestination,
    #[error("the total is too large")]
    TooLarge,
}

impl From<SaleError> for Stop {
    fn from(error: SaleError) -> Self {
        let reason = match error {
            SaleError::UnknownSku(_) => "unknown_sku",
            SaleError::OutOfStock { .. } => "out_of_stock",
            SaleError::UnknownReservation(_) => "unknown_reservation",
            SaleError::NoDestination | SaleError::TooLarge => "invalid_parameters",
        };
        Self::rejected(reason, error)
    }
}
