//! The client for the gateway's own requests: cards, keys, health checks and webhooks.

use std::{error::Error, sync::Arc, time::Duration};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use rustls::{ClientConfig, RootCertStore};
use url::{Position, Url};

use super::tls::trusting;
use crate::wire::compression::{Compression, Inflater};

/// Firewalls turn away requests that have none.
pub const USER_AGENT: &str = concat!("a2a-gateway/", env!("CARGO_PKG_VERSION"));
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// Without `tls` the client trusts no server, so it serves for plain HTTP only.
pub fn new(tls: Option<&Arc<ClientConfig>>) -> Result<reqwest::Client, String> {
    builder(tls).build().map_err(|error| describe(&error))
}

/// It follows no redirect and uses no proxy.
pub fn builder(tls: Option<&Arc<ClientConfig>>) -> reqwest::ClientBuilder {
    let tls = match tls {
        Some(config) => ClientConfig::clone(config),
        None => trusting(Arc::new(RootCertStore::empty())).with_no_client_auth(),
    };
    reqwest::Client::builder()
        .tls_backend_preconfigured(tls)
        .redirect(reqwest::redirect::Policy::none())
        .no_proxy()
        .user_agent(USER_AGENT)
        .timeout(REQUEST_TIMEOUT)
        // A pooled connection is tied to the runtime that opened it, and each worker has its own.
        .pool_max_idle_per_host(0)
}

/// A request to an agent. With `server_name`, that is what its certificate must name.
pub fn request(
    method: http::Method,
    mut url: Url,
    tls: Option<&Arc<ClientConfig>>,
    server_name: Option<&str>,
    connect_timeout: Duration,
) -> Result<reqwest::RequestBuilder, String> {
    // reqwest shares this time out among a name's addresses. With none, a silent one would take it all.
    let mut client = builder(tls).connect_timeout(connect_timeout.min(REQUEST_TIMEOUT));
    let authority = url[Position::BeforeHost..Position::AfterPort].to_owned();
    if let Some(name) = server_name.filter(|_| url.scheme() == "https") {
        // reqwest verifies the URL's host, so the name goes there, and resolves to the real one.
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        client = client.dns_resolver(Arc::new(ResolveAs(host)));
        url.set_host(Some(name)).map_err(|error| format!("tls.server_name: {error}"))?;
    }
    Ok(client
        .build()
        .map_err(|error| describe(&error))?
        .request(method, url)
        .header("host", authority)
        .header("accept-encoding", "identity"))
}

struct ResolveAs(String);

impl Resolve for ResolveAs {
    fn resolve(&self, _: Name) -> Resolving {
        let host = self.0.clone();
        Box::pin(async move { Ok(Box::new(tokio::net::lookup_host((host, 0)).await?) as Addrs) })
    }
}

/// `limit` names `most` in the error.
pub async fn read_limited(
    mut response: reqwest::Response,
    most: usize,
    limit: &str,
) -> Result<Vec<u8>, String> {
    let too_large = || format!("the answer is larger than {most} bytes ({limit})");
    if response.content_length().is_some_and(|length| length > most as u64) {
        return Err(too_large());
    }
    let encoding = response.headers().get("content-encoding").map_or(&b""[..], |it| it.as_bytes());
    let compression = Compression::read(encoding).map_err(|error| error.to_string())?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|error| describe(&error.without_url()))? {
        if chunk.len() > most - body.len() {
            return Err(too_large());
        }
        body.extend_from_slice(&chunk);
    }
    let Some(mut inflater) = compression.map(Inflater::new) else { return Ok(body) };
    let (mut packed, mut body) = (body.into(), Vec::new());
    while let Some(piece) = inflater.take(&mut packed).map_err(|error| error.to_string())? {
        if piece.len() > most - body.len() {
            return Err(too_large());
        }
        body.extend_from_slice(&piece);
    }
    inflater.finish().map(|()| body).map_err(|error| error.to_string())
}

/// An error and all its sources, on one line.
pub fn describe(error: &dyn Error) -> String {
    let mut line = error.to_string();
    for source in std::iter::successors(error.source(), |&error| error.source()) {
        let text = source.to_string();
        // Some errors already print their source.
        if !line.ends_with(&text) {
            line = format!("{line}: {text}");
        }
    }
    line.replace(char::is_control, " ")
}
