//! One attempt at the first notification of a queue, and when the next is due.

use std::time::Duration;

use super::{
    Hook, Relay,
    intake::Queued,
    outbox::{Next, Turn, read_record},
    sender::Failure,
};
use crate::base::{clock, refusal::Refusal};

pub const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

pub async fn deliver(relay: Relay<'_>, turn: Turn) -> Result<Next, Refusal> {
    let Some(record) = relay.outbox.first(turn.queue).await? else { return Ok(Next::Again(Duration::ZERO)) };
    let entry: Queued<'_> = read_record(&record)?;
    let Some(sender) = relay.sender else { return Ok(Next::Again(SHORTEST_PAUSE)) };
    let Some(hook) = Hook::find(relay, entry.token).await? else {
        return Ok(Next::Advance);
    };
    let sent = match hook.covers(relay, entry.task).await? {
        true => sender.send(relay.allowed, &hook.webhook, &entry).await,
        false => Err(Failure::Final("the task turned out to be another caller's".into())),
    };
    let Err(failure) = sent else { return Ok(Next::Advance) };

    let is_known = relay.directory.agent(&hook.agent).is_some();
    relay.telemetry.webhook_failed(if is_known { &hook.agent } else { "" });
    let age = clock::since_epoch().saturating_sub(Duration::from_millis(entry.queued));
    let left = relay.policy.push.retry_for.0.saturating_sub(age);
    let (agent, caller, task) = (&hook.agent, &hook.owner, entry.task);
    match failure {
        Failure::Passing(cause) if !left.is_zero() => {
            tracing::info!(agent, caller, task, cause, "a notification will be tried again");
            Ok(Next::Again(pause(age).min(left)))
        }
        Failure::Passing(cause) | Failure::Final(cause) => {
            tracing::warn!(agent, caller, task, cause, "a notification was dropped");
            Ok(Next::Advance)
        }
    }
}

/// Waiting about as long again as it has waited is exponential backoff, with no count to store.
fn pause(age: Duration) -> Duration {
    age.clamp(SHORTEST_PAUSE, LONGEST_PAUSE).mul_f64(0.5 + fastrand::f64() / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_grow_up_to_a_limit() {
        for (age, longest) in [(0, 1), (8, 8), (100, 100), (86_400, 300)] {
            let (pause, longest) = (pause(Duration::from_secs(age)), Duration::from_secs(longest));
            assert!((longest / 2..=longest).contains(&pause), "{pause:?} at {age} s");
        }
    }
}
