//! Takes a notification from an agent and stores it.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{
    Hook, Token,
    outbox::{Room, write_record},
};
use crate::{
    budget::Lease,
    clock,
    node::Node,
    refusal::{Reason, Refusal},
    snapshot::Snapshot,
    wire::{Dialect, decode, notification::Notification, translate},
};

/// A notification that waits in a queue. It is part of the stored format.
#[derive(Serialize, Deserialize)]
pub(super) struct Parcel<'a> {
    /// The same in each attempt, so that a receiver can tell a repeat.
    pub id: u128,
    pub token: Token,
    pub task: &'a str,
    /// Unix milliseconds.
    pub queued: u64,
    pub body: &'a [u8],
}

/// The hook that a relay URL stands for.
pub async fn addressee(node: &Node, snapshot: &Snapshot, token: &str) -> Result<Hook, Refusal> {
    let hook = match Token::parse(token).filter(|_| snapshot.relay.is_some()) {
        Some(token) => Hook::find(node, &snapshot.policy, token).await?,
        None => None,
    };
    hook.ok_or_else(|| Reason::NotFound.because("there is no such webhook"))
}

/// Returns the task that it is about, once the notification is safe.
pub async fn accept(
    node: &Node,
    snapshot: &Snapshot,
    hook: &Hook,
    posted: Bytes,
    lease: &mut Lease,
) -> Result<String, Refusal> {
    let push = &snapshot.policy.push;
    if posted.len() > push.max_notification.0 {
        let cause = format!("the body is over {} bytes (push.max_notification)", push.max_notification.0);
        return Err(Reason::BodyTooLarge.because(cause));
    }
    let to = hook.dialect();
    let needed = translate::memory_needed([&posted], [Dialect::Rpc1, to]);
    let Notification { task, body } =
        lease.offload(needed, move || Notification::translate(&posted, to)).await?;
    // It is copied into its record.
    lease.reserve(2 * body.len()).await?;
    decode::check_length(&task, "taskId", snapshot.policy.limits.max_id)?;
    if !hook.covers(node, snapshot, &task).await? {
        return Err(Reason::AccessDenied.because("this webhook is not for that task"));
    }
    let queued = clock::since_epoch().as_millis() as u64;
    let parcel = Parcel { id: fastrand::u128(..), token: hook.token, task: &task, queued, body: &body };
    let room = Room { in_queue: push.max_queue, bytes: push.queue_size.0 };
    node.outbox.enqueue(hook.queue(&task), write_record(&parcel)?, room).await?;
    node.new_mail.notify_one();
    Ok(task)
}
