//! Empties the outbox: each queue in order, and many queues at once.

use std::{io, sync::Arc, time::Duration};

use foldhash::HashMap;
use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::{select, time::sleep};

use super::{
    Hook,
    intake::Parcel,
    outbox::{Name, Next, Turn, read_record},
    sender::Failure,
};
use crate::{clock, node::Node, refusal::Refusal};

/// How soon a retry that is due, or a notification that another node took in, is seen.
const POLL: Duration = Duration::from_millis(200);
const AT_ONCE: usize = 1024;
/// So that a slow receiver with many tasks leaves room for the others.
const AT_ONCE_FOR_A_RECEIVER: usize = 32;
/// What a turn has beyond `push.timeout`, for its calls to the store.
const STORE_TIME: Duration = Duration::from_secs(15);
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// It has a thread of its own, so that signing and handshakes never delay a call.
pub fn start(node: Arc<Node>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    std::thread::Builder::new().name("courier".into()).spawn(move || runtime.block_on(run(&node))).map(drop)
}

async fn run(node: &Node) {
    let mut running = FuturesUnordered::new();
    let mut busy = HashMap::<Name, usize>::default();
    loop {
        // Deliveries go on while the store is asked.
        let due = due_turns(node, AT_ONCE.saturating_sub(running.len()));
        let (turns, mut ended) = alongside(due, &mut running).await;
        let is_idle = turns.is_empty() && ended.is_empty();
        for turn in turns {
            let count = busy.entry(turn.queue.receiver).or_default();
            let has_room = *count < AT_ONCE_FOR_A_RECEIVER;
            *count += usize::from(has_room);
            running.push(take_turn(node, turn, has_room));
        }
        if is_idle {
            select! {
                Some(receiver) = running.next() => ended.push(receiver),
                () = node.new_mail.notified() => {}
                () = sleep(POLL) => {}
            }
        }
        for receiver in ended.into_iter().flatten() {
            match busy.get_mut(&receiver) {
                Some(count @ 2..) => *count -= 1,
                _ => drop(busy.remove(&receiver)),
            }
        }
    }
}

async fn alongside<T, F: Future>(
    work: impl Future<Output = T>,
    running: &mut FuturesUnordered<F>,
) -> (T, Vec<F::Output>) {
    let (mut work, mut ended) = (std::pin::pin!(work), Vec::new());
    loop {
        select! {
            biased;
            Some(output) = running.next() => ended.push(output),
            done = &mut work => return (done, ended),
        }
    }
}

async fn due_turns(node: &Node, most: usize) -> Vec<Turn> {
    let snapshot = node.snapshot();
    if snapshot.relay.is_none() || most == 0 || node.is_leaving() {
        return Vec::new();
    }
    // A store that is down has said so itself.
    node.outbox.take(most, snapshot.policy.push.timeout.0 + STORE_TIME).await.unwrap_or_default()
}

/// Returns the receiver whose room it took.
async fn take_turn(node: &Node, turn: Turn, has_room: bool) -> Option<Name> {
    let next = match has_room {
        true => deliver(node, turn).await.unwrap_or_else(|refusal| {
            tracing::warn!(%refusal, "a notification waits for the store");
            Next::Again(5 * SHORTEST_PAUSE)
        }),
        false => Next::Again(SHORTEST_PAUSE.mul_f64(0.1 + fastrand::f64())),
    };
    if let Err(refusal) = node.outbox.release(turn, next).await {
        tracing::warn!(%refusal, "a notification may be delivered again");
    }
    has_room.then_some(turn.queue.receiver)
}

async fn deliver(node: &Node, turn: Turn) -> Result<Next, Refusal> {
    let Some(record) = node.outbox.first(turn.queue).await? else { return Ok(Next::Again(Duration::ZERO)) };
    let parcel: Parcel<'_> = read_record(&record)?;
    let snapshot = node.snapshot();
    let Some(sender) = &snapshot.relay else { return Ok(Next::Again(SHORTEST_PAUSE)) };
    let Some(hook) = Hook::find(node, &snapshot.policy, parcel.token).await? else {
        return Ok(Next::Advance);
    };
    let sent = match hook.covers(node, &snapshot, parcel.task).await? {
        true => sender.send(&snapshot.webhooks, &hook.webhook, &parcel).await,
        false => Err(Failure::Final("the task turned out to be another caller's".into())),
    };
    let Err(failure) = sent else { return Ok(Next::Advance) };

    let is_known = snapshot.directory.agent(&hook.agent).is_some();
    node.telemetry.webhook_failed(if is_known { &hook.agent } else { "" });
    let age = clock::since_epoch().saturating_sub(Duration::from_millis(parcel.queued));
    let left = snapshot.policy.push.retry_for.0.saturating_sub(age);
    let (agent, caller, task) = (&hook.agent, &hook.owner, parcel.task);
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
