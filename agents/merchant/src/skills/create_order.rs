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

pub fn run(merchant: &Merchant, call: &Call, progress: &Progress) -> Result<Answer, Stop> {
    let CreateOrder { reservation_id, destination } = call.parse()?;
    progress.commit()?;
    let bill = merchant.orders.close(&reservation_id, destination)?;
    let (_, remaining) = merchant.inventory.product(&bill.sku)?;
    Ok(super::confirmed_order(&bill, remaining))
}
