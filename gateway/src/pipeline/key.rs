//! What a call is deduplicated by.

use std::sync::Arc;

use futures_util::future::try_join_all;

use super::Request;
use crate::{
    base::{
        digest::tag,
        refusal::{Reason, Refusal},
    },
    decide::route::Names,
    directory::Agent,
    ledger::{Addressee, MOST_SIBLINGS, MessageKey, Progress},
    wire::{
        Call, Dialect, Operation,
        call::{Container, Fingerprint},
        decode::{self, fingerprint},
    },
};

/// (Caller, addressee as the request names it, message id): nothing in it depends on health or cards.
pub fn message_key(request: &Request<'_>, names: Names<'_>) -> Result<Option<MessageKey>, Refusal> {
    if !request.snapshot.policy.dedup.enabled {
        return Ok(None);
    }
    let name = match (names.agent, &request.call.receiver, names.skill) {
        (Some(agent), ..) => ["agent", &agent.name],
        (None, Some(receiver), _) => ["agent", receiver],
        (None, None, skill) => ["skill", skill.unwrap_or_default()],
    };
    key_at(request, name, Addressee::new(names.agent.map(|agent| &*agent.name), names.skill))
}

/// Adds every key by which the message could have reached these agents, for records that no index names.
pub fn add_unindexed(
    request: &Request<'_>,
    agents: &[&Arc<Agent>],
    own: MessageKey,
    siblings: &mut Vec<MessageKey>,
) {
    const MOST_SKILLS: usize = 256;
    let mut skills: Vec<Arc<str>> =
        ["".into()].into_iter().chain(request.named_skill().map(Into::into)).collect();
    for agent in agents.iter().filter(|_| request.named_skill().is_none()) {
        let profile = agent.profile();
        skills.extend(
            profile.iter().flat_map(|it| &it.card.skills).take(MOST_SKILLS).map(|skill| skill.id.clone()),
        );
    }
    let by_agent = names_of(agents).into_iter().map(|name| ["agent", name]);
    for name in by_agent.chain(skills.iter().map(|skill| ["skill", skill])) {
        let key = key_at(request, name, Addressee::default()).ok().flatten();
        siblings.extend(key.filter(|key| *key != own && !siblings.contains(key)));
    }
}

fn key_at(
    request: &Request<'_>,
    name: [&str; 2],
    addressee: Addressee,
) -> Result<Option<MessageKey>, Refusal> {
    let (call, policy) = (request.call, &request.snapshot.policy);
    let mut number = itoa::Buffer::new();
    let id = match (&call.message_id, request.container) {
        (Some(id), _) => ["message", id, ""],
        _ if call.operation.only_reads() => return Ok(None),
        (None, Container::CloudEvent(event)) => ["event", &event.id, &event.source],
        (None, container) => {
            match request.source.headers.text("idempotency-key").filter(|key| !key.is_empty()) {
                Some(key) => {
                    decode::check_length(key, "Idempotency-Key", policy.limits.max_id)?;
                    [
                        "header",
                        key,
                        if let Container::Batch(position) = container { number.format(position) } else { "" },
                    ]
                }
                None => return require_message_id(call).map(|()| None),
            }
        }
    };
    Ok(Some(MessageKey::new(&request.caller.name, name, id, addressee)))
}

/// Present and former.
fn names_of<'a>(agents: &[&'a Arc<Agent>]) -> Vec<&'a str> {
    let formerly = agents.iter().flat_map(|agent| &agent.settings.formerly).map(String::as_str);
    agents.iter().map(|agent| &*agent.name).chain(formerly).collect()
}

/// The sibling that has taken this id to one of these agents by another URL, unless for another skill.
pub async fn first_attempt(
    request: &Request<'_>,
    agents: &[&Arc<Agent>],
    siblings: &[MessageKey],
) -> Result<Option<MessageKey>, Refusal> {
    if siblings.len() >= MOST_SIBLINGS {
        let cause = format!(
            "this message id was used for {MOST_SIBLINGS} agents or skills: give each message its own"
        );
        return Err(Reason::MessageIdReused.because(cause));
    }
    let names = names_of(agents);
    let (tags, own_skill): (Vec<u32>, _) =
        (names.iter().map(|name| tag(name)).collect(), request.named_skill().map(tag));
    let may_match = |sibling: &&MessageKey| {
        let Addressee { agent, skill } = sibling.addressee;
        (agent == 0 || tags.contains(&agent)) && (skill == 0 || own_skill.is_none_or(|own| own == skill))
    };
    let (store, mut best) = (request.node.ledger.store(), None);
    // A few at a time, since each record comes with its answer.
    for keys in siblings.iter().filter(may_match).copied().collect::<Vec<_>>().chunks(8) {
        let records = try_join_all(keys.iter().map(|&key| store.record(key))).await?;
        for (&key, record) in keys.iter().zip(records) {
            let Some(record) = record.filter(|record| names.contains(&&*record.agent)) else { continue };
            let rank = (is_same_content(request, record.fingerprint), record.progress == Progress::Answered);
            if best.is_none_or(|(best, _)| rank > best) {
                best = Some((rank, key));
            }
        }
    }
    Ok(best.map(|(_, key)| key))
}

/// What the ledger keeps of the call's content.
pub fn fingerprint(request: &Request<'_>) -> Fingerprint {
    match request.named_skill().filter(|_| request.call.operation.is_message()) {
        Some(skill) => fingerprint::with_skill(request.call.fingerprint, tag(skill)),
        None => request.call.fingerprint,
    }
}

pub fn is_same_content(request: &Request<'_>, recorded: Fingerprint) -> bool {
    fingerprint::matches(fingerprint(request), recorded)
        || (request.call.operation.is_message() && fingerprint::in_format_1(request.call) == Some(recorded))
}

pub fn require_message_id(call: &Call) -> Result<(), Refusal> {
    let needs_one =
        matches!(call.operation, Operation::Send | Operation::Stream) && call.dialect != Dialect::Rpc01;
    match needs_one && call.message_id.is_none() {
        true => Err(Reason::InvalidParams.because("`messageId` is missing")),
        false => Ok(()),
    }
}
