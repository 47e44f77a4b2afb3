//! What a call is deduplicated by.

use crate::{
    decide::route::Names,
    ledger::MessageKey,
    proxy::job::{Carrier, Job},
    refusal::{Reason, Refusal},
    wire::{Call, Dialect, Operation, decode},
};

/// (Caller, addressee as the request names it, message id): nothing in it depends on health or cards.
pub fn message_key(job: &Job<'_>, names: Names<'_>) -> Result<Option<MessageKey>, Refusal> {
    let Job { call, exchange, .. } = job;
    let policy = &exchange.snapshot.policy;
    let mut number = itoa::Buffer::new();
    let id = match (&call.message_id, job.carrier) {
        (Some(id), _) => ["message", id, ""],
        _ if call.operation.only_reads() => return Ok(None),
        (None, Carrier::CloudEvent(event)) => ["event", &event.id, &event.source],
        (None, carrier) => match exchange.head.text("idempotency-key").filter(|key| !key.is_empty()) {
            Some(key) => {
                decode::check_length(key, "Idempotency-Key", policy.limits.max_id)?;
                [
                    "header",
                    key,
                    if let Carrier::Batch(position) = carrier { number.format(position) } else { "" },
                ]
            }
            None => return require_message_id(call).map(|()| None),
        },
    };
    let (kind, addressee) = match (names.agent, &call.receiver, names.skill) {
        (Some(agent), ..) => ("agent", &*agent.name),
        (None, Some(receiver), _) => ("agent", receiver.as_str()),
        (None, None, skill) => ("skill", skill.unwrap_or_default()),
    };
    let key = MessageKey::new(&[&job.caller.name, kind, addressee, id[0], id[1], id[2]]);
    Ok(policy.dedup.enabled.then_some(key))
}

pub fn require_message_id(call: &Call) -> Result<(), Refusal> {
    let needs_one =
        matches!(call.operation, Operation::Send | Operation::Stream) && call.dialect != Dialect::Rpc01;
    match needs_one && call.message_id.is_none() {
        true => Err(Reason::InvalidParams.because("`messageId` is missing")),
        false => Ok(()),
    }
}
