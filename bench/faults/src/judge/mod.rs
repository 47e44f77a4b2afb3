//! Holds what the clients saw against what the merchants say they did.

mod coverage;
mod promises;
mod runs;
#[cfg(test)]
mod tests;

use std::fmt;

use anyhow::{Result, ensure};

use self::promises::{Breach, Breaches};
use self::runs::Runs;
use crate::chaos::Injected;
use crate::clients::{History, Message};
use crate::rig::Life;
use crate::setup::{Flaw, Setup};

type Figure = (&'static str, usize);

pub struct Verdict {
    faults: String,
    retried_after: String,
    figures: Vec<Figure>,
    /// Each must be above 0.
    coverage: Vec<(String, usize)>,
    breaches: Breaches,
    /// A gateway that refused everything would keep every promise.
    shortfall: Option<&'static str>,
}

impl Verdict {
    pub fn new(setup: &Setup, history: &History, lives: &[Life], injected: &Injected) -> Result<Self> {
        let (runs, asks) = (Runs::read(history, lives)?, history.asks);
        let count = |holds: &dyn Fn(usize, &Message) -> bool| {
            history.messages.iter().enumerate().filter(|(number, message)| holds(*number, message)).count()
        };
        let is_unknown = |message: &Message| message.was_unknown && message.success.is_none();
        let succeeded = count(&|_, message| message.success.is_some());
        let figures = vec![
            ("messages", history.messages.len()),
            ("attempts", history.attempts),
            ("runs in the merchants' logs", runs.total),
            ("succeeded", succeeded),
            ("ended unknown", count(&|_, message| is_unknown(message))),
            ("of those had run", count(&|number, message| is_unknown(message) && runs.of(number).count > 0)),
            ("owners let through afterwards", asks.owners_let_through),
            ("owners refused afterwards", asks.owners_refused),
        ];
        // Faults cost the messages that they meet, so a long run has little excuse.
        let excused = (injected.counts.values().sum::<usize>() * 500).min(history.messages.len() / 2);
        let shortfall = match () {
            () if succeeded + excused < history.messages.len() => Some("too few messages succeeded"),
            () if asks.owners_let_through <= asks.owners_refused => {
                Some("most owners could not reach their tasks")
            }
            () => None,
        };
        Ok(Self {
            faults: list(injected.counts.iter().map(|(fault, count)| format!("{fault:?} {count}"))),
            retried_after: history.causes(),
            figures,
            coverage: coverage::of(setup, history, &runs, injected),
            breaches: Breaches::find(history, &runs, lives)?,
            shortfall,
        })
    }

    pub fn check(&self) -> Result<()> {
        let broken = Breach::ALL.into_iter().map(|breach| (breach, self.breaches.count(breach)));
        let broken =
            broken.filter(|&(_, count)| count > 0).map(|(breach, count)| format!("{count} {breach}"));
        let missed =
            self.coverage.iter().filter(|(_, count)| *count == 0).map(|(what, _)| format!("no {what}"));
        let failures = list(broken.chain(self.shortfall.map(Into::into)).chain(missed));
        ensure!(failures.is_empty(), "{failures}");
        Ok(())
    }

    pub fn check_caught(&self, flaw: Flaw) -> Result<()> {
        let expected: &[_] = match flaw {
            Flaw::Unprotected => &[Breach::RanTwice, Breach::StrangerAnswered, Breach::StrangerCanceled],
            Flaw::Trusts503 | Flaw::TrustsUnavailable | Flaw::Unreplicated => &[Breach::RanTwice],
        };
        for &breach in expected {
            ensure!(self.breaches.count(breach) > 0, "a control was not caught: none {breach}");
        }
        Ok(())
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "  faults: {}\n  retried after: {}", self.faults, self.retried_after)?;
        self.figures.iter().try_for_each(|(what, count)| writeln!(out, "{count:>9} {what}"))?;
        self.coverage.iter().try_for_each(|(what, count)| writeln!(out, "{count:>9} {what}"))?;
        write!(out, "{}", self.breaches)
    }
}

fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}
