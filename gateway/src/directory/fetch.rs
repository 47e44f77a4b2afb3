//! Fetches cards and keeps them fresh. The last good one stays when a fetch fails.

use std::time::Duration;

use http::{HeaderValue, Method, StatusCode, header};
use tokio::sync::{Notify, Semaphore};
use url::{Position, Url};

use super::{Agent, client, probe};
use crate::{net::http_client, policy::Protocol, wire::card::Card};

const RETRY: Duration = Duration::from_secs(1);
const FETCHES_AT_ONCE: usize = 64;
/// It starts the error when servers answer, and none has a card.
pub const NOT_FOUND: &str = "found no card";
const WELL_KNOWN: [&str; 2] = ["/.well-known/agent-card.json", "/.well-known/agent.json"];

pub struct Fetcher<'a> {
    changed: &'a Notify,
    max_card: usize,
    slots: Semaphore,
}

/// Where the card was found last time.
struct Source {
    url: Url,
    etag: Option<HeaderValue>,
}

impl Source {
    /// Without the query, which may hold a key.
    fn shown(&self) -> &str {
        &self.url[..Position::AfterPath]
    }
}

enum Miss {
    /// Another path may have the card.
    NotHere(String),
    Failed(String),
}

impl<'a> Fetcher<'a> {
    pub fn new(changed: &'a Notify, max_card: usize) -> Self {
        Self { changed, max_card, slots: Semaphore::new(FETCHES_AT_ONCE) }
    }

    pub async fn keep_card_fresh(&self, agent: &Agent) {
        if agent.settings.protocol != Protocol::A2a {
            return;
        }
        // A reload may have changed what a probe would find.
        let known = agent.profile().clone().filter(|profile| !profile.is_probed);
        if let Some(profile) = known
            && let Some(found) = Box::pin(probe::if_doubtful(agent, &profile.card)).await
        {
            agent.correct(&profile, Some(found));
        }
        if !is_fetched(agent) {
            stand_in(agent).await;
            agent.mark_tried();
            return self.changed.notify_one();
        }
        let (mut source, mut last_error) = (None, None);
        loop {
            let fetched = {
                let _slot = self.slots.acquire().await;
                Box::pin(self.fetch(agent, &mut source)).await
            };
            let mut is_news = false;
            match fetched {
                Ok(card) => {
                    agent.confirm_card();
                    if let Some(card) = card.filter(|card| !agent.has_card(card)) {
                        Box::pin(adopt(agent, card)).await;
                        is_news = true;
                    }
                    last_error = None;
                }
                Err(error) if last_error.as_ref() == Some(&error) => {}
                Err(error) => {
                    tracing::warn!(agent = %agent.name, error, "cannot read the agent's card");
                    last_error = Some(error);
                    is_news = stand_in(agent).await;
                }
            }
            if agent.mark_tried() | is_news {
                self.changed.notify_one();
            }
            let refresh = agent.settings.card.refresh.0;
            let pause = match (&last_error, agent.profile().is_some()) {
                (None, _) => refresh.mul_f64(1.0 - fastrand::f64() / 10.0),
                (Some(_), true) => refresh.min(RETRY * 5),
                (Some(_), false) => refresh.min(RETRY),
            };
            tokio::time::sleep(pause).await;
        }
    }

    pub async fn fetch_once(&self, agent: &Agent) -> Result<(), String> {
        if agent.settings.protocol == Protocol::A2a && is_fetched(agent) {
            let _slot = self.slots.acquire().await;
            if let Some(card) = self.fetch(agent, &mut None).await? {
                agent.adopt(card, None);
            }
        }
        Ok(())
    }

    /// `None` when the card has not changed.
    async fn fetch(&self, agent: &Agent, source: &mut Option<Source>) -> Result<Option<Card>, String> {
        agent.find_replicas(None).await;
        if let Some(mut known) = source.take()
            && let Ok(card) = self.read(agent, &mut known).await
        {
            *source = Some(known);
            return Ok(card);
        }
        let (mut failure, mut misses) = (None, Vec::new());
        for urls in card_urls(agent) {
            for url in urls {
                let mut candidate = Source { url, etag: None };
                match self.read(agent, &mut candidate).await {
                    Ok(card) => {
                        *source = Some(candidate);
                        return Ok(card);
                    }
                    Err(Miss::NotHere(error)) => misses.push(format!("{}: {error}", candidate.shown())),
                    Err(Miss::Failed(error)) => {
                        failure = Some(format!("{}: {error}", candidate.shown()));
                        break;
                    }
                }
            }
        }
        if failure.is_none() && misses.is_empty() {
            return Err("DNS has no replica for its endpoints".into());
        }
        misses.truncate(2 * WELL_KNOWN.len());
        let fix = "Set `card.url` to the card's URL, or `card.file` if the agent serves none";
        Err(failure.unwrap_or_else(|| format!("{NOT_FOUND} ({}). {fix}", misses.join("; "))))
    }

