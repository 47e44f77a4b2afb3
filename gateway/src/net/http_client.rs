//! The client for the gateway's own requests: cards, keys, health checks and webhooks.

use std::{error::Error, net::IpAddr, sync::Arc, time::Duration};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use rustls::{ClientConfig, RootCertStore};
use url::{Position, Url};

use super::{Egress, Origin, tls};
use crate::{
    policy::{AgentTls, FilePath},
    wire::compression::{Compression, Inflater},
};

/// Firewalls turn away requests that have none.
pub const USER_AGENT: &str = concat!("a2a-gateway/", env!("CARGO_PKG_VERSION"));
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// For a service that the policy names. Fails when `ca` cannot be used.
pub fn for_service(
    url: &Url,
    ca: Option<&FilePath>,
    egress: &Egress,
) -> Result<reqwest::ClientBuilder, String> {
    let trust =
        || tls::client(&AgentTls { ca: ca.cloned(), ..AgentTls::default() }).map_err(|(_, cause)| cause);
    Ok(builder((url.scheme() == "https" || ca.is_some()).then(trust).transpose()?.as_ref(), egress))
}

/// It follows no redirect. Without `tls` it trusts no server, so it serves for plain HTTP only.
pub fn builder(tls: Option<&Arc<ClientConfig>>, egress: &Egress) -> reqwest::ClientBuilder {
    let (proxy, resolver) = egress.for_reqwest();
    let tls = match tls {
        Some(config) => ClientConfig::clone(config),
        None => tls::trusting(Arc::new(RootCertStore::empty())).with_no_client_auth(),
    };
    reqwest::Client::builder()
        .tls_backend_preconfigured(tls)
        .redirect(reqwest::redirect::Policy::none())
        .proxy(proxy)
        .dns_resolver(resolver)
        .user_agent(USER_AGENT)
        .timeout(REQUEST_TIMEOUT)
        // A pooled connection is tied to the runtime that opened it, and each worker has its own.
        .pool_max_idle_per_host(0)
}

/// A request to an agent. `origin` is the replica at the URL's host, if there is one, and then its
/// certificate must have any `server_name`.
pub fn request(
    method: http::Method,
    mut url: Url,
    (tls, egress): (Option<&Arc<ClientConfig>>, &Egress),
    origin: Option<&Origin>,
    server_name: Option<&str>,
    connect_timeout: Duration,
) -> Result<reqwest::RequestBuilder, String> {
    let host = url.host_str().unwrap_or_default().to_owned();
    let is_direct = origin.map_or_else(|| egress.proxy_for(&host), Origin::proxy).is_none();
    let egress = if is_direct { egress.direct() } else { egress.clone() };
    // reqwest shares this time out among a name's addresses. With none, a silent one would take it all.
    let mut client = builder(tls, &egress).connect_timeout(connect_timeout.min(REQUEST_TIMEOUT));
    let authority = url[Position::BeforeHost..Position::AfterPort].to_owned();
    if let Some(origin) = origin {
        // reqwest verifies the URL's host, so the server's name goes there, and resolves to the real one.
        if let Some(name) = server_name.filter(|_| url.scheme() == "https") {
            url.set_host(Some(name)).map_err(|error| format!("tls.server_name: {error}"))?;
        }
        if let Some(&address) = origin.addresses.first().filter(|_| !is_direct && url.scheme() == "http") {
            url.set_ip_host(address).map_err(|()| "the URL has no host")?;
        }
        if is_direct {
            client = client.dns_resolver(Arc::new(ResolveAs {
                host,
                addresses: origin.addresses.clone(),
                egress,
            }));
        }
    }
    Ok(client
        .build()
        .map_err(|error| describe(&error))?
        .request(method, url)
        .header("host", authority)
        .header("accept-encoding", "identity"))
}

#[derive(Clone)]
struct ResolveAs {
    host: String,
    addresses: Vec<IpAddr>,
    egress: Egress,
}

impl Resolve for ResolveAs {
    fn resolve(&self, _: Name) -> Resolving {
        let Self { host, addresses, egress } = self.clone();
        Box::pin(async move {
            let known = Vec::from_iter(addresses.into_iter().map(|ip| (ip, 0).into()));
            Ok(Box::new(if known.is_empty() { egress.resolve(&host, 0).await? } else { known }.into_iter())
                as Addrs)
        })
    }
}

pub async fn send(request: reqwest::RequestBuilder) -> Result<reqwest::Response, String> {
    // The URL may hold a key.
    request.send().await.map_err(|error| describe(&error.without_url()))
}

/// The status and the JSON of a service's small answer. What is no JSON is null.
pub async fn read_json(response: reqwest::Response) -> Result<(u16, serde_json::Value), String> {
    const LONGEST: usize = 256 << 10;
    let status = response.status().as_u16();
    let body = read_limited(response, LONGEST, "the most for such an answer").await?;
    Ok((status, serde_json::from_slice(&body).unwrap_or_default()))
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
