//! Holds what the clients saw against what the merchants say they ran.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use anyhow::{Result, ensure};
use e2e::Value;

use crate::load::History;

#[derive(Default)]
pub struct Verdict {
    messages: usize,
    attempts: usize,
    retried_after: BTreeMap<String, usize>,
    executions: usize,
    succeeded: usize,
    unknown: usize,
    unknown_and_ran: usize,
    pub ran_twice: usize,
    false_successes: usize,
    two_answers: usize,
    given_up: usize,
    strangers_refused: usize,
    pub leaks: usize,
    owners_served: usize,
    owners_refused: usize,
}

impl Verdict {
    pub fn new(history: &History, executions: &[Value]) -> Self {
        let mut callers = HashMap::<_, Vec<_>>::new();
        for line in executions {
            callers.entry(line["message_id"].as_str()).or_default().push(&line["caller"]);
        }
        let &History { attempts, strangers_refused, leaks, owners_served, owners_refused, .. } = history;
        let mut verdict = Self {
            messages: history.messages.len(),
            executions: executions.len(),
            retried_after: history.retried_after.clone(),
            attempts,
            strangers_refused,
            leaks,
            owners_served,
            owners_refused,
            ..Self::default()
        };
        for message in &history.messages {
            let runs = callers.remove(&Some(&*message.id)).unwrap_or_default();
            let ran = runs.iter().any(|&caller| caller == message.caller);
            let succeeded = !message.tasks.is_empty();
            let is_unknown = message.was_unknown && !succeeded;
            verdict.succeeded += usize::from(succeeded);
            verdict.unknown += usize::from(is_unknown);
            verdict.unknown_and_ran += usize::from(is_unknown && ran);
            verdict.ran_twice += usize::from(runs.len() > 1);
            verdict.false_successes += usize::from(succeeded && !ran);
            verdict.two_answers += usize::from(message.tasks.len() > 1);
            verdict.given_up += usize::from(message.was_given_up);
        }
        verdict
    }

    pub fn check(&self) -> Result<()> {
        let broken = self.promises().into_iter().filter(|&(_, count)| count > 0);
        let broken: Vec<_> = broken.map(|(what, count)| format!("{count} {what}")).collect();
        ensure!(broken.is_empty(), "{}", broken.join(", "));
        // A gateway that refused everything would keep all of those.
        ensure!(self.succeeded * 2 > self.messages, "fewer than half of the messages succeeded");
        ensure!(self.strangers_refused > 0, "no stranger asked for a task");
        ensure!(self.owners_served > self.owners_refused, "most owners could not reach their tasks");
        Ok(())
    }

    /// Each must be 0.
    fn promises(&self) -> [(&'static str, usize); 5] {
        [
            ("ran twice", self.ran_twice),
            ("succeeded without running", self.false_successes),
            ("got two different answers", self.two_answers),
            ("never got an outcome", self.given_up),
            ("answered to a stranger", self.leaks),
        ]
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let causes: Vec<_> = self.retried_after.iter().map(|(why, count)| format!("{why} {count}")).collect();
        writeln!(out, "  retried after: {}", causes.join(", "))?;
        let figures = [
            ("messages", self.messages),
            ("attempts", self.attempts),
            ("runs in the execution logs", self.executions),
            ("succeeded", self.succeeded),
            ("ended unknown", self.unknown),
            ("of those had run", self.unknown_and_ran),
            ("strangers refused", self.strangers_refused),
            ("owners let through afterwards", self.owners_served),
            ("owners refused afterwards", self.owners_refused),
        ];
        figures
            .iter()
            .chain(&self.promises())
            .try_for_each(|(what, count)| writeln!(out, "{count:>9} {what}"))
    }
}

#[cfg(test)]
mod tests {
    use e2e::json;

    use super::*;
    use crate::load::Message;

    fn failure(runs_by: &[&str]) -> Option<String> {
        let message =
            Message { id: "m".into(), caller: "alice", tasks: ["t".into()].into(), ..Message::default() };
        let history =
            History { messages: vec![message], strangers_refused: 1, owners_served: 1, ..History::default() };
        let log: Vec<_> = runs_by.iter().map(|caller| json!({"message_id": "m", "caller": caller})).collect();
        Verdict::new(&history, &log).check().err().map(|error| error.to_string())
    }

    #[test]
    fn a_success_needs_exactly_one_run_by_its_caller() {
        assert_eq!(failure(&["alice"]), None);
        assert_eq!(failure(&["alice", "alice"]).unwrap(), "1 ran twice");
        assert_eq!(failure(&[]).unwrap(), "1 succeeded without running");
        assert_eq!(failure(&["bob"]).unwrap(), "1 succeeded without running");
    }
}
