use std::num::NonZeroU32;

use agent_kit::card::{Skill, schema_of};
use agent_kit::{Answer, Call, Stop};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use crate::merchant::Merchant;

pub const ID: &str = "quote";

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Quote {
    /// The product, such as SKU002.
    sku: String,
    qty: NonZeroU32,
    /// The city to ship to.
    destination: String,
}

pub fn skill() -> Skill {
    Skill {
        id: ID,
        name: "Quote a price",
        description: "Gives the price of a product with shipping, and how many are in stock.",
        tags: &["price", "cost", "shipping", "availability"],
        examples: &[
            "How much are 2 of SKU002, shipped to Hanoi?",
            r#"{"skill_id": "quote", "parameters": {"sku": "SKU002", "qty": 2, "destination": "Hanoi"}}"#,
        ],
        parameters: schema_of::<Quote>(),
    }
}

pub async fn run(merchant: &Merchant, call: &Call) -> Result<Answer, Stop> {
    let Quote { sku, qty, destination } = call.parse()?;
    let (product, stock) = merchant.stock.product(&sku).await?;
    let bill = merchant.stock.bill(product, qty.get(), Some(destination)).await?;

    let mut data = json!(bill);
    data["available"] = json!(stock >= qty.get());
    data["remaining_stock"] = json!(stock);
    Ok(Answer { name: "quote", summary: format!("{} ({stock} in stock)", bill.summary()), data })
}
