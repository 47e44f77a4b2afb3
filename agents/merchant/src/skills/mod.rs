//! One module a skill: its parameters, its entry in the card, and what it does.

pub mod create_order;
pub mod quote;
pub mod reserve;
pub mod shoe;

use agent_kit::{Answer, new_id};
use serde_json::json;

use crate::orders::Bill;

fn confirmed_order(bill: &Bill, remaining_stock: u32) -> Answer {
    let mut data = json!(bill);
    data["order_id"] = json!(format!("ord-{}", new_id()));
    data["status"] = json!("confirmed");
    data["remaining_stock"] = json!(remaining_stock);
    Answer { name: "order", summary: format!("Ordered {}", bill.summary()), data }
}