    async fn read(&self, agent: &Agent, source: &mut Source) -> Result<Option<Card>, Miss> {
        let credential = agent.card_credential.as_ref().or(agent.credential.as_ref());
        let complete = |request: reqwest::RequestBuilder| match &source.etag {
            Some(etag) => request.header("a2a-version", "1.0").header(header::IF_NONE_MATCH, etag),
            None => request.header("a2a-version", "1.0"),
        };
        let sent = client::send(agent, None, Method::GET, source.url.clone(), credential, complete).await;
        let response = sent.map_err(|error| {
            if error.starts_with("it redirects") { Miss::NotHere(error) } else { Miss::Failed(error) }
        })?;
        match response.status() {
            StatusCode::NOT_MODIFIED if source.etag.is_some() => return Ok(None),
            StatusCode::OK => {}
            // Going on to the origin could find another agent's card there.
            status if status.is_server_error() => return Err(Miss::Failed(format!("answered {status}"))),
            status => return Err(Miss::NotHere(format!("answered {status}"))),
        }
        let etag = response.headers().get(header::ETAG).cloned();
        let body = http_client::read_limited(response, self.max_card, "limits.max_card")
            .await
            .map_err(Miss::Failed)?;
        // A site may answer every path with a page. JSON that is refused is this agent's card, and a bad one.
        let miss = if body.trim_ascii_start().starts_with(b"<") { Miss::NotHere } else { Miss::Failed };
        let card = agent.read_card(&body, self.max_card).map_err(miss)?;
        let card = agent.check_binding(card).map_err(Miss::Failed)?;
        source.etag = etag;
        Ok(Some(card))
    }
}

fn is_fetched(agent: &Agent) -> bool {
    let source = &agent.settings.card;
    source.file.is_none() && (source.url.is_some() || !agent.settings.is_grpc())
}

async fn adopt(agent: &Agent, card: Card) {
    let found = probe::if_doubtful(agent, &agent.pinned(card.clone())).await;
    agent.adopt(card, found);
}

/// An agent with no card can be called all the same if the policy says what it speaks. Returns whether that is news.
async fn stand_in(agent: &Agent) -> bool {
    let dialects: Vec<_> = agent.settings.speaks.iter().map(|speaks| speaks.dialect()).collect();
    let is_needed = agent.profile().is_none() && !dialects.is_empty() && agent.settings.card.keys.is_none();
    if is_needed {
        let mut card = agent.made_up_card(&dialects, "/");
        card.streaming = true;
        Box::pin(adopt(agent, card)).await;
    }
    is_needed
}

/// The URLs to try at each server that may have the card.
fn card_urls(agent: &Agent) -> Vec<Vec<Url>> {
    let source = &agent.settings.card;
    if let Some(url) = &source.url {
        let is_base = url.path().ends_with('/') && url.query().is_none();
        return vec![if is_base { well_known(url) } else { vec![Url::clone(url)] }];
    }
    let mut replicas = agent.replicas.current();
    replicas.sort_by_key(|replica| !replica.is_up());
    let urls = |endpoint: &Url| match &source.path {
        Some(path) => vec![client::beside(endpoint, path)],
        None => well_known(endpoint),
    };
    replicas.iter().map(|replica| urls(&replica.endpoint)).collect()
}

/// Below the base, then at its origin.
fn well_known(base: &Url) -> Vec<Url> {
    let mut prefixes = vec![base.path().trim_end_matches('/'), ""];
    prefixes.dedup();
    let below = |prefix| WELL_KNOWN.map(|path| client::beside(base, &format!("{prefix}{path}")));
    prefixes.into_iter().flat_map(below).collect()
}
