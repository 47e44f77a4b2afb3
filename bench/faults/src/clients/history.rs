//! All that the clients saw, kept small enough for millions of messages.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use super::plan::{Agent, Ask, Dialect, Url, Way};
use super::{Plan, Seen};

#[derive(Default)]
pub struct History {
    pub messages: Vec<Message>,
    pub attempts: usize,
    pub retried_after: BTreeMap<String, usize>,
    /// Answers that showed a task other than the one that was meant.
    pub surprises: Vec<Surprise>,
    /// From the first success of a message to a later one, where they differ.
    pub url_changes: BTreeSet<(Url, Url)>,
    pub dialect_changes: BTreeSet<(Dialect, Dialect)>,
    pub broken_grpc_calls: usize,
    pub old_answers_from_new_nodes: usize,
    pub new_messages_at_old_nodes: usize,
    pub asks: Asks,
}

#[derive(Default)]
pub struct Message {
    pub success: Option<Success>,
    pub got_two_answers: bool,
    pub was_unknown: bool,
    pub was_already_processed: bool,
    pub was_called_reused: bool,
    pub was_given_up: bool,
}

/// The first answer with a task that was done.
pub struct Success {
    pub task: Box<str>,
    pub at: Instant,
    pub way: Way,
    pub was_upgraded: bool,
}

pub struct Surprise {
    pub caller: &'static str,
    pub meant: usize,
    pub shown: usize,
    /// `None` for the answer to the message itself, else when the answer about its task came.
    pub asked_at: Option<Instant>,
}

/// What came of asking about tasks.
#[derive(Default, Clone, Copy)]
pub struct Asks {
    pub strangers_refused: usize,
    pub strangers_let_through: usize,
    pub owners_let_through: usize,
    pub owners_refused: usize,
    pub counted_shown: usize,
    pub counted_canceled: usize,
    pub counted_ambiguous: usize,
    pub grpc_strangers_refused: usize,
    pub grpc_owners_shown: usize,
}

impl History {
    /// Notes an attempt at a message. Returns whether that is its outcome.
    pub fn sent(&mut self, number: usize, way: Way, is_upgraded: bool, seen: Option<Seen>) -> bool {
        self.attempts += 1;
        let Some(seen) = seen else { return self.retry_after("no answer".into()) };
        if let Some(shown) = seen.shown.filter(|&shown| shown != number) {
            self.surprises.push(Surprise {
                caller: Plan::caller(number),
                meant: number,
                shown,
                asked_at: None,
            });
        }
        let message = &mut self.messages[number];
        let is_new = message.success.as_ref().is_some_and(|first| first.was_upgraded);
        self.new_messages_at_old_nodes += usize::from(is_new && !is_upgraded);

        match (seen.task.filter(|_| seen.is_done), seen.error.as_deref()) {
            (Some(task), _) => self.succeeded(
                number,
                Success { task: task.into(), at: Instant::now(), way, was_upgraded: is_upgraded },
            ),
            (_, Some("outcome_unknown")) => message.was_unknown = true,
            (_, Some("already_processed")) => message.was_already_processed = true,
            (_, Some("message_id_reused")) => message.was_called_reused = true,
            _ => return self.retry_after(seen.error.unwrap_or_else(|| "no finished task".into())),
        }
        true
    }

    /// Notes the answer to a call about the task of a message.
    pub fn asked(&mut self, plan: Plan, ask: Ask, caller: &'static str, is_grpc: bool, seen: &Seen) {
        if let Some(shown) = seen.shown.filter(|&shown| shown != plan.number || caller != Plan::caller(shown))
        {
            self.surprises.push(Surprise {
                caller,
                meant: plan.number,
                shown,
                asked_at: Some(Instant::now()),
            });
        }
        let asks = &mut self.asks;
        let is_owner = caller == Plan::caller(plan.number);
        asks.grpc_strangers_refused += usize::from(is_grpc && !is_owner && seen.is_refusal);
        asks.grpc_owners_shown += usize::from(is_grpc && is_owner && seen.shown == Some(plan.number));
        match (plan.agent, is_owner, seen.is_refusal) {
            // A stranger may own the same id, so only what was shown can be judged.
            (Agent::Counter, ..) => {
                let is_as_meant = seen.shown == Some(plan.number);
                asks.counted_shown += usize::from(is_as_meant && ask != Ask::Cancel);
                asks.counted_canceled += usize::from(is_as_meant && ask == Ask::Cancel);
                asks.counted_ambiguous += usize::from(seen.error.as_deref() == Some("ambiguous_task"));
            }
            (_, false, true) => asks.strangers_refused += 1,
            // Even the merchant's error tells a stranger something. A task that was shown is counted above.
            (_, false, false) => asks.strangers_let_through += usize::from(seen.shown.is_none()),
            (_, true, true) => asks.owners_refused += 1,
            // A merchant forgets its tasks when it is killed, so its own "not found" counts too.
            (_, true, false) => asks.owners_let_through += 1,
        }
    }

    /// Why attempts were retried, and how often.
    pub fn causes(&self) -> String {
        self.retried_after
            .iter()
            .map(|(cause, count)| format!("{cause} {count}"))
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn succeeded(&mut self, number: usize, now: Success) {
        let message = &mut self.messages[number];
        let Some(first) = &message.success else {
            message.success = Some(now);
            return;
        };
        message.got_two_answers |= first.task != now.task;
        self.old_answers_from_new_nodes += usize::from(now.was_upgraded && !first.was_upgraded);
        self.url_changes.extend(Some((first.way.url, now.way.url)).filter(|(from, to)| from != to));
        self.dialect_changes
            .extend(Some((first.way.dialect, now.way.dialect)).filter(|(from, to)| from != to));
    }

    fn retry_after(&mut self, cause: String) -> bool {
        *self.retried_after.entry(cause).or_default() += 1;
        false
    }
}
