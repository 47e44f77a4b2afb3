//! What a call is deduplicated by.

use std::sync::Arc;

use crate::{
    decide::route::Names,
    digest::tag,
    directory::Agent,
    ledger::{Addressee, MOST_SIBLINGS, MessageKey, Progress},
    proxy::job::{Carrier, Job},
    refusal::{Reason, Refusal},
    wire::{
        Call, Dialect, Operation,
        call::Fingerprint,
        decode::{self, fingerprint},
    },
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
    let tags = Addressee::new(names.agent.map(|agent| &*agent.name), names.skill);
    Ok(policy.dedup.enabled.then(|| MessageKey::new(&job.caller.name, [kind, addressee], id, tags)))
}

/// The sibling that has taken this id to one of these agents by another URL, unless for another skill.
pub async fn first_attempt(
    job: &Job<'_>,
    agents: &[&Arc<Agent>],
    siblings: &[MessageKey],
) -> Result<Option<MessageKey>, Refusal> {
    if siblings.len() >= MOST_SIBLINGS {
        let cause = format!(
            "this message id was used for {MOST_SIBLINGS} agents or skills: give each message its own"
        );
        return Err(Reason::MessageIdReused.because(cause));
    }
    let formerly = agents.iter().flat_map(|agent| &agent.settings.formerly).map(String::as_str);
    let names: Vec<&str> = agents.iter().map(|agent| &*agent.name).chain(formerly).collect();
    let (tags, own_skill): (Vec<u32>, _) =
        (names.iter().map(|name| tag(name)).collect(), job.named_skill().map(tag));
    let mut first = None;
    for &sibling in siblings {
        let Addressee { agent, skill } = sibling.addressee;
        if (agent != 0 && !tags.contains(&agent)) || (skill != 0 && own_skill.is_some_and(|own| own != skill))
        {
            continue;
        }
        match job.exchange.node.ledger.store().record(sibling).await? {
            Some(record) if !names.contains(&&*record.agent) => {}
            Some(record) if record.progress == Progress::Answered => return Ok(Some(sibling)),
            Some(_) => first = first.or(Some(sibling)),
            None => {}
        }
    }
    Ok(first)
}

/// What the ledger keeps of the call's content.
pub fn fingerprint(job: &Job<'_>) -> Fingerprint {
    match job.named_skill().filter(|_| job.call.operation.is_message()) {
        Some(skill) => fingerprint::with_skill(job.call.fingerprint, tag(skill)),
        None => job.call.fingerprint,
    }
}

pub fn is_same_content(job: &Job<'_>, recorded: Fingerprint) -> bool {
    fingerprint::matches(fingerprint(job), recorded)
        || (job.call.operation.is_message() && fingerprint::in_format_1(job.call) == Some(recorded))
}

pub fn require_message_id(call: &Call) -> Result<(), Refusal> {
    let needs_one =
        matches!(call.operation, Operation::Send | Operation::Stream) && call.dialect != Dialect::Rpc01;
    match needs_one && call.message_id.is_none() {
        true => Err(Reason::InvalidParams.because("`messageId` is missing")),
        false => Ok(()),
    }
}
