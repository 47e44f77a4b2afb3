//! Checks on each agent.

use super::Checker;
use crate::policy::{
    Agent, AgentTls, CardSource, EnvelopeSigning, Policy, Protocol, SchemaSource, StoreKind,
};

/// Path segments that mean something else after `/a2a/`.
const RESERVED: &[&str] = &["messages", "tasks", "v1", "extendedAgentCard"];

pub fn is_agent_name(name: &str) -> bool {
    is_url_safe(name) && !RESERVED.contains(&name)
}

pub(super) fn check(checker: &mut Checker<'_>, policy: &mut Policy) {
    let none = "there is no agent; add one such as `shop: {endpoints: [\"http://127.0.0.1:8082\"]}`";
    checker.require(!policy.agents.is_empty(), "agents", none);
    former_names(checker, policy);
    for (name, agent) in &mut policy.agents {
        let entry = format!("agents.{name}");
        let unsafe_name =
            format!("the agent name `{name}` goes in URLs; use letters, digits, `_`, `-` and inner dots");
        checker.require(is_url_safe(name), &entry, unsafe_name);
        let reserved = format!("the agent name `{name}` is reserved for /a2a/{name}; choose another");
        checker.require(!RESERVED.contains(&name.as_str()), &entry, reserved);
        connection(checker, &entry, agent);
        grpc(checker, &entry, agent);
        speaks(checker, &entry, agent);
        skills(checker, &entry, agent);
        for (index, status) in agent.not_run.statuses.iter().enumerate() {
            let no_failure = format!("{status} is no status of a failure; use one from 300 to 599");
            checker.require(
                (300..600).contains(status),
                &format!("{entry}.not_run.statuses.{index}"),
                no_failure,
            );
        }
        card(checker, &entry, &agent.card);
        load(checker, &entry, agent);
        envelope(checker, &entry, &mut agent.envelope);
        session_header(checker, &entry, agent, policy.store.kind);
    }
}

/// A record's name must lead to one agent.
fn former_names(checker: &mut Checker<'_>, policy: &Policy) {
    let mut all = Vec::new();
    for (name, agent) in &policy.agents {
        for (index, former) in agent.formerly.iter().enumerate() {
            let at = format!("agents.{name}.formerly.{index}");
            let in_use = format!("`{former}` is still an agent's name, so its records could be either's");
            checker.require(!policy.agents.contains_key(former), &at, in_use);
            all.push((at, former.as_str(), format!("the former name `{former}`")));
        }
    }
    checker.unique(all);
}

fn is_url_safe(name: &str) -> bool {
    let is_safe = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-';
    name.split('.').all(|part| !part.is_empty() && part.bytes().all(is_safe))
}

fn connection(checker: &mut Checker<'_>, entry: &str, agent: &Agent) {
    let at = |key: &str| format!("{entry}.{key}");
    let none = "an agent needs `endpoints`, such as `endpoints: [\"http://127.0.0.1:8082\"]`";
    checker.require(!agent.endpoints.is_empty(), &at("endpoints"), none);
    let endpoints = agent.endpoints.iter().enumerate();
    checker.unique(endpoints.map(|(index, url)| {
        let what = if url.query().is_some() { "an endpoint, its query aside," } else { "an endpoint" };
        (at(&format!("endpoints.{index}")), url.replica_url(), what.into())
    }));
    let has_names = agent
        .endpoints
        .iter()
        .all(|url| matches!(url::Host::parse(url.host_str().unwrap_or_default()), Ok(url::Host::Domain(_))));
    let no_name = "`discover` looks names up, and an endpoint has an IP address; give it a name";
    checker.require(agent.discover.is_none() || has_names, &at("discover"), no_name);
    checker.nonzero(&at("timeout"), agent.timeout.0.is_zero());
    checker.nonzero(&at("connect_timeout"), agent.connect_timeout.0.is_zero());

    let tls = &agent.tls;
    checker.readable(&at("tls.ca"), tls.ca.as_ref());
    checker.readable(&at("tls.cert"), tls.cert.as_ref());
    checker.readable(&at("tls.key"), tls.key.as_ref());
    let paired = tls.cert.is_some() == tls.key.is_some();
    checker.require(paired, &at("tls"), "`tls.cert` and `tls.key` come together; give both or neither");
    let not_a_name = "`server_name` must be a DNS name such as `shop.internal`, with no scheme or port";
    checker.require(tls.server_name.as_deref().is_none_or(is_dns_name), &at("tls.server_name"), not_a_name);
    let unused = "`tls` has no effect, since no endpoint starts with https:// or grpcs://";
    checker.warn_if(!agent.uses_tls() && *tls != AgentTls::default(), &at("tls"), unused);
}

fn grpc(checker: &mut Checker<'_>, entry: &str, agent: &Agent) {
    let at = |key: &str| format!("{entry}.{key}");
    if let Some(index) = agent.endpoints.iter().position(|url| url.is_grpc() != agent.is_grpc()) {
        let mixed = "an agent's endpoints are all HTTP or all gRPC; keep one kind, or make two agents";
        return checker.require(false, &at(&format!("endpoints.{index}")), mixed);
    }
    if !agent.is_grpc() {
        return;
    }
    let only_a2a = "gRPC carries only A2A; remove this, or use http:// or https:// in `endpoints`";
    checker.require(agent.protocol == Protocol::A2a, &at("protocol"), only_a2a);
    checker.require(agent.methods.is_empty(), &at("methods"), only_a2a);
    let no_card =
        "a gRPC port serves no card; say where it is, such as `card: {url: \"http://127.0.0.1:8082/\"}`";
    let has_card = agent.card.url.is_some() || agent.card.file.is_some() || !agent.speaks.is_empty();
    checker.require(has_card || agent.protocol != Protocol::A2a, &at("endpoints"), no_card);
    let no_paths = "a gRPC port has no paths; remove `health.path`, and a connection is checked instead";
    checker.require(agent.health.path.is_none(), &at("health.path"), no_paths);
}

