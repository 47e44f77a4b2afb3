//! Tells from a stream's events whether more are due.

use std::time::{Duration, Instant};

use crate::wire::{Call, Operation, TaskState, answer::Summary};

/// How long an agent that leaves its stream open has for a late event, once its turn is over.
const GRACE: Duration = Duration::from_secs(3);

pub struct Turn {
    pub events: usize,
    /// The client would be left waiting if the stream ended here.
    pub is_midway: bool,
    has_state: bool,
    /// The agent has said all that it owes.
    pub is_over: bool,
    /// Since when the gateway has listened for a late event.
    listening: Option<Instant>,
}

impl Turn {
    pub fn new(call: &Call) -> Self {
        let is_midway = call.operation == Operation::Stream;
        Self { events: 0, is_midway, has_state: false, is_over: false, listening: None }
    }

    pub fn advance(&mut self, call: &Call, summary: &Summary) {
        let is_first = self.events == 0;
        match (summary.state, summary.is_last) {
            (Some(state), false) => self.is_midway = state.is_active(),
            (None, false) => self.is_midway &= !is_first || summary.task.is_some(),
            // A message between a task's updates ends nothing.
            (None, true) if summary.is_message && self.has_state && summary.task.is_some() => {}
            (_, true) => self.is_midway = false,
        }
        // The stream of a second turn may open with the task as the first turn left it.
        let is_stale = is_first
            && summary.is_task
            && call.operation == Operation::Stream
            && call.task.is_some()
            && !summary.state.is_some_and(TaskState::is_finished);
        self.is_over = match summary.state {
            _ if is_stale || call.operation == Operation::Custom => false,
            // Some agents send a message for each few words.
            _ if summary.is_message && !is_first => self.is_over && self.has_state,
            _ if summary.is_message => summary.task.is_none(),
            _ if summary.is_last => true,
            Some(TaskState::InputRequired) => call.operation == Operation::Stream,
            Some(state) => state.is_finished(),
            None => self.is_over,
        };
        self.has_state |= summary.state.is_some();
        (self.events, self.listening) = (self.events + 1, None);
    }

    /// Whether silence may mean that the agent has no more to say.
    pub fn is_at_rest(&self, call: &Call) -> bool {
        self.events > 0 && !self.is_midway && call.operation != Operation::Custom
    }

    /// Nothing until the turn is over. It counts from the first time that it is asked for after an event, so that a
    /// slow client does not use it up.
    pub fn grace_left(&mut self) -> Option<Duration> {
        self.is_over.then(|| GRACE.saturating_sub(self.listening.get_or_insert_with(Instant::now).elapsed()))
    }
}
