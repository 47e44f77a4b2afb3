//! The agents that `--agent` names, and what their cards say.

use std::{io, str::FromStr};

use serde_json::{Map, Value, json};
use url::Position;

use super::{Fallible, one_line};
use crate::{
    policy::{self, ExactUrl, is_agent_name},
    state::Snapshot,
    wire::card::Card,
};

const LONGEST_NAME: usize = 40;
const SKILLS_SHOWN: usize = 20;

/// `[NAME=]URL`.
#[derive(Clone)]
pub struct Given {
    name: Option<String>,
    url: ExactUrl,
}

impl FromStr for Given {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // A URL's query may hold `=` too.
        let named = text.split_once('=').filter(|(name, _)| !name.contains("://"));
        let (name, url) = named.map_or((None, text), |(name, url)| (Some(name), url));
        if let Some(name) = name.filter(|name| !is_agent_name(name)) {
            return Err(format!(
                "the name `{name}` is reserved, or has more than letters, digits, `_` and `-`"
            ));
        }
        // People paste the address of the card.
        let card_paths = ["/.well-known/agent-card.json", "/.well-known/agent.json"];
        let url = card_paths.iter().find_map(|path| url.strip_suffix(path)).unwrap_or(url);
        Ok(Self { name: name.map(Into::into), url: url.parse()? })
    }
}

pub struct Found {
    pub name: String,
    /// Spelled for a policy, where `$` would start a variable.
    pub endpoints: Vec<String>,
    pub card: Result<Card, String>,
}

/// Reads the cards. URLs that share a name are replicas, and an agent with no name is named after its card.
pub fn discover(given: &[Given]) -> Fallible<Vec<Found>> {
    let mut found: Vec<Found> = Vec::new();
    for Given { name, url } in given {
        let is_bare = &url[Position::BeforePath..] == "/";
        let endpoint = if is_bare { &url[..Position::BeforePath] } else { url.as_str() }.replace('$', "$$");
        match found.iter_mut().find(|agent| Some(&agent.name) == name.as_ref()) {
            Some(agent) if agent.endpoints.contains(&endpoint) => {}
            Some(agent) => agent.endpoints.push(endpoint),
            None => found.push(Found {
                name: name.clone().unwrap_or_default(),
                endpoints: vec![endpoint],
                card: Err(String::new()),
            }),
        }
    }

    // A policy sorts its agents by name, so these names keep their order.
    let agents =
        found.iter().enumerate().map(|(at, it)| (format!("{at:09}"), json!({"endpoints": it.endpoints})));
    let draft = json!({
        "version": 1,
        "listeners": [{"address": "127.0.0.1:0"}],
        "auth": {"anonymous": true},
        "agents": Map::from_iter(agents),
    });
    let snapshot = Snapshot::new(&policy::from_text("--agent", &draft.to_string())?, "", None)?;
    let outcomes = read_cards(&snapshot)?;
    for (at, (agent, outcome)) in snapshot.directory.agents().iter().zip(outcomes).enumerate() {
        let card = agent.profile().as_ref().map(|profile| profile.card.clone());
        found[at].card = card.ok_or_else(|| one_line(&outcome.err().unwrap_or_default()));
        if found[at].name.is_empty() {
            let title =
                found[at].card.as_ref().ok().and_then(|card| card.json.get("name")).and_then(Value::as_str);
            found[at].name =
                name_after(title.unwrap_or_default(), |name| found.iter().any(|it| it.name == name));
        }
    }
    Ok(found)
}

/// Has one outcome for each agent.
pub fn read_cards(snapshot: &Snapshot) -> io::Result<Vec<Result<(), String>>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcomes = runtime.block_on(snapshot.directory.read_cards_once(snapshot.policy.limits.max_card.0));
    // Dropping the runtime would wait for a name lookup that has timed out.
    runtime.shutdown_background();
    Ok(outcomes)
}

pub fn list_skills(card: &Card) -> String {
    let shown: Vec<_> = card.skills.iter().take(SKILLS_SHOWN).map(|skill| one_line(&skill.id)).collect();
    match card.skills.len() {
        0 => "none".into(),
        1..=SKILLS_SHOWN => shown.join(", "),
        count => format!("{} and {} more", shown.join(", "), count - SKILLS_SHOWN),
    }
}

fn name_after(title: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let words = title.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty());
    let mut stem = words.collect::<Vec<_>>().join("-").to_ascii_lowercase();
    stem.truncate(LONGEST_NAME);
    let stem = Some(stem.trim_end_matches('-')).filter(|stem| is_agent_name(stem)).unwrap_or("agent");
    let (mut name, mut count) = (stem.to_owned(), 1);
    while is_taken(&name) {
        count += 1;
        name = format!("{stem}-{count}");
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_title_becomes_a_free_and_legal_name() {
        let name = |title| name_after(title, |name| name == "shop");
        let titles = ["Hello World Agent!", "Shop", "Tasks", "商店", ""];
        assert_eq!(titles.map(name), ["hello-world-agent", "shop-2", "agent", "agent", "agent"]);
    }

    #[test]
    fn a_name_is_told_from_a_query_and_a_card_url_means_its_agent() {
        let parsed = |text: &str| text.parse::<Given>().map(|given| (given.name, given.url.to_string()));
        assert_eq!(parsed("http://a/x?b=c"), Ok((None, "http://a/x?b=c".into())));
        assert_eq!(parsed("s=http://a/.well-known/agent.json"), Ok((Some("s".into()), "http://a/".into())));
        for bad in ["=http://a", "messages=http://a", "a b=http://a", "localhost:9999"] {
            assert!(parsed(bad).is_err(), "{bad}");
        }
    }
}
