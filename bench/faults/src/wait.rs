//! Waiting for the rig, which takes longer than a test's would once a store holds a million messages.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::{sleep, timeout};

const DEADLINE: Duration = Duration::from_secs(120);
const POLL: Duration = Duration::from_millis(20);

pub async fn patiently<T>(what: &str, future: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(DEADLINE, future).await.with_context(|| format!("timed out waiting for {what}"))?
}

pub async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) -> Result<()> {
    let polling = async {
        while !holds().await {
            sleep(POLL).await;
        }
        Ok(())
    };
    patiently(what, polling).await
}
