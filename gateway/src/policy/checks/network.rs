//! Checks on the network around the gateway.

use super::Checker;
use crate::policy::{Endpoint, Policy};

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
    for (name, agent) in &policy.agents {
        let is_proxied = |url: &Endpoint| {
            let host = url.host_str().unwrap_or_default();
            url.is_tls()
                && policy.egress.as_ref().is_some_and(|it| !it.except.iter().any(|it| it.matches(host)))
        };
        checker.warn_if(
            (agent.discover.is_some() || agent.tls.server_name.is_some()) && agent.endpoints.iter().any(is_proxied),
            &format!("agents.{name}"),
            "through the egress proxy, requests for the card and `health.path` go to the certificate's name, and not \
             to each replica; list the agent's host in `egress.except` if they must",
        );
    }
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
