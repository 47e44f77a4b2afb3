//! The merchant as an agent: its card, and the way from a call to a skill.

use std::time::Duration;

use agent_kit::card::Card;
use agent_kit::{Agent, Answer, Call, Progress, Stop};

use crate::execution_log::ExecutionLog;
use crate::orders::Orders;
use crate::skills::{create_order, quote, reserve, shoe};
use crate::stock::Stock;

pub struct Merchant {
    pub stock: Stock,
    pub orders: Orders,
    pub log: Option<ExecutionLog>,
    pub delay: Duration,
}

impl Agent for Merchant {
    fn card(&self) -> Card {
        Card {
            name: "Merchant",
            description: "Sells computer accessories and shoes: quotes, reservations and orders.",
            version: env!("CARGO_PKG_VERSION"),
            skills: vec![quote::skill(), reserve::skill(), create_order::skill(), shoe::skill()],
        }
    }

    async fn run(&self, call: Call, progress: &Progress) -> Result<Answer, Stop> {
        // Logged first, so that a crash cannot hide a message that had an effect.
        if let Some(log) = &self.log {
            log.record(&call).map_err(|error| {
                Stop::failed("internal", format!("cannot write the execution log: {error}"))
            })?;
        }
        if !self.delay.is_zero() {
            tokio::time::sleep(self.delay).await;
        }
        match call.skill.as_deref() {
            Some(quote::ID) => quote::run(self, &call).await,
            Some(reserve::ID) => reserve::run(self, &call, progress).await,
            Some(create_order::ID) => create_order::run(self, &call, progress).await,
            Some(shoe::ID) => shoe::run(self, &call, progress).await,
            _ => {
                let ids: Vec<_> = self.card().skills.iter().map(|skill| skill.id).collect();
                let help =
                    format!("send a data part {{skill_id, parameters}} naming one of: {}", ids.join(", "));
                Err(Stop::rejected("unknown_skill", help))
            }
        }
    }
}
