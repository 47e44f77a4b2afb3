//! Checks on listeners, limits and the other settings of the whole gateway.

use std::net::SocketAddr;

use super::Checker;
use crate::{base::budget, policy::Policy};

const MAX_JSON_DEPTH: usize = 100;
const MAX_WORKERS: usize = 1024;

pub(super) fn check(checker: &mut Checker<'_>, policy: &mut Policy) {
    let version = format!("version {} is not supported; write `version: 1`", policy.version);
    checker.require(policy.version == 1, "version", version);
    let workers = policy.workers.is_none_or(|workers| (1..=MAX_WORKERS).contains(&workers));
    checker.require(workers, "workers", format!("`workers` must be from 1 to {MAX_WORKERS}, or left out"));
    let has_query = policy.public_url.as_ref().is_some_and(|url| url.query().is_some());
    checker.require(!has_query, "public_url", "`public_url` is the base of other URLs; remove its `?` part");
    let ratio = (0.0..=1.0).contains(&policy.telemetry.sample_ratio);
    checker.require(ratio, "telemetry.sample_ratio", "`sample_ratio` must be from 0 to 1: `0.1` is 10%");
    let keepalive = policy.streams.keepalive.0.is_none_or(|span| !span.is_zero());
    checker.require(keepalive, "streams.keepalive", "`keepalive` must be more than zero, or `off`");
    checker.readable("cards.signing_key", policy.cards.signing_key.as_ref());
    let at = checker.secret("admin.token", &mut policy.admin.token, policy.admin.token_file.as_ref());
    checker.fits_header(&at, policy.admin.token.as_ref());
    super::auth::strong(checker, &at, policy.admin.token.as_ref());
    if let Some(audit) = &mut policy.telemetry.audit {
        let has_sink = audit.file.is_some() || audit.url.is_some();
        checker.require(has_sink, "telemetry.audit", "`audit` needs a `file` or a `url`");
    }
    listeners(checker, policy);
    limits(checker, policy);
}

fn listeners(checker: &mut Checker<'_>, policy: &Policy) {
    let none = "there is no listener; add one such as `- address: 127.0.0.1:8080`";
    checker.require(!policy.listeners.is_empty(), "listeners", none);
    let mut addresses = Vec::new();
    for (index, listener) in policy.listeners.iter().enumerate() {
        let at = |key| format!("listeners.{index}.{key}");
        addresses.push((at("address"), listener.address));
        checker.warn_if(
            policy.auth.anonymous && !is_loopback(listener.address) && !listener.needs_certificate(),
            &at("address"),
            format!("anonymous callers are admitted on {}, which is not loopback", listener.address),
        );
        let Some(tls) = &listener.tls else { continue };
        checker.readable(&at("tls.cert"), Some(&tls.cert));
        checker.readable(&at("tls.key"), Some(&tls.key));
        checker.readable(&at("tls.client_ca"), tls.client_ca.as_ref());
        checker.readable(&at("tls.crl"), tls.crl.as_ref());
        checker.require(
            tls.crl.is_none() || tls.client_ca.is_some(),
            &at("tls.crl"),
            "`crl` needs `client_ca`",
        );
        checker.require(
            tls.client_auth.is_none() || tls.client_ca.is_some(),
            &at(if checker.tree.is_damaged(&at("tls")) { "tls" } else { "tls.client_auth" }),
            "`client_auth` needs `client_ca`, the authorities that issue client certificates",
        );
    }

    let admin = policy.admin.address;
    let exposed = format!("the admin port asks for no credential, and {admin} is not loopback; set `token`");
    checker.warn_if(!is_loopback(admin) && policy.admin.token.is_none(), "admin.address", exposed);
    for (at, address) in &addresses {
        let clash = format!("{address} is also the admin port; change this or `admin.address`");
        checker.require(address.port() == 0 || *address != admin, at, clash);
    }
    let fixed = addresses.into_iter().filter(|(_, address)| address.port() != 0);
    checker.unique(fixed.map(|(at, address)| (at, address, format!("the listener {address}"))));
}

fn is_loopback(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

fn limits(checker: &mut Checker<'_>, Policy { limits, dedup, tasks, .. }: &Policy) {
    for (at, amount) in [
        ("dedup.memory", dedup.memory.0),
        ("tasks.memory", tasks.memory.0),
        ("limits.max_body", limits.max_body.0),
        ("limits.max_depth", limits.max_depth),
        ("limits.max_values", limits.max_values),
        ("limits.max_batch", limits.max_batch),
        ("limits.batch_parallel", limits.batch_parallel),
        ("limits.max_connections", limits.max_connections),
        ("limits.max_header", limits.max_header.0),
        ("limits.max_id", limits.max_id),
        ("limits.max_answer", limits.max_answer.0),
        ("limits.max_event", limits.max_event.0),
        ("limits.max_card", limits.max_card.0),
        ("limits.body_memory", limits.body_memory.0),
        ("limits.streams_per_caller", limits.streams_per_caller),
    ] {
        checker.nonzero(at, amount == 0);
    }
    for (at, span) in [
        ("dedup.window", dedup.window),
        ("tasks.keep", tasks.keep),
        ("limits.header_timeout", limits.header_timeout),
        ("limits.body_timeout", limits.body_timeout),
        ("limits.write_timeout", limits.write_timeout),
        ("limits.idle_timeout", limits.idle_timeout),
    ] {
        checker.nonzero(at, span.0.is_zero());
    }
    let too_deep = format!("`max_depth` is {MAX_JSON_DEPTH} at most");
    checker.require(limits.max_depth <= MAX_JSON_DEPTH, "limits.max_depth", too_deep);
    let never_fits =
        "large bodies may use three quarters of `body_memory`, which is less than `max_body`; raise it";
    checker.warn_if(
        budget::room_for(limits.max_body.0, limits.body_memory.0) < limits.max_body.0,
        "limits.body_memory",
        never_fits,
    );
}
