//! Long work on a large body, which would stall every other call on its worker.

use std::{sync::LazyLock, thread};

use tokio::{sync::Semaphore, task};

use super::{Lease, overloaded};
use crate::base::refusal::Refusal;

static CORES: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(thread::available_parallelism().map_or(1, usize::from)));

impl Lease {
    /// Grows by the memory that the work has `needed`, and runs it on another thread. The caller then
    /// reserves what it keeps. Work that needs none worth counting runs at once.
    pub async fn offload<T: Send + 'static>(
        &mut self,
        needed: Option<usize>,
        work: impl FnOnce() -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let Some(needed) = needed else { return work() };
        // Memory first: whoever holds a core must have nothing left to wait for.
        self.insist(self.size() + needed).await;
        let _core = CORES.acquire().await;
        task::spawn_blocking(work).await.map_err(|_| overloaded())?
    }
}
