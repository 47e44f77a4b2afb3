//! Gives an agent a relay URL in place of a client's webhook.

use super::Request;
use crate::{
    base::refusal::{Reason, Refusal},
    directory::Agent,
    push::Hook,
    wire::{
        Call,
        webhook::{self, Webhook},
    },
};

pub fn applies(request: &Request<'_>) -> bool {
    !request.call.push_urls.is_empty() && request.snapshot.policy.push.relay
}

/// Registers the call's webhook, and returns the call as this agent is to get it.
pub async fn register(request: &Request<'_>, agent: &Agent) -> Result<Box<Call>, Refusal> {
    let Request { node, snapshot, call, .. } = *request;
    let relay =
        snapshot.relay.as_ref().ok_or_else(|| Reason::PushNotSupported.because("the relay has no keys"))?;
    let (own, slot) = Webhook::of(call)?;
    let token = Hook::register(node.relay(snapshot), [&request.caller.name, &agent.name], call, own).await?;
    let body = webhook::fill(&call.body, call.dialect, &[(slot, Webhook::bare(relay.relay_url(token)))]);
    // The spans were of the old body.
    Ok(Box::new(Call { body, payloads: Default::default(), texts: Default::default(), ..call.clone() }))
}
