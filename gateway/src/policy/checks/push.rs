//! Checks on the push relay.

use super::Checker;
use crate::policy::{Listener, Policy};

pub(super) fn check(checker: &mut Checker<'_>, policy: &mut Policy) {
    let push = &mut policy.push;
    let at = checker.secret("push.secret", &mut push.secret, push.secret_file.as_ref());
    super::auth::strong(checker, &at, push.secret.as_ref());
    checker.readable("push.signing_key", push.signing_key.as_ref());
    checker.readable("push.ca", push.ca.as_ref());
    let has_own_key = push.signing_key_id.is_none() || push.signing_key.is_some();
    checker.require(has_own_key, "push.signing_key_id", "`signing_key_id` needs `signing_key`");
    let has_query = push.gateway_url.as_ref().is_some_and(|url| url.query().is_some());
    checker.require(
        !has_query,
        "push.gateway_url",
        "`gateway_url` is the base of other URLs; remove its `?` part",
    );
    checker.nonzero("push.timeout", push.timeout.0.is_zero());
    checker.nonzero("push.max_notification", push.max_notification.0 == 0);
    checker.nonzero("push.max_queue", push.max_queue == 0);
    checker.nonzero("push.queue_size", push.queue_size.0 == 0);
    checker.nonzero("push.memory", push.memory.0 == 0);
    if !push.relay {
        return;
    }
    let has_secret = push.secret.is_some() || push.secret_file.is_some();
    checker.require(has_secret, "push.relay", "the relay signs with an HMAC; set `secret` or `secret_file`");
    let has_key = push.signing_key.is_some() || policy.cards.signing_key.is_some();
    checker.require(has_key, "push.relay", "the relay signs a JWT; set `signing_key` or `cards.signing_key`");
    checker.warn_if(push.allow.is_empty(), "push.relay", "`allow` is empty, so there is nothing to relay");
    let never_fits = "a receiver's quarter of `queue_size` cannot hold the largest notification; raise it";
    checker.warn_if(push.queue_size.0 / 4 <= push.max_notification.0, "push.queue_size", never_fits);
    reachable(checker, policy);
}

fn reachable(checker: &mut Checker<'_>, Policy { push, public_url, listeners, .. }: &Policy) {
    let url = push.gateway_url.as_ref().or(public_url.as_ref());
    let has_port =
        |it: &&Listener| url.is_some_and(|url| url.port_or_known_default() == Some(it.address.port()));
    // A URL whose port no listener has leads through a proxy, to any of them.
    let reached: Vec<_> = match url {
        None => listeners.iter().take(1).collect(),
        Some(_) if listeners.iter().any(|it| has_port(&it)) => listeners.iter().filter(has_port).collect(),
        Some(_) => listeners.iter().collect(),
    };
    checker.warn_if(
        !reached.is_empty() && reached.iter().all(|listener| listener.needs_certificate()),
        "push.relay",
        "agents post notifications to a listener that requires a client certificate; \
         give them one, or point `gateway_url` at a listener that does not",
    );
    checker.warn_if(
        url.is_none() && reached.iter().any(|listener| listener.address.ip().is_unspecified()),
        "push.relay",
        "the first listener's address is not one that agents can post to; set `gateway_url`",
    );
}
