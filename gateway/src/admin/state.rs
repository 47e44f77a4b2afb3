//! `GET /api/state`: all that the console shows. Its size does not grow with the policy or the cards.

use std::{borrow::Cow, sync::Arc};

use serde_json::{Value, json};

use crate::{
    base::clock,
    directory::{Agent, Profile},
    ledger::redis::Condition,
    policy::StoreKind,
    state::{Node, Snapshot},
    wire::path::Scope,
};

const MOST_AGENTS: usize = 50;
const MOST_REPLICAS: usize = 12;
const MOST_SKILLS: usize = 12;
const LONGEST_TEXT: usize = 200;
const LONGEST_ERROR: usize = 4000;

/// `filter` keeps the agents that have it in their name or in a skill's id.
pub fn describe(node: &Node, snapshot: &Snapshot, filter: &str) -> Value {
    let (usage, reload) = (node.ledger.store().usage(), node.last_reload.lock().clone());
    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "url": snapshot.storefront.url(&Scope::All),
        "leaving": node.is_leaving(),
        "reload": {
            "time": reload.time,
            "generation": snapshot.generation,
            "error": reload.error.as_deref().map(|error| shorten(error, LONGEST_ERROR)),
            "needs_restart": reload.needs_restart,
        },
        "store": {
            "kind": match snapshot.policy.store.kind {
                StoreKind::Memory => "memory",
                StoreKind::Disk => "disk",
                StoreKind::Redis => "redis",
            },
            "up": usage.is_up,
            "messages": usage.messages,
            "holdings": usage.ownerships,
            "bytes": usage.bytes,
            "window_seconds": snapshot.policy.dedup.enabled.then_some(usage.window.as_secs()),
            "redis": super::redis_condition(node).map(|condition| redis(&condition, snapshot)),
        },
        "totals": node.telemetry.summary(),
        "agents": agents(snapshot.directory.agents(), &filter.trim().to_ascii_lowercase()),
        "calls": node.telemetry.recent_calls(),
    })
}

fn redis(condition: &Condition, snapshot: &Snapshot) -> Value {
    let risks = condition.risks.iter().map(|risk| json!({"name": risk.name(), "advice": risk.advice()}));
    let is_in_window =
        |at: &u64| clock::unix_seconds().saturating_sub(*at) < snapshot.policy.dedup.window.0.as_secs();
    json!({
        "full": condition.is_full,
        "memory_used_ratio": condition.used_ratio,
        "loss_time": condition.last_loss.filter(is_in_window),
        "risks": Value::from_iter(risks),
    })
}

/// In this order, so that trouble is not what gets left out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
enum Health {
    Down,
    NoCard,
    Degraded,
    Up,
}

impl Health {
    fn of(agent: &Agent) -> Self {
        if !agent.is_up() {
            Self::Down
        } else if agent.profile().is_none() {
            Self::NoCard
        } else if agent.replicas.current().iter().any(|replica| !replica.is_up()) {
            Self::Degraded
        } else {
            Self::Up
        }
    }
}

fn agents(all: &[Arc<Agent>], filter: &str) -> Value {
    let mut agents: Vec<_> = all.iter().map(|agent| (Health::of(agent), agent)).collect();
    let healthy = agents.iter().filter(|(health, _)| *health == Health::Up).count();
    agents.retain(|(_, agent)| {
        contains(&agent.name, filter) || skills(agent).iter().any(|skill| contains(skill, filter))
    });
    agents.sort_by_key(|(health, _)| *health);
    let shown = agents.iter().take(MOST_AGENTS).map(|(health, it)| agent(it, *health, filter));
    json!({"total": all.len(), "healthy": healthy, "matching": agents.len(), "shown": Value::from_iter(shown)})
}

fn agent(agent: &Agent, health: Health, filter: &str) -> Value {
    let mut replicas: Vec<_> =
        agent.replicas.current().into_iter().map(|replica| (replica.is_up(), replica)).collect();
    let replica_count = replicas.len();
    replicas.sort_by_key(|(is_up, _)| *is_up);
    let replicas = replicas.iter().take(MOST_REPLICAS).map(|(is_up, replica)| {
        json!({"url": shorten(&replica.url, LONGEST_TEXT), "up": is_up, "calls": replica.calls()})
    });
    let mut skills = skills(agent);
    skills.sort_by_cached_key(|skill| !contains(skill, filter));
    json!({
        "name": &*agent.name,
        "health": health,
        "card": agent.profile().as_ref().map(|profile| card(profile)),
        "card_age_seconds": agent.card_age().map(|age| age.as_secs()),
        "replica_count": replica_count,
        "replicas": Value::from_iter(replicas),
        "skill_count": skills.len(),
        "skills": Value::from_iter(skills.iter().take(MOST_SKILLS).map(|skill| &**skill)),
    })
}

fn card(Profile { card, is_probed, .. }: &Profile) -> Value {
    let text = |key: &str| Some(shorten(card.json.get(key)?.as_str()?, LONGEST_TEXT));
    let mut dialects: Vec<_> = card.interfaces.iter().map(|it| card.dialect_name(it.dialect)).collect();
    dialects.sort_unstable();
    dialects.dedup();
    json!({"name": text("name"), "description": text("description"), "dialects": dialects, "probed": is_probed})
}

fn skills(agent: &Agent) -> Vec<Arc<str>> {
    match &*agent.profile() {
        Some(profile) => profile.card.skills.iter().map(|skill| skill.id.clone()).collect(),
        None => agent.listed_skills().map(Arc::from).collect(),
    }
}

fn contains(text: &str, lowercase_part: &str) -> bool {
    lowercase_part.is_empty() || text.to_ascii_lowercase().contains(lowercase_part)
}

fn shorten(text: &str, most_bytes: usize) -> Cow<'_, str> {
    if text.len() <= most_bytes {
        return text.into();
    }
    format!("{}…", &text[..text.floor_char_boundary(most_bytes)]).into()
}
