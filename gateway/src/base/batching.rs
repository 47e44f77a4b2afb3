//! Keeps the requests that a worker has in hand in step with each other.
//!
//! A system call pushes the gateway's code out of the CPU's caches, and a write wakes a sleeping peer. So
//! each request steps aside after it has been read and before each write: the worker then does its reads, its
//! work and its writes in runs. A request that is alone goes straight on.

use std::{future::poll_fn, task::Poll};

/// Unlike tokio's `yield_now`, it does not wait for a poll of the sockets.
pub async fn yield_to_batch() {
    let mut has_waited = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
