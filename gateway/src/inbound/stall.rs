//! A client that has stopped reading is cut as soon as it is in someone's way.

use std::{
    pin::{Pin, pin},
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use tokio::time::{sleep, timeout};

use crate::base::{budget::Budget, deadline::before};

/// A client that takes less than this much in this time has stalled.
const LEAST_PROGRESS: (usize, Duration) = (32 << 10, Duration::from_secs(1));

/// Who may be waiting behind a client.
pub struct Behind<'a> {
    pub memory: &'a Budget,
    /// Whether the call has been retried. The retry needs the events that this client holds back.
    pub retry: Option<Box<dyn Fn() -> bool + Send + Sync>>,
}

impl Behind<'_> {
    /// Runs a write that adds to `sent` as it goes. `None` when it is given up.
    pub async fn watch<T>(
        &self,
        write: Pin<&mut impl Future<Output = T>>,
        sent: &AtomicUsize,
        limit: Duration,
    ) -> Option<T> {
        // It starts only if the write has to wait.
        let end = pin!(async { Box::pin(timeout(limit, self.until_held_up(sent))).await.unwrap_or(()) });
        before(end, write).await
    }

    async fn until_held_up(&self, sent: &AtomicUsize) {
        let (least, period) = LEAST_PROGRESS;
        loop {
            let earlier = sent.load(Relaxed);
            sleep(period).await;
            if sent.load(Relaxed) - earlier < least
                && (self.memory.is_short() || self.retry.as_ref().is_some_and(|has_come| has_come()))
            {
                return tracing::debug!("a client that has stopped reading is cut");
            }
        }
    }
}
