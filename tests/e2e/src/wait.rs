//! Waiting for conditions. The deadline is generous, so a busy machine slows tests but does not fail them.

use std::time::Duration;

use tokio::time::{sleep, timeout};

pub const DEADLINE: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(20);
const PAUSE: Duration = Duration::from_millis(500);

pub async fn within_deadline<T>(what: &str, future: impl Future<Output = T>) -> T {
    timeout(DEADLINE, future).await.unwrap_or_else(|_| panic!("timed out waiting for {what}"))
}

/// Polls until `probe` finds something.
pub async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let polling = async {
        loop {
            match probe().await {
                Some(found) => return found,
                None => sleep(POLL).await,
            }
        }
    };
    within_deadline(what, polling).await
}

/// Polls until `holds` is true.
pub async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    eventually(what, async || holds().await.then_some(())).await;
}

/// Whether `future` is still unfinished after a short pause.
pub async fn stays_pending(future: impl Future) -> bool {
    timeout(PAUSE, future).await.is_err()
}
