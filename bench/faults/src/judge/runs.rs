//! What the merchants' execution logs say about each message.

use std::collections::HashMap;
use std::time::Instant;

use anyhow::{Context, Result};

use crate::clients::{History, Plan};
use crate::rig::{Life, Place};

pub struct Runs {
    by_message: Vec<Run>,
    pub total: usize,
    /// Counted ids that a replica gave to one caller and, after a restart, to the other.
    pub ids_reused: usize,
    /// Counted ids that both replicas gave to the same caller.
    pub ids_on_both_replicas: usize,
}

#[derive(Default, Clone, Copy)]
pub struct Run {
    pub count: u32,
    pub place: Option<Place>,
    pub was_by_its_caller: bool,
    /// One of its runs made the task that its client was given.
    pub made_its_task: bool,
    /// When the merchant that ran it was killed, and its task went with it.
    pub lost_at: Option<Instant>,
}

impl Runs {
    pub fn read(history: &History, lives: &[Life]) -> Result<Self> {
        let (mut by_message, mut total) = (vec![Run::default(); history.messages.len()], 0);
        // For each counted id, whether each replica has given it to each caller.
        let mut holders = HashMap::<String, [[bool; 2]; 2]>::new();
        for life in lives {
            for entry in life.runs()? {
                let entry = entry?;
                let run =
                    by_message.get_mut(entry.message).context("a merchant ran a message that nobody sent")?;
                let given = history.messages[entry.message].success.as_ref();
                run.count += 1;
                run.was_by_its_caller |= entry.caller == Plan::caller(entry.message);
                run.made_its_task |= given.is_some_and(|given| *given.task == entry.task);
                (run.place, run.lost_at) = (Some(life.place), life.ended);
                total += 1;
                if let Place::Counter(replica) = life.place {
                    let caller = usize::from(entry.caller != Plan::caller(0));
                    holders.entry(entry.task).or_default()[usize::from(replica)][caller] = true;
                }
            }
        }
        let ids_reused = holders.values().filter(|replicas| replicas.contains(&[true, true])).count();
        let ids_on_both_replicas = holders.values().filter(|[a, b]| a[0] && b[0] || a[1] && b[1]).count();
        Ok(Self { by_message, total, ids_reused, ids_on_both_replicas })
    }

    pub fn of(&self, message: usize) -> Run {
        self.by_message[message]
    }
}
