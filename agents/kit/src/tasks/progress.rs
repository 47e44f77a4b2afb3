//! The agent's handle on the task that it is running.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use serde_json::json;

use super::record::Record;
use super::{Ids, SharedRecord};
use crate::a2a::{Part, State};
use crate::{Answer, Problem, Stop};

pub struct Progress {
    record: SharedRecord,
}

impl Progress {
    pub(super) fn of(record: SharedRecord) -> Self {
        Self { record }
    }

    /// For a call that has no task to watch or cancel, such as an envelope.
    pub fn unobserved() -> Self {
        Self::of(Arc::new(Mutex::new(Record::new(&Ids::Random, None))))
    }

    /// Tells subscribers what the agent is doing. Fails if the task was canceled.
    pub fn working(&self, text: impl Into<String>) -> Result<(), Stop> {
        self.unless_canceled()?.set_status(State::Working, vec![Part::text(text)]);
        Ok(())
    }

    /// The point of no return, to call before a side effect: a canceled task never has one.
    pub fn commit(&self) -> Result<(), Stop> {
        self.unless_canceled()?.committed = true;
        Ok(())
    }

    pub(crate) fn finish(self, outcome: Result<Answer, Stop>) {
        let mut record = self.record.lock();
        let (state, parts) = match outcome {
            Ok(answer) => {
                record.add_artifact(answer.name, vec![Part::text(answer.summary), Part::data(answer.data)]);
                (State::Completed, Vec::new())
            }
            Err(Stop::InputRequired(question)) => (State::InputRequired, vec![Part::text(question)]),
            Err(Stop::Rejected(problem)) => (State::Rejected, parts_of(&problem)),
            Err(Stop::Failed(problem)) => (State::Failed, parts_of(&problem)),
            Err(Stop::Canceled) => (State::Canceled, Vec::new()),
        };
        record.set_status(state, parts);
    }

    fn unless_canceled(&self) -> Result<MutexGuard<'_, Record>, Stop> {
        let record = self.record.lock();
        if record.task.status.state == State::Canceled { Err(Stop::Canceled) } else { Ok(record) }
    }
}

fn parts_of(problem: &Problem) -> Vec<Part> {
    vec![Part::text(&problem.message), Part::data(json!({"error": problem}))]
}
