use std::num::NonZeroU32;

use agent_kit::card::{Skill, schema_of};
use agent_kit::{Answer, Call, Progress, Stop};
use catalog::products::{SHOES, ShoeModel};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::merchant::Merchant;

pub const ID: &str = "find_and_purchase_shoe";

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ShoePurchase {
    /// High heels, sneakers or boots.
    shoe_type: String,
    color: String,
    /// A European size. The agent asks if it is left out.
    size: Option<Size>,
    /// Pairs; one if left out.
    quantity: Option<NonZeroU32>,
    /// The city to ship to. If it is left out, the shoes are collected.
    destination: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a whole number such as 38")]
#[schemars(inline)]
enum Size {
    Number(u32),
    Text(String),
}

pub fn skill() -> Skill {
    Skill {
        id: ID,
        name: "Find and purchase shoes",
        description: "Finds shoes by type, color and size and orders them, reporting each step.",
        tags: &["shoes", "footwear", "high heels", "sneakers", "boots"],
        examples: &[
            "I want red high heels in size 38",
            r#"{"skill_id": "find_and_purchase_shoe", "parameters": {"shoe_type": "boots", "color": "brown"}}"#,
        ],
        parameters: schema_of::<ShoePurchase>(),
    }
}

pub async fn run(merchant: &Merchant, call: &Call, progress: &Progress) -> Result<Answer, Stop> {
    let ShoePurchase { shoe_type, color, size, quantity, destination } = call.parse()?;
    progress.working(format!("Looking for {color} {shoe_type}"))?;
    let model = ShoeModel::find(&shoe_type, &color).ok_or_else(|| {
        let offer: Vec<_> = SHOES.iter().map(ShoeModel::name).collect();
        Stop::rejected("no_such_shoe", format!("there are no {color} {shoe_type}, only {}", offer.join(", ")))
    })?;

    let replied = if call.is_reply { size_in(&call.text) } else { None };
    let size = replied.or_else(|| size?.number()).filter(|size| model.sizes.contains(size));
    let size = size.ok_or_else(|| {
        let (name, smallest, largest) = (model.name(), model.sizes.start(), model.sizes.end());
        Stop::InputRequired(format!("Which size? The {name} come in sizes {smallest} to {largest}."))
    })?;

    let qty = quantity.unwrap_or(NonZeroU32::MIN);
    let (product, _) = merchant.stock.product(&model.in_size(size).sku).await?;
    let bill = merchant.stock.bill(product, qty.get(), destination).await?;
    progress.working(format!("Found {} at {} {} a pair", bill.name, bill.unit_price, bill.currency))?;
    progress.commit()?;
    let remaining = merchant.stock.take(&bill.sku, qty).await?;
    Ok(super::confirmed_order(&bill, remaining))
}

impl Size {
    fn number(self) -> Option<u32> {
        match self {
            Self::Number(number) => Some(number),
            Self::Text(text) => size_in(&text),
        }
    }
}

/// The one number in a phrase such as "size 38, please". With several, asking again beats guessing.
fn size_in(text: &str) -> Option<u32> {
    let mut numbers = text.split(|character: char| !character.is_ascii_digit()).filter(|run| !run.is_empty());
    match (numbers.next(), numbers.next()) {
        (Some(number), None) => number.parse().ok(),
        _ => None,
    }
}
