//! Takes a notification from an agent and stores it.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{
    Hook, Relay, Token,
    outbox::{Room, write_record},
};
use crate::{
    base::{
        budget::Lease,
        clock,
        refusal::{Reason, Refusal},
    },
    wire::{Dialect, decode, notification::Notification, translate},
};

/// A notification that waits in a queue. It is part of the stored format.
#[derive(Serialize, Deserialize)]
pub(super) struct Queued<'a> {
    /// The same in each attempt, so that a receiver can tell a repeat.
    pub id: u128,
    pub token: Token,
    pub task: &'a str,
    /// Unix milliseconds.
    pub queued: u64,
    pub body: &'a [u8],
}

/// The hook that a relay URL stands for.
pub async fn addressee(relay: Relay<'_>, token: &str) -> Result<Hook, Refusal> {
    let hook = match Token::parse(token).filter(|_| relay.sender.is_some()) {
        Some(token) => Hook::find(relay, token).await?,
        None => None,
    };
    hook.ok_or_else(|| Reason::NotFound.because("there is no such webhook"))
}

/// Returns the task that it is about, once the notification is safe.
pub async fn accept(
    relay: Relay<'_>,
    hook: &Hook,
    posted: Bytes,
    lease: &mut Lease,
) -> Result<String, Refusal> {
    let push = &relay.policy.push;
    if posted.len() > push.max_notification.0 {
        let cause = format!("the body is over {} bytes (push.max_notification)", push.max_notification.0);
        return Err(Reason::BodyTooLarge.because(cause));
    }
    let (to, alias) = (hook.dialect(), hook.alias.clone());
    let needed = translate::memory_needed([&posted], [Dialect::Rpc1, to]);
    let Notification { task, body } =
        lease.offload(needed, move || Notification::translate(&posted, to, alias.as_deref())).await?;
    // It is copied into its record.
    lease.reserve(2 * body.len()).await?;
    decode::check_length(&task, "taskId", relay.policy.limits.max_id)?;
    if !hook.covers(relay, &task).await? {
        return Err(Reason::AccessDenied.because("this webhook is not for that task"));
    }
    let queued = clock::since_epoch().as_millis() as u64;
    let entry = Queued { id: fastrand::u128(..), token: hook.token, task: &task, queued, body: &body };
    let room = Room { in_queue: push.max_queue, bytes: push.queue_size.0 };
    relay.outbox.enqueue(hook.queue(&task), write_record(&entry)?, room).await?;
    relay.new_mail.notify_one();
    Ok(task)
}
