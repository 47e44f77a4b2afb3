//! Checks on the network around the gateway.

use super::Checker;
use crate::policy::Policy;

pub(super) fn check(checker: &mut Checker<'_>, policy: &Policy) {
    checker.nonzero("dns.refresh", policy.dns.refresh.0.is_zero());
    for (index, listener) in policy.listeners.iter().enumerate() {
        checker.require(
            !listener.proxy_protocol
                || !policy.trusted_proxies.is_empty()
                || checker.tree.is_damaged("trusted_proxies"),
            &format!("listeners.{index}.proxy_protocol"),
            "`proxy_protocol` needs `trusted_proxies`, the addresses of the load balancers",
        );
    }
    let has_wildcard = |pattern: &String| pattern.contains("://*") || pattern == "*";
    checker.warn_if(
        policy.egress.is_some() && policy.push.relay && policy.push.allow.iter().any(has_wildcard),
        "egress",
        "webhooks that only a wildcard in `push.allow` admits are dialled directly, so that their addresses can be checked",
    );
    if let Some(cors) = &policy.cors {
        checker.require(
            !cors.origins.is_empty(),
            "cors.origins",
            "`origins` is empty; list some, or remove `cors`",
        );
        let is_open = cors.origins.iter().any(|origin| origin.0 == "*");
        let anyone = "with `*`, any page could call as its visitor; list the origins";
        checker.require(!(is_open && cors.credentials), "cors.credentials", anyone);
        let anyone = "with `*` and anonymous callers, any page can call through its visitor's network";
        checker.warn_if(is_open && policy.auth.anonymous, "cors.origins", anyone);
    }
}
