use agent_kit::card::{Skill, schema_of};
use agent_kit::{Answer, Call, Progress, Stop};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::merchant::Merchant;

pub const ID: &str = "create_order";

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CreateOrder {
    /// From the answer of reserve.
    reservation_id: String,
    /// The city to ship to.
    destination: String,
}

pub fn skill() -> Skill {
    Skill {
        id: ID,
        name: "Create an order",
        description: "Turns a reservation into a confirmed order.",
        tags: &["order", "checkout", "confirm"],
        examples: &[
            "Confirm my reservation and send it to Hanoi",
            r#"{"skill_id": "create_order", "parameters": {"reservation_id": "res-...", "destination": "Hanoi"}}"#,
        ],
        parameters: schema_of::<CreateOrder>(),
    }
}

pub async fn run(merchant: &Merchant, call: &Call, progress: &Progress) -> Result<Answer, Stop> {
    let CreateOrder { reservation_id, destination } = call.parse()?;
    let (product, qty) = merchant.orders.held(&reservation_id)?;
    let (_, remaining) = merchant.stock.product(&product.sku).await?;
    let bill = merchant.stock.bill(product, qty, Some(destination)).await?;
    // Closed last, so that the reservation stays open if it cannot be billed.
    progress.commit()?;
    merchant.orders.close(&reservation_id)?;
    Ok(super::confirmed_order(&bill, remaining))
}
