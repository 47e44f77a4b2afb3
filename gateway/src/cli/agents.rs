//! The agents that `--agent` names, and what their cards say.

use std::{io, str::FromStr};

use serde_json::{Map, Value, json};
use url::{Position, Url};

use super::{Fallible, grpc, one_line};
use crate::{
    directory::CARD_NOT_FOUND,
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
    /// As given, if that was a well-known path below `url`, which is no origin.
    card_url: Option<Url>,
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
        if url.starts_with("grpc://") || url.starts_with("grpcs://") {
            return Err(
                "give the http:// or https:// URL of the agent's card, which has its gRPC port".into()
            );
        }
        // People paste the address of the card.
        let ExactUrl(given) = url.parse()?;
        let card_paths = ["/.well-known/agent-card.json", "/.well-known/agent.json"];
        let base = card_paths.iter().find_map(|path| given.path().strip_suffix(path));
        let mut url = given.clone();
        base.iter().for_each(|base| url.set_path(base));
        let card_url = base.is_some_and(|base| !base.is_empty()).then(|| given.clone());
        Ok(Self { name: name.map(Into::into), url: ExactUrl(url), card_url })
    }
}

pub struct Found {
    pub name: String,
    /// Spelled for a policy, where `$` would start a variable. So is `card_url`.
    pub endpoints: Vec<String>,
    /// For a card that is not at a well-known path of the endpoints.
    pub card_url: Option<String>,
    pub card: Result<Card, String>,
}

/// Reads the cards. URLs that share a name are replicas, and an agent with no name is named after its card.
pub fn discover(given: &[Given]) -> Fallible<Vec<Found>> {
    let (mut names, mut replicas) = (Vec::<Option<&String>>::new(), Vec::<Vec<&Url>>::new());
    for Given { name, url: ExactUrl(url), .. } in given {
        match names.iter().position(|known| known.is_some() && *known == name.as_ref()) {
            Some(at) if replicas[at].contains(&url) => {}
            Some(at) => replicas[at].push(url),
            None => {
                names.push(name.as_ref());
                replicas.push(vec![url]);
            }
        }
    }
    let mut found: Vec<Found> = Vec::new();
    for ((name, urls), (mut card, is_card_url)) in names.iter().zip(&replicas).zip(cards_at(&replicas)?) {
        let mut card_url = urls.first().filter(|_| is_card_url).map(|url| spell(url));
        // If the card is not where it was said to be, the origin's is another agent's.
        let stated =
            given.iter().find(|it| urls.first() == Some(&&it.url.0)).and_then(|it| it.card_url.as_ref());
        if let Some(stated) = stated.filter(|_| card.is_ok())
            && let Some(missing @ Err(_)) = card_at(urls, stated)?
        {
            (card, card_url) = (missing, Some(spell(stated)));
        }
        let title = card.as_ref().ok().and_then(|card| card.json.get("name")).and_then(Value::as_str);
        let is_taken = |name: &str| {
            found.iter().any(|it| it.name == name) || names.iter().flatten().any(|given| *given == name)
        };
        let name = name.cloned().unwrap_or_else(|| name_after(title.unwrap_or_default(), is_taken));
        let endpoint = |url: &&Url| match is_card_url {
            true => spell(&endpoint_beside(url, card.as_ref().ok())),
            false => spell(url),
        };
        let endpoints = urls.iter().map(endpoint).collect();
        let mut agent = Found { name, endpoints, card_url, card };
        if let Some(card) = agent.card.as_mut().ok().filter(|card| card.interfaces.is_empty()) {
            agent.endpoints = grpc_endpoints(urls, card)?;
            agent.card_url =
                agent.card_url.or(urls.first().map(|url| grpc::card_url(url).replace('$', "$$")));
            card.use_grpc();
        }
        found.push(agent);
    }
    Ok(found)
}

/// The endpoint of an agent that is known by its card's URL. The card has the path, unless it takes itself for
/// the root of a host, as it does behind a proxy that strips a prefix.
fn endpoint_beside(card_url: &Url, card: Option<&Card>) -> Url {
    let is_root = card.and_then(|card| card.interfaces.first()).is_some_and(|first| first.path == "/");
    let is_proxied = card.and_then(|card| card.authority.as_deref())
        != Some(&card_url[Position::BeforeHost..Position::AfterPort]);
    let path = card_url.path();
    let folder = &path[..path.find("/.well-known/").or(path.rfind('/')).unwrap_or_default()];
    let mut endpoint = card_url.clone();
    endpoint.set_path(&format!("{}/", if is_root && is_proxied { folder } else { "" }));
    endpoint
}

