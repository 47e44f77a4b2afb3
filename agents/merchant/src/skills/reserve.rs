use std::num::NonZeroU32;

use agent_kit::card::{Skill, schema_of};
use agent_kit::{Answer, Call, Progress, Stop};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use crate::merchant::Merchant;

pub const ID: &str = "reserve";

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Reserve {
    /// The product, such as SKU002.
    sku: String,
    qty: NonZeroU32,
}

pub fn skill() -> Skill {
    Skill {
        id: ID,
        name: "Reserve stock",
        description: "Takes units of a product out of stock and holds them for an order.",
        tags: &["stock", "inventory", "hold", "reservation"],
        examples: &[
            "Hold 2 of SKU002 for me",
            r#"{"skill_id": "reserve", "parameters": {"sku": "SKU002", "qty": 2}}"#,
        ],
        parameters: schema_of::<Reserve>(),
    }
}

pub async fn run(merchant: &Merchant, call: &Call, progress: &Progress) -> Result<Answer, Stop> {
    let Reserve { sku, qty } = call.parse()?;
    let (product, _) = merchant.stock.product(&sku).await?;
    progress.commit()?;
    let remaining = merchant.stock.take(&sku, qty).await?;

    let summary = format!("Reserved {qty} x {} ({remaining} left)", product.name);
    let id = merchant.orders.hold(product, qty.get());
    let data = json!({"reservation_id": id, "sku": sku, "qty": qty, "remaining_stock": remaining});
    Ok(Answer { name: "reservation", summary, data })
}
