//! The catalog's tools, as MCP shows them.

use std::sync::Arc;

use catalog::tools::{CalcShipping, GetProduct, Listing, ReserveStock, Reserved, Shipping};
use catalog::{CatalogError, Inventory, shipping};
use rmcp::handler::server::wrapper::Parameters;
use rmcp::model::CallToolResult;
use rmcp::{ServerHandler, tool, tool_handler, tool_router};
use serde::Serialize;
use serde_json::json;

#[derive(Clone)]
pub struct Tools {
    pub inventory: Arc<Inventory>,
}

#[tool_router]
impl Tools {
    /// Gives a product's name, price in USD, weight and stock.
    #[tool(annotations(read_only_hint = true))]
    fn get_product(&self, Parameters(GetProduct { sku }): Parameters<GetProduct>) -> CallToolResult {
        answer(self.inventory.product(&sku).map(|(product, stock)| Listing { product, stock }))
    }

    /// Gives the fee in USD for shipping a parcel.
    #[tool(annotations(read_only_hint = true))]
    fn calc_shipping(&self, Parameters(parcel): Parameters<CalcShipping>) -> CallToolResult {
        answer(shipping::fee(&parcel.destination, parcel.grams).map(|fee| Shipping { fee }))
    }

    /// Takes units of a product out of stock: all that are asked for, or none.
    #[tool]
    fn reserve_stock(&self, Parameters(wanted): Parameters<ReserveStock>) -> CallToolResult {
        let remaining = self.inventory.take(&wanted.sku, wanted.qty.get());
        answer(remaining.map(|remaining_stock| Reserved { remaining_stock }))
    }
}

#[tool_handler(name = "catalog")]
impl ServerHandler for Tools {}

fn answer(outcome: Result<impl Serialize, CatalogError>) -> CallToolResult {
    match outcome {
        Ok(result) => CallToolResult::structured(json!(result)),
        Err(error) => {
            let mut content = json!(error);
            content["message"] = json!(error.to_string());
            CallToolResult::structured_error(content)
        }
    }
}