/// Each replica's own card has its port.
fn grpc_endpoints(urls: &[&Url], first: &Card) -> Fallible<Vec<String>> {
    if let [url] = urls {
        return Ok(vec![grpc::endpoint(url, first)?]);
    }
    let mut endpoints = Vec::new();
    for (url, (card, _)) in urls.iter().zip(cards_at(&Vec::from_iter(urls.iter().map(|&url| vec![url])))?) {
        let card =
            card.map_err(|cause| format!("cannot read the card that has a replica's gRPC port: {cause}"))?;
        endpoints.extend(Some(grpc::endpoint(url, &card)?).filter(|it| !endpoints.contains(it)));
    }
    Ok(endpoints)
}

/// The card of each agent, given its replicas, and whether their URLs are the card's own.
fn cards_at(agents: &[Vec<&Url>]) -> Fallible<Vec<(Result<Card, String>, bool)>> {
    let mut cards = Vec::new();
    for (urls, at_base) in agents.iter().zip(read_each(agents.iter().map(|urls| settings(urls)))?) {
        let Some(url) = urls.first().filter(|url| !url.path().ends_with('/')) else {
            cards.push((at_base, false));
            continue;
        };
        let is_file = url.path().ends_with(".json") || url.path().contains("/.well-known/");
        cards.push(match card_at(urls, url)? {
            Some(itself) if is_file || (itself.is_ok() && at_base != itself) => (itself, true),
            _ => (at_base, false),
        });
    }
    Ok(cards)
}

fn card_at(replicas: &[&Url], url: &Url) -> Fallible<Option<Result<Card, String>>> {
    let mut settings = settings(replicas);
    settings["card"] = json!({"url": spell(url)});
    Ok(read_each([settings].into_iter())?.pop())
}

fn settings(replicas: &[&Url]) -> Value {
    json!({"endpoints": Value::from_iter(replicas.iter().map(|url| spell(url)))})
}

/// Takes each agent's settings.
fn read_each(agents: impl Iterator<Item = Value>) -> Fallible<Vec<Result<Card, String>>> {
    // A policy sorts its agents by name, so these names keep their order.
    let agents = agents.enumerate().map(|(at, settings)| (format!("{at:09}"), settings));
    let draft = json!({
        "version": 1,
        "listeners": [{"address": "127.0.0.1:0"}],
        "auth": {"anonymous": true},
        "agents": Map::from_iter(agents),
    });
    let snapshot = Snapshot::new(&policy::from_text("--agent", &draft.to_string())?, "", None)?;
    let cards = snapshot.directory.agents().iter().zip(read_cards(&snapshot)?).map(|(agent, outcome)| {
        let card = agent.profile().as_ref().map(|profile| profile.card.clone());
        let card = card.or_else(|| agent.misfit_card().as_deref().cloned());
        card.ok_or_else(|| one_line(&outcome.err().unwrap_or_default()))
    });
    Ok(cards.collect())
}

fn spell(url: &Url) -> String {
    let is_bare = &url[Position::BeforePath..] == "/";
    if is_bare { &url[..Position::BeforePath] } else { url.as_str() }.replace('$', "$$")
}

/// Has one outcome for each agent.
pub fn read_cards(snapshot: &Snapshot) -> io::Result<Vec<Result<(), String>>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcomes = runtime.block_on(snapshot.directory.read_cards_once(snapshot.policy.limits.max_card.0));
    // Dropping the runtime would wait for a name lookup that has timed out.
    runtime.shutdown_background();
    Ok(outcomes)
}

/// What to do about a card that could not be read.
pub fn advise(cause: &str) -> String {
    match cause.starts_with(CARD_NOT_FOUND) {
        true => format!("It {cause}. `--agent` also takes the card's own URL."),
        false => format!("Is it running? {cause}"),
    }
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
    fn an_endpoint_keeps_the_query_of_its_cards_url() {
        let card_url = "http://a/api/card.json?key=k".parse().unwrap();
        assert_eq!(endpoint_beside(&card_url, None).as_str(), "http://a/?key=k");
    }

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
        assert_eq!(parsed("http://a/x/.well-known/agent.json?k=1"), Ok((None, "http://a/x?k=1".into())));
        for bad in ["=http://a", "messages=http://a", "a b=http://a", "localhost:9999"] {
            assert!(parsed(bad).is_err(), "{bad}");
        }
    }
}
