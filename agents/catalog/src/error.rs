//! Why the catalog turns a request down.

use agent_kit::Stop;
use serde::{Deserialize, Serialize};

/// Also the structured content of a failed tool call.
#[derive(Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
#[serde(tag = "reason", rename_all = "snake_case")]
pub enum CatalogError {
    #[error("no product has the SKU {sku:?}")]
    UnknownSku { sku: String },
    #[error("{sku} has {available} in stock, and {wanted} were asked for")]
    OutOfStock { sku: String, wanted: u32, available: u32 },
    #[error("the destination is empty")]
    NoDestination,
    #[error("the total is too large")]
    TooLarge,
}

impl From<CatalogError> for Stop {
    fn from(error: CatalogError) -> Self {
        let reason = match error {
            CatalogError::UnknownSku { .. } => "unknown_sku",
            CatalogError::OutOfStock { .. } => "out_of_stock",
            CatalogError::NoDestination | CatalogError::TooLarge => "invalid_parameters",
        };
        Self::rejected(reason, error)
    }
}