fn session_header(checker: &mut Checker<'_>, entry: &str, agent: &Agent, store: StoreKind) {
    const OWN: [&str; 9] = [
        "host",
        "accept",
        "authorization",
        "traceparent",
        "user-agent",
        "a2a-version",
        "x-a2a-caller",
        "x-a2a-skill",
        "mcp-session-id",
    ];
    let (Some(name), at) = (&agent.session_header, format!("{entry}.session_header")) else { return };
    let is_name = name.parse::<http::HeaderName>().is_ok();
    checker.require(is_name, &at, "`session_header` must be a header's name alone, such as `X-Session-Id`");
    let lower = name.to_ascii_lowercase();
    let is_taken = OWN.contains(&&*lower)
        || lower.starts_with("content-")
        || crate::wire::head::is_hop_by_hop(lower.as_bytes())
        || agent.credential.as_ref().is_some_and(|it| it.header.eq_ignore_ascii_case(name));
    checker.require(
        !is_taken,
        &at,
        format!("the header `{name}` has another use; name the one for sessions"),
    );
    let forgets = "the memory store forgets sessions at a restart; set `store.kind` to `disk` or `redis`";
    checker.warn_if(store == StoreKind::Memory, &at, forgets);
}

fn speaks(checker: &mut Checker<'_>, entry: &str, agent: &Agent) {
    let is_a2a = agent.protocol == Protocol::A2a;
    let only_a2a = "only an A2A agent has this; remove it, or remove `protocol`";
    checker.require(is_a2a || agent.speaks.is_empty(), &format!("{entry}.speaks"), only_a2a);
    checker.require(is_a2a || agent.card.file.is_none(), &format!("{entry}.card.file"), only_a2a);
    for (index, speaks) in agent.speaks.iter().enumerate() {
        let misfit =
            "`grpc-` goes with grpc:// and grpcs:// `endpoints`, and the others with http:// and https://";
        checker.require(speaks.is_grpc() == agent.is_grpc(), &format!("{entry}.speaks.{index}"), misfit);
    }
}

fn skills(checker: &mut Checker<'_>, entry: &str, agent: &Agent) {
    let at = format!("{entry}.skills");
    let skills = agent.skills.as_deref().unwrap_or_default();
    let needed = "an `envelope` agent has no card, so it needs `skills`, such as `skills: [quote]`";
    checker.require(agent.protocol != Protocol::Envelope || !skills.is_empty(), &at, needed);
    super::rules::well_formed(checker, &at, skills);
    super::rules::well_formed(checker, &format!("{entry}.hide_skills"), &agent.hide_skills);
    super::rules::well_formed(checker, &format!("{entry}.methods"), &agent.methods);
    for (skill, schema) in &agent.parameters {
        if let SchemaSource::File(path) = schema {
            checker.readable(&format!("{entry}.parameters.{skill}"), Some(path));
        }
    }
}

fn card(checker: &mut Checker<'_>, entry: &str, card: &CardSource) {
    let at = |key| format!("{entry}.card.{key}");
    checker.nonzero(&at("refresh"), card.refresh.0.is_zero());
    let not_a_path = "the card's `path` must be a URL path such as `/cards/shop.json`";
    checker.require(card.path.as_deref().is_none_or(is_path), &at("path"), not_a_path);
    let both = "`url` and `path` both say where the card is; keep one";
    checker.require(card.url.is_none() || card.path.is_none(), &at("path"), both);
    let is_fetched = card.url.is_some() || card.path.is_some();
    let both = "with a `file`, no card is fetched; remove it, or remove `url` and `path`";
    checker.require(card.file.is_none() || !is_fetched, &at("file"), both);
    checker.readable(&at("file"), card.file.as_ref());
    checker.readable(&at("keys"), card.keys.as_ref());
}

fn load(checker: &mut Checker<'_>, entry: &str, agent: &Agent) {
    let (at, health) = (|key| format!("{entry}.{key}"), &agent.health);
    checker.nonzero(&at("max_concurrent"), agent.max_concurrent == Some(0));
    checker.nonzero(&at("health.failures"), health.failures == 0);
    checker.nonzero(&at("health.interval"), health.interval.0.is_some_and(|span| span.is_zero()));
    let not_a_path = "the health check's `path` must be a URL path such as `/healthz`";
    checker.require(health.path.as_deref().is_none_or(is_path), &at("health.path"), not_a_path);
}

fn envelope(checker: &mut Checker<'_>, entry: &str, signing: &mut EnvelopeSigning) {
    let entry = format!("{entry}.envelope");
    let has_secret = signing.secret.is_some() || signing.secret_file.is_some();
    checker.require(has_secret == signing.key_id.is_some(), &entry, "`key_id` and `secret` come together");
    let at = checker.secret(&format!("{entry}.secret"), &mut signing.secret, signing.secret_file.as_ref());
    super::auth::strong(checker, &at, signing.secret.as_ref());
}

fn is_path(path: &str) -> bool {
    path.starts_with('/') && path.parse::<http::uri::PathAndQuery>().is_ok()
}

fn is_dns_name(name: &str) -> bool {
    rustls::pki_types::DnsName::try_from(name).is_ok()
        && matches!(url::Host::parse(name), Ok(url::Host::Domain(_)))
}
