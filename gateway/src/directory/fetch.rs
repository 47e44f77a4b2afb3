//! Fetches cards and keeps them fresh. The last good one stays when a fetch fails.

use std::time::Duration;

use http::{HeaderValue, StatusCode, header};
use tokio::sync::{Notify, Semaphore};
use url::{Position, Url};

use super::Agent;
use crate::{
    net::http_client,
    policy::{Credential, Protocol},
    wire::card::Card,
};

const RETRY: Duration = Duration::from_secs(1);
const FETCHES_AT_ONCE: usize = 64;
const WELL_KNOWN: [&str; 2] = ["/.well-known/agent-card.json", "/.well-known/agent.json"];

pub struct Fetcher<'a> {
    changed: &'a Notify,
    max_card: usize,
    slots: Semaphore,
}

/// Where the card was found last time.
struct Source {
    url: String,
    etag: Option<HeaderValue>,
}

impl Source {
    /// Without the query, which may hold a key.
    fn shown(&self) -> &str {
        self.url.split('?').next().unwrap_or_default()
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
                    is_news = card.is_some_and(|card| agent.adopt(card));
                    last_error = None;
                }
                Err(error) if last_error.as_ref() == Some(&error) => {}
                Err(error) => {
                    tracing::warn!(agent = %agent.name, error, "cannot read the agent's card");
                    last_error = Some(error);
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
        if agent.settings.protocol == Protocol::A2a {
            let _slot = self.slots.acquire().await;
            if let Some(card) = self.fetch(agent, &mut None).await? {
                agent.adopt(card);
            }
        }
        Ok(())
    }

    /// `None` when the card has not changed.
    async fn fetch(&self, agent: &Agent, source: &mut Option<Source>) -> Result<Option<Card>, String> {
        if let Some(mut known) = source.take()
            && let Ok(card) = self.read(agent, &mut known).await
        {
            *source = Some(known);
            return Ok(card);
        }
        let mut first_error = None;
        for urls in card_urls(agent) {
            for url in urls {
                let mut candidate = Source { url, etag: None };
                match self.read(agent, &mut candidate).await {
                    Ok(card) => {
                        *source = Some(candidate);
                        return Ok(card);
                    }
                    Err(Miss::NotHere(error)) => {
                        first_error.get_or_insert(format!("{}: {error}", candidate.shown()));
                    }
                    Err(Miss::Failed(error)) => {
                        first_error = Some(format!("{}: {error}", candidate.shown()));
                        break;
                    }
                }
            }
        }
        Err(first_error.unwrap_or_default())
    }

    async fn read(&self, agent: &Agent, source: &mut Source) -> Result<Option<Card>, Miss> {
        let credential = agent.settings.card.credential.as_ref().or(agent.settings.credential.as_ref());
        let mut request =
            get(agent, &source.url, credential).map_err(Miss::Failed)?.header("a2a-version", "1.0");
        if let Some(etag) = &source.etag {
            request = request.header(header::IF_NONE_MATCH, etag);
        }
        let response = request
            .send()
            .await
            .map_err(|error| Miss::Failed(http_client::describe(&error.without_url())))?;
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

pub(super) fn get(
    agent: &Agent,
    url: &str,
    credential: Option<&Credential>,
) -> Result<reqwest::RequestBuilder, String> {
    let (url, settings) = (Url::parse(url).map_err(|error| error.to_string())?, &agent.settings);
    // The name is that of the endpoints. A card may be on another host.
    let is_at_endpoint = settings.endpoints.iter().any(|endpoint| endpoint.host_str() == url.host_str());
    let server_name = settings.tls.server_name.as_deref().filter(|_| is_at_endpoint);
    let request = http_client::get(url, agent.tls.as_ref(), server_name, settings.connect_timeout.0)?;
    Ok(match credential.and_then(|credential| Some((&credential.header, credential.value.as_ref()?))) {
        Some((name, value)) => request.header(name, value.expose()),
        None => request,
    })
}

/// The URLs to try at each server that may have the card.
fn card_urls(agent: &Agent) -> Vec<Vec<String>> {
    let source = &agent.settings.card;
    if let Some(url) = &source.url {
        let is_base = url.path().ends_with('/') && url.query().is_none();
        return vec![if is_base { well_known(url) } else { vec![url.to_string()] }];
    }
    let mut replicas: Vec<_> = agent.replicas.iter().collect();
    replicas.sort_by_key(|replica| !replica.is_up());
    let urls = |endpoint: &Url| match &source.path {
        Some(path) => vec![format!("{}{path}", &endpoint[..Position::BeforePath])],
        None => well_known(endpoint),
    };
    replicas.iter().map(|replica| urls(&replica.endpoint)).collect()
}

/// Below the base, then at its origin.
fn well_known(base: &Url) -> Vec<String> {
    let origin = &base[..Position::BeforePath];
    let mut bases = vec![base.path().trim_end_matches('/'), ""];
    bases.dedup();
    bases.into_iter().flat_map(|base| WELL_KNOWN.map(|path| format!("{origin}{base}{path}"))).collect()
}
