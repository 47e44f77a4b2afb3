//! Keys that are fetched from an issuer, and kept while it is away.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use arc_swap::ArcSwapOption;
use rustls::ClientConfig;
use serde_json::Value;
use tokio::{sync::Mutex, time::Instant};
use url::Url;

use super::key_set::{KeySet, MAX_MEBIBYTES, Signed};
use crate::{
    base::refusal::quoted,
    net::{Egress, http_client, tls},
    policy::{AgentTls, FilePath, JwtIssuer},
};

/// The least time between two fetches that requests cause.
pub(super) const REFETCH_PAUSE: Duration = Duration::from_secs(5);
const REFRESH: Duration = Duration::from_secs(300);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(30);

pub(super) struct RemoteKeys {
    source: Source,
    /// `None` trusts the system's authorities.
    tls: Option<Arc<ClientConfig>>,
    egress: Egress,
    /// Outlives a reload.
    fetched: Arc<Fetched>,
}

#[derive(PartialEq)]
struct Source {
    issuer: String,
    /// `None` asks the issuer, by OpenID discovery.
    url: Option<Url>,
    ca: Option<FilePath>,
}

#[derive(Default)]
struct Fetched {
    keys: ArcSwapOption<KeySet>,
    /// Goes up after each change of `keys`.
    version: AtomicU64,
    /// Held during a fetch. Says when the last one that a request caused ended.
    turn: Arc<Mutex<Option<Instant>>>,
}

impl Source {
    fn of(entry: &JwtIssuer) -> Self {
        let url = entry.jwks_url.as_ref().map(|url| url.0.clone());
        let issuer = entry.issuer.first_url().or(entry.issuer.0.first().map(String::as_str));
        Self { issuer: issuer.unwrap_or(&entry.name).into(), url, ca: entry.ca.clone() }
    }
}

impl RemoteKeys {
    /// Fails when the entry's `ca` cannot be used.
    pub fn new(entry: &JwtIssuer, egress: &Egress, previous: Option<&Arc<Self>>) -> Result<Self, String> {
        let trust = entry.ca.clone().map(|ca| tls::client(&AgentTls { ca: Some(ca), ..AgentTls::default() }));
        Ok(Self {
            source: Source::of(entry),
            tls: trust.transpose().map_err(|(_, cause)| cause)?,
            egress: egress.clone(),
            fetched: previous.map(|previous| previous.fetched.clone()).unwrap_or_default(),
        })
    }

    pub fn serves(&self, entry: &JwtIssuer) -> bool {
        self.source == Source::of(entry)
    }

    pub fn version(&self) -> u64 {
        self.fetched.version.load(Ordering::Acquire)
    }

    /// The version is read first: an old set under a new version would keep withdrawn keys' tokens cached.
    pub fn current(&self) -> Option<(u64, Arc<KeySet>)> {
        Some((self.version(), self.fetched.keys.load_full()?))
    }

    pub async fn keep_fresh(&self) {
        let mut retry = FIRST_RETRY;
        loop {
            let turn = self.fetched.turn.lock().await;
            let is_good = self.refresh().await;
            drop(turn);
            tokio::time::sleep(if is_good { REFRESH } else { retry }).await;
            retry = if is_good { FIRST_RETRY } else { LONGEST_RETRY.min(retry * 2) };
        }
    }

    /// Waits for any running fetch, then starts one if the token's key is still unknown and the rate allows.
    pub async fn look_for(self: &Arc<Self>, token: &Signed<'_>) {
        let mut last = self.fetched.turn.clone().lock_owned().await;
        let is_known = self.current().is_some_and(|(_, keys)| keys.has_key_named_by(token));
        if is_known || last.is_some_and(|ended| ended.elapsed() < REFETCH_PAUSE) {
            return;
        }
        // In a task of its own, so that a client cannot abort the fetch, and evade the rate, by hanging up.
        let remote = self.clone();
        let fetch = tokio::spawn(async move {
            remote.refresh().await;
            *last = Some(Instant::now());
        });
        // The task is lost only at shutdown, and the token then meets the keys that are already here.
        fetch.await.ok();
    }

    /// Whether the issuer gave usable keys. A set with none still counts: that is how all are withdrawn.
    async fn refresh(&self) -> bool {
        let issuer = &self.source.issuer;
        let keys = match self.fetch().await {
            Ok(keys) => keys,
            Err(cause) => {
                tracing::warn!(issuer, cause, "cannot fetch the issuer's keys");
                return false;
            }
        };
        let has_keys = !keys.is_empty();
        if !has_keys {
            tracing::warn!(issuer, "the issuer's JWKS has no usable key");
        }
        if self.fetched.keys.load().as_deref() != Some(&keys) {
            self.fetched.keys.store(Some(Arc::new(keys)));
            self.fetched.version.fetch_add(1, Ordering::Release);
        }
        has_keys
    }

    async fn fetch(&self) -> Result<KeySet, String> {
        let url = match &self.source.url {
            Some(url) => url.clone(),
            None => self.discover().await.map_err(|cause| format!("OpenID discovery: {cause}"))?,
        };
        KeySet::parse(&self.get(url).await?).map_err(|cause| format!("the answer {cause}"))
    }

    async fn discover(&self) -> Result<Url, String> {
        let issuer = &self.source.issuer;
        let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
        let url = Url::parse(&url).map_err(|error| format!("the issuer is not a URL: {error}"))?;
        let is_secure = url.scheme() == "https";
        keys_url(&self.get(url).await?, issuer, is_secure)
    }

    async fn get(&self, url: Url) -> Result<Vec<u8>, String> {
        let trust = match &self.tls {
            None if url.scheme() == "https" => Some(tls::client(&AgentTls::default()).map_err(|it| it.1)?),
            given => given.clone(),
        };
        let client = http_client::builder(trust.as_ref(), &self.egress).build();
        let request = client.map_err(|error| http_client::describe(&error))?.get(url);
        let response = http_client::send(request).await?;
        if !response.status().is_success() {
            return Err(format!("the answer has status {}", response.status()));
        }
        http_client::read_limited(response, MAX_MEBIBYTES << 20, "the most for a key set").await
    }
}

/// Where a discovery document says that the keys are.
pub(super) fn keys_url(document: &[u8], issuer: &str, is_secure: bool) -> Result<Url, String> {
    let document: Value =
        serde_json::from_slice(document).map_err(|error| format!("the answer is not JSON: {error}"))?;
    let named = document["issuer"].as_str().unwrap_or_default();
    if named != issuer {
        return Err(format!("the document is for another issuer, {}", quoted(named)));
    }
    let url = document["jwks_uri"].as_str().and_then(|text| Url::parse(text).ok());
    let url = url.ok_or("the document has no URL in `jwks_uri`")?;
    match url.scheme() {
        "https" => Ok(url),
        "http" if !is_secure => Ok(url),
        _ => Err("the document's `jwks_uri` is not https".into()),
    }
}
