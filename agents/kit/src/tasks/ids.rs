//! Where the ids of tasks and contexts come from.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::new_id;

#[derive(Default)]
pub(crate) enum Ids {
    #[default]
    Random,
    /// 1, 2, 3, as a careless agent has them: every replica and every restart hands out the same ones.
    Counted { tasks: AtomicU64, contexts: AtomicU64 },
}

impl Ids {
    pub fn counted() -> Self {
        Self::Counted { tasks: AtomicU64::new(1), contexts: AtomicU64::new(1) }
    }

    pub fn task(&self) -> String {
        match self {
            Self::Random => new_id(),
            Self::Counted { tasks, .. } => tasks.fetch_add(1, Relaxed).to_string(),
        }
    }

    pub fn context(&self) -> String {
        match self {
            Self::Random => new_id(),
            Self::Counted { contexts, .. } => contexts.fetch_add(1, Relaxed).to_string(),
        }
    }
}
