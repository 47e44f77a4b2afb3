//! The purchase: discover, quote, reserve, order.

use agent_kit::card::{Card, Skill, schema_of};
use agent_kit::{Agent, Answer, Call, Money, Progress, Stop};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::market::Market;
use crate::retry::CallError;
use crate::wish::Wish;

const BUY: &str = "buy";

pub struct Shopper {
    pub market: Market,
}

#[derive(Deserialize)]
struct Quote {
    total: Money,
    currency: String,
}

#[derive(Deserialize)]
struct Reservation {
    reservation_id: String,
}

#[derive(Deserialize)]
struct Order {
    order_id: String,
    total: Money,
    #[serde(flatten)]
    details: Map<String, Value>,
}

impl Agent for Shopper {
    fn card(&self) -> Card {
        let buy = Skill {
            id: BUY,
            name: "Buy a product",
            description: "Finds a seller, gets a quote, reserves the goods and orders them.",
            tags: &["buy", "purchase", "shopping"],
            examples: &[
                "buy 2 SKU002 to Hanoi",
                r#"{"skill_id": "buy", "parameters": {"sku": "SKU002", "qty": 2, "destination": "Hanoi"}}"#,
            ],
            parameters: schema_of::<Wish>(),
        };
        Card {
            name: "Shopping agent",
            description: "Buys products from other agents on your behalf.",
            version: env!("CARGO_PKG_VERSION"),
            skills: vec![buy],
        }
    }

    async fn run(&self, call: Call, progress: &Progress) -> Result<Answer, Stop> {
        if call.skill.as_deref().is_some_and(|skill| skill != BUY) {
            return Err(Stop::rejected("unknown_skill", format!("the only skill is {BUY}")));
        }
        let Wish { sku, qty, destination, max_total } = Wish::of(&call)?;
        let mut visit = self.market.visit(&call.headers);

        // All three are found first, so that nothing is reserved that could not be ordered.
        progress.working("Looking for a seller")?;
        let (quote, reserve, create_order) = tokio::try_join!(
            visit.discover("quote"),
            visit.discover("reserve"),
            visit.discover("create_order")
        )
        .map_err(|error| Stop::failed("no_seller", format!("cannot find a seller: {error}")))?;

        let parameters = json!({"sku": sku, "qty": qty, "destination": destination});
        let Quote { total, currency } =
            visit.call(&quote, parameters).await.map_err(|error| stop("no quote", &error))?;
        if let Some(limit) = max_total.filter(|limit| total > *limit) {
            return Err(Stop::rejected(
                "over_budget",
                format!("the total of {total} {currency} is over {limit}"),
            ));
        }
        progress.working(format!("Quoted {total} {currency} with shipping"))?;

        progress.commit()?;
        let parameters = json!({"sku": sku, "qty": qty});
        let Reservation { reservation_id } = visit
            .call(&reserve, parameters)
            .await
            .map_err(|error| stop("reserving was not confirmed", &error))?;
        progress.working(format!("Reserved as {reservation_id}"))?;

        let parameters = json!({"reservation_id": reservation_id, "destination": destination});
        let Order { order_id, total, mut details } = (visit.call(&create_order, parameters).await)
            .map_err(|error| stop(&format!("the order for {reservation_id} was not confirmed"), &error))?;

        let summary = format!("Bought {qty} x {sku} for {total} {currency}, shipping to {destination}");
        details.extend([("order_id".to_owned(), json!(order_id)), ("total".to_owned(), json!(total))]);
        Ok(Answer { name: "order", summary, data: Value::Object(details) })
    }
}

fn stop(step: &str, error: &CallError) -> Stop {
    let message = format!("{step}: {error}");
    match error {
        CallError::Declined(_) => Stop::rejected("seller_declined", message),
        _ => Stop::failed("seller_unavailable", message),
    }
}
