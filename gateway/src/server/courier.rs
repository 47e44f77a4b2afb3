//! Empties the outbox: each queue in order, and many queues at once.

use std::{io, sync::Arc, time::Duration};

use foldhash::HashMap;
use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::{select, time::sleep};

use crate::{
    push::{
        Name, Next, Turn,
        delivery::{SHORTEST_PAUSE, deliver},
    },
    state::Node,
};

/// How soon a retry that is due, or a notification that another node took in, is seen.
const POLL: Duration = Duration::from_millis(200);
const AT_ONCE: usize = 1024;
/// So that a slow receiver with many tasks leaves room for the others.
const AT_ONCE_FOR_A_RECEIVER: usize = 32;
/// What a turn has beyond `push.timeout`, for its calls to the store.
const STORE_TIME: Duration = Duration::from_secs(15);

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
        true => deliver(node.relay(&node.snapshot()), turn).await.unwrap_or_else(|refusal| {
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
