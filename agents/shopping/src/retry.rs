//! Which failures are worth another attempt, and when.

use std::time::Duration;

use backon::{ExponentialBuilder, Retryable};
use reqwest::StatusCode;

/// A server that asks for a longer pause than this is given up on.
const MAX_DELAY: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("no answer: {0:#}")]
    NoAnswer(anyhow::Error),
    #[error("HTTP {status}: {message}")]
    Refused { status: StatusCode, message: String, retry_after: Option<Duration> },
    #[error("unusable answer: {0}")]
    BadAnswer(String),
    #[error("{0}")]
    Declined(String),
}

impl From<reqwest::Error> for CallError {
    fn from(error: reqwest::Error) -> Self {
        Self::NoAnswer(error.into())
    }
}

impl CallError {
    /// Without an answer the message may have run. Sending it again is safe only under the same id.
    fn is_passing(&self) -> bool {
        match self {
            Self::NoAnswer(_) => true,
            Self::Refused { status, .. } => {
                matches!(status.as_u16(), 429 | 502..=504) && self.least_delay() <= MAX_DELAY
            }
            Self::BadAnswer(_) | Self::Declined(_) => false,
        }
    }

    fn least_delay(&self) -> Duration {
        match self {
            Self::Refused { retry_after: Some(delay), .. } => *delay,
            _ => Duration::ZERO,
        }
    }
}

pub struct RetryPolicy {
    pub retries: usize,
    pub first_delay: Duration,
}

impl RetryPolicy {
    /// Exponential backoff with jitter, never sooner than `Retry-After`.
    pub async fn run<T, F>(&self, attempt: impl FnMut() -> F) -> Result<T, CallError>
    where
        F: Future<Output = Result<T, CallError>>,
    {
        let backoff = ExponentialBuilder::new()
            .with_min_delay(self.first_delay)
            .with_max_delay(MAX_DELAY)
            .with_max_times(self.retries)
            .with_jitter();
        attempt
            .retry(backoff)
            .when(CallError::is_passing)
            .adjust(|error, delay| Some(delay?.max(error.least_delay())))
            .notify(|error, delay| eprintln!("retrying in {delay:.1?}: {error}"))
            .await
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::Instant;

    use super::*;

    /// The pauses, on a paused clock, between attempts that all get the same refusal.
    async fn pauses(status: u16, retry_after: Option<u64>) -> Vec<Duration> {
        let status = StatusCode::from_u16(status).unwrap();
        let retry_after = retry_after.map(Duration::from_secs);
        let mut attempts = Vec::new();
        let policy = RetryPolicy { retries: 3, first_delay: Duration::from_millis(100) };
        let outcome = policy.run(|| {
            attempts.push(Instant::now());
            async move { Err::<(), _>(CallError::Refused { status, message: String::new(), retry_after }) }
        });
        assert!(outcome.await.is_err());
        attempts.windows(2).map(|pair| pair[1] - pair[0]).collect()
    }

    #[tokio::test(start_paused = true)]
    async fn passing_failures_are_retried_with_growing_pauses_up_to_the_limit() {
        for status in [429, 502, 503, 504] {
            let pauses = pauses(status, None).await;
            assert_eq!(pauses.len(), 3);
            assert!(pauses.iter().zip([100, 200, 400]).all(|(pause, least)| pause.as_millis() >= least));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn lasting_refusals_and_unknown_outcomes_are_not_retried() {
        for status in [400, 401, 403, 404, 409, 422, 500] {
            assert!(pauses(status, None).await.is_empty(), "{status}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn retry_after_is_obeyed_unless_it_is_too_long_to_wait() {
        assert_eq!(pauses(429, Some(5)).await, [Duration::from_secs(5); 3]);
        assert!(pauses(429, Some(3600)).await.is_empty());
    }
}
