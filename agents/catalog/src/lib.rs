//! Products, stock and shipping fees. The `catalog` program serves them over MCP, and a merchant that is
//! given no catalog keeps them itself.

pub mod products;
pub mod shipping;
pub mod tools;

mod error;
mod inventory;

pub use error::CatalogError;
pub use inventory::Inventory;
