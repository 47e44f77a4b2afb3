//! The merchant as an agent: its card, and the way from a call to a skill.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use agent_kit::a2a::Task;
use agent_kit::card::Card;
use agent_kit::{Agent, Answer, Call, Progress, Stop};
use reqwest::header::HeaderMap;

use crate::execution_log::ExecutionLog;
use crate::orders::Orders;
use crate::skills::{create_order, quote, reserve, shoe};
use crate::stock::Stock;

const HOLD_POLL: Duration = Duration::from_millis(5);

pub struct Merchant {
    pub stock: Stock,
    pub orders: Orders,
    pub log: Option<ExecutionLog>,
    pub cancel_log: Option<ExecutionLog>,
    pub delay: Duration,
    pub hold_while: Option<PathBuf>,
    pub default_skill: Option<String>,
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

    /// Logged first, so that a crash cannot hide a message that had an effect or a task.
    fn before_run(&self, call: &Call) -> Result<(), Stop> {
        let logged = self.log.as_ref().map_or(Ok(()), |log| log.record(call));
        logged.map_err(|error| Stop::failed("internal", format!("cannot write the execution log: {error}")))
    }

    async fn run(&self, call: Call, progress: &Progress) -> Result<Answer, Stop> {
        while self.hold_while.as_ref().is_some_and(|file| file.exists()) {
            tokio::time::sleep(HOLD_POLL).await;
        }
        if !self.delay.is_zero() {
            tokio::time::sleep(self.delay).await;
        }
        match call.skill.as_deref().or(self.default_skill.as_deref()) {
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

    fn before_cancel(&self, task: &Task, headers: &HeaderMap) -> io::Result<()> {
        self.cancel_log.as_ref().map_or(Ok(()), |log| log.record_cancel(task, headers))
    }
}
