//! Checks on routes, access rules and rate limits, and on the names that they refer to.

use super::{Checker, last_key};
use crate::{
    policy::{Names, Policy, Protocol, problem::suggest},
    wire::{Dialect, Operation, matches_name},
};

pub(super) fn check(checker: &mut Checker<'_>, policy: &Policy) {
    if let Some(name) = &policy.default_agent {
        agent_exists(checker, policy, "default_agent", name, |agent| agent == name);
    }

    for (index, route) in policy.routes.iter().enumerate() {
        let entry = format!("routes.{index}");
        matchers(checker, policy, &entry, [&route.callers, &None, &route.skills]);
        for (name, _) in &route.to.0 {
            agent_exists(checker, policy, &format!("{entry}.to.{name}"), name, |agent| agent == name);
        }
        let has_share = route.to.0.iter().any(|(_, weight)| *weight > 0);
        checker.require(has_share, &format!("{entry}.to"), "`to` needs an agent whose weight is above zero");
    }

    let access = policy.access.as_deref().unwrap_or_default();
    let closed = "`access` has no rule, so every call is denied";
    checker.warn_if(policy.access.is_some() && access.is_empty(), "access", closed);
    checker.unique_by("access", "name", access, |rule| &rule.name);
    for (index, rule) in access.iter().enumerate() {
        checker.filled(&format!("access.{index}.name"), &rule.name);
        matchers(checker, policy, &format!("access.{index}"), [&rule.callers, &rule.agents, &rule.skills]);
        operations(checker, policy, &format!("access.{index}.operations"), &rule.operations);
        well_formed(checker, &format!("access.{index}.scopes"), rule.scopes.as_deref().unwrap_or_default());
    }

    if let Some(authorizer) = &policy.authorizer {
        matchers(checker, policy, "authorizer", [&None, &authorizer.agents, &authorizer.skills]);
        checker.nonzero("authorizer.timeout", authorizer.timeout.is_some_and(|span| span.0.is_zero()));
        checker.readable("authorizer.ca", authorizer.ca.as_ref());
    }

    checker.unique_by("rate_limits", "name", &policy.rate_limits, |limit| &limit.name);
    for (index, limit) in policy.rate_limits.iter().enumerate() {
        let entry = format!("rate_limits.{index}");
        checker.filled(&format!("{entry}.name"), &limit.name);
        checker.nonzero(&format!("{entry}.burst"), limit.burst == Some(0));
        matchers(checker, policy, &entry, [&limit.callers, &limit.agents, &limit.skills]);
        operations(checker, policy, &format!("{entry}.operations"), &limit.operations);
        well_formed(checker, &format!("{entry}.scopes"), limit.scopes.as_deref().unwrap_or_default());
    }
}

/// A misspelt operation in a deny rule would silently deny nothing.
fn operations(checker: &mut Checker<'_>, policy: &Policy, list: &str, names: &Names) {
    let known = Operation::ALL.map(|operation| operation.method(Dialect::Rpc1).unwrap_or("tools/call"));
    let has_bus = policy.agents.values().any(|agent| agent.protocol == Protocol::Jsonrpc);
    for (index, name) in names.iter().flatten().enumerate() {
        let mut methods = policy.agents.values().flat_map(|agent| &agent.methods);
        let is_custom = methods.any(|method| matches_name(method, name) || matches_name(name, method))
            || (has_bus && !name.contains(char::is_lowercase));
        let unknown = format!("`{name}` is in no agent's `methods`, nor one of {}", known.join(", "));
        checker.require(
            is_custom || known.iter().any(|known| matches_name(name, known)),
            &format!("{list}.{index}"),
            unknown,
        );
    }
}

/// Takes a rule's `callers`, `agents` and `skills`.
fn matchers(checker: &mut Checker<'_>, policy: &Policy, entry: &str, lists: [&Names; 3]) {
    for (key, names) in ["callers", "agents", "skills"].into_iter().zip(lists) {
        let Some(names) = names else { continue };
        let list = format!("{entry}.{key}");
        let never = format!("an empty `{key}` matches nothing; leave the key out to match anything");
        checker.warn_if(names.is_empty(), &list, never);
        well_formed(checker, &list, names);
        for (index, name) in names.iter().enumerate() {
            let at = format!("{list}.{index}");
            match key {
                "agents" => agent_exists(checker, policy, &at, name, |agent| matches_name(name, agent)),
                "callers" => {
                    let unknown = format!("nothing under `auth` gives a caller that `{name}` matches");
                    checker.warn_if(!caller_may_exist(policy, name), &at, unknown);
                }
                _ => {}
            }
        }
    }
}

/// No name in the list is empty, differs from how it looks, has a stray `*`, or is a list that lost its brackets.
pub(super) fn well_formed(checker: &mut Checker<'_>, list: &str, names: &[String]) {
    for (index, name) in names.iter().enumerate() {
        let at = format!("{list}.{index}");
        checker.filled(&at, name);
        let is_unseen = |c: char| (c.is_whitespace() && c != ' ') || matches!(c, '\u{200b}' | '\u{feff}');
        let unseen = format!("{name:?} holds an invisible character or an outer space; type it again");
        checker.require(name.trim() == name && !name.contains(is_unseen), &at, unseen);
        let joined = format!("`{name}` is read as one name; write `{}: [{name}]`", last_key(list));
        checker.require(!name.contains(", "), &at, joined);
        let inner_star = name.strip_suffix('*').unwrap_or(name).contains('*');
        checker.require(!inner_star, &at, format!("in `{name}`, `*` works only once, at the end"));
    }
}

fn agent_exists(
    checker: &mut Checker<'_>,
    policy: &Policy,
    at: &str,
    name: &str,
    fits: impl Fn(&str) -> bool,
) {
    let agents: Vec<&str> = policy.agents.keys().map(String::as_str).collect();
    // An agent that was dropped, or the lack of any, has had its own error.
    let dropped = checker.tree.nearest("agents").dropped.iter().map(String::as_str);
    if !agents.is_empty() && !agents.iter().copied().chain(dropped).any(fits) {
        checker.error(at, format!("there is no agent `{name}`; {}", suggest(name, &agents)));
    }
}

fn caller_may_exist(Policy { auth, .. }: &Policy, pattern: &str) -> bool {
    let mut named = (auth.hmac.iter().map(|key| key.caller.as_str()))
        .chain(auth.api_keys.iter().map(|key| key.caller.as_str()))
        .chain(auth.mtls.iter().map(|name| name.caller.as_str()))
        .chain(auth.anonymous.then_some("anonymous"));
    let mut prefixes = auth.token_names().chain(["cert"]).map(|it| format!("{it}:"));
    named.any(|caller| matches_name(pattern, caller))
        || prefixes.any(|prefix| pattern.starts_with(&prefix) || matches_name(pattern, &prefix))
}
