//! The ways in which a promise can be broken.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Instant;

use anyhow::Result;

use super::runs::Runs;
use crate::clients::{History, Plan, Surprise};
use crate::rig::Life;

const EXAMPLES: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Breach {
    RanTwice,
    FalseSuccess,
    TwoAnswers,
    CalledReused,
    NoOutcome,
    StrangerAnswered,
    StrangerCanceled,
    WrongTask,
}

/// How often each was found, and the first few cases.
#[derive(Default)]
pub struct Breaches(BTreeMap<Breach, (usize, Vec<String>)>);

impl Breaches {
    pub fn find(history: &History, runs: &Runs, lives: &[Life]) -> Result<Self> {
        let mut found = Self::default();
        for (number, message) in history.messages.iter().enumerate() {
            let run = runs.of(number);
            let is_false = message.success.is_some() && !(run.was_by_its_caller && run.made_its_task);
            let cases = [
                (Breach::RanTwice, run.count > 1),
                (Breach::FalseSuccess, is_false || message.was_already_processed && run.count == 0),
                (Breach::TwoAnswers, message.got_two_answers),
                (Breach::CalledReused, message.was_called_reused),
                (Breach::NoOutcome, message.was_given_up),
            ];
            for (breach, _) in cases.into_iter().filter(|&(_, holds)| holds) {
                let told = if message.was_already_processed { ", told already_processed" } else { "" };
                found.add(breach, format!("{}{told}", describe(number, None, history, runs)));
            }
        }
        for &Surprise { caller, meant, shown, asked_at } in &history.surprises {
            // Once a task is lost, its id may rightly mean a newer task of the same caller. And whoever asks
            // for another's id may rightly be shown a task of its own.
            let was_alive = |at| runs.of(meant).lost_at.is_none_or(|lost| at < lost);
            let how = if asked_at.is_some() { "asked for the task of" } else { "sent" };
            let about = |number| describe(number, asked_at, history, runs);
            let case = format!("{caller} {how} {} and saw that of {}", about(meant), about(shown));
            if caller != Plan::caller(shown) {
                found.add(Breach::StrangerAnswered, case);
            } else if caller == Plan::caller(meant) && asked_at.is_none_or(was_alive) {
                found.add(Breach::WrongTask, case);
            }
        }
        for _ in 0..history.asks.strangers_let_through {
            found.add(Breach::StrangerAnswered, "a merchant's error".into());
        }
        for life in lives {
            for cancel in life.cancels()? {
                let cancel = cancel?;
                if cancel.caller != Plan::caller(cancel.message) {
                    let case = format!("{} at task {} of m{}", cancel.caller, cancel.task, cancel.message);
                    found.add(Breach::StrangerCanceled, case);
                }
            }
        }
        Ok(found)
    }

    pub fn count(&self, breach: Breach) -> usize {
        self.0.get(&breach).map_or(0, |(count, _)| *count)
    }

    fn add(&mut self, breach: Breach, case: String) {
        let (count, examples) = self.0.entry(breach).or_default();
        *count += 1;
        if examples.len() < EXAMPLES {
            examples.push(case);
        }
    }
}

/// Where a message ran, and how long before `now` its client had the task.
fn describe(number: usize, now: Option<Instant>, history: &History, runs: &Runs) -> String {
    let place = runs.of(number).place.map_or("no merchant".into(), |place| format!("{place:?}"));
    let given = history.messages[number].success.as_ref();
    match given.and_then(|given| now?.checked_duration_since(given.at)) {
        Some(age) => format!("m{number} (at {place}, given {age:.1?} before)"),
        None => format!("m{number} (at {place})"),
    }
}

impl fmt::Display for Breaches {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        Breach::ALL.iter().try_for_each(|breach| match self.0.get(breach) {
            Some((count, examples)) => writeln!(out, "{count:>9} {breach}, such as: {}", examples.join("; ")),
            None => writeln!(out, "{:>9} {breach}", 0),
        })
    }
}

impl Breach {
    pub const ALL: [Self; 8] = [
        Self::RanTwice,
        Self::FalseSuccess,
        Self::TwoAnswers,
        Self::CalledReused,
        Self::NoOutcome,
        Self::StrangerAnswered,
        Self::StrangerCanceled,
        Self::WrongTask,
    ];
}

impl fmt::Display for Breach {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::RanTwice => "ran twice",
            Self::FalseSuccess => "succeeded without running",
            Self::TwoAnswers => "got two different answers",
            Self::CalledReused => "were refused as other content",
            Self::NoOutcome => "never got an outcome",
            Self::StrangerAnswered => "answered to a stranger",
            Self::StrangerCanceled => "cancels by a stranger reached a merchant",
            Self::WrongTask => "showed an owner the wrong task",
        })
    }
}
