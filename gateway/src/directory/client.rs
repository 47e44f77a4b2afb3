//! The gateway's own requests to an agent: for its card, its health and what it speaks.

use http::{Method, StatusCode, header};
use reqwest::{RequestBuilder, Response};
use url::Url;

use super::{Agent, Replica};
use crate::{
    identity::Presented,
    net::{
        http_client,
        redirect::{self, MOST_REDIRECTS},
    },
};

/// Follows redirects within the URL's origin, and fails at any other. With no `replica`, any at the URL will do.
pub async fn send(
    agent: &Agent,
    replica: Option<&Replica>,
    method: Method,
    mut url: Url,
    credential: Option<&Presented>,
    complete: impl Fn(RequestBuilder) -> RequestBuilder,
) -> Result<Response, String> {
    for _ in 0..=MOST_REDIRECTS {
        let request = complete(request(agent, replica, method.clone(), url.clone())?);
        let response = match credential {
            Some(credential) => Box::pin(credential.send(request)).await?,
            None => http_client::send(request).await?,
        };
        let keeps_method =
            matches!(response.status(), StatusCode::TEMPORARY_REDIRECT | StatusCode::PERMANENT_REDIRECT);
        let is_redirect = keeps_method || (response.status().is_redirection() && method == Method::GET);
        match response.headers().get(header::LOCATION).filter(|_| is_redirect) {
            Some(location) => url = redirect::follow(&url, &String::from_utf8_lossy(location.as_bytes()))?,
            None => return Ok(response),
        }
    }
    Err("it redirects in a circle".into())
}

fn request(
    agent: &Agent,
    replica: Option<&Replica>,
    method: Method,
    url: Url,
) -> Result<RequestBuilder, String> {
    let (dialer, mut all) = (&agent.replicas.dialer, agent.replicas.current());
    // A card may be on another host, or beside a gRPC port.
    all.retain(|it| it.endpoint.host_str() == url.host_str());
    fastrand::shuffle(&mut all);
    let any = all.iter().min_by_key(|it| (it.endpoint.port() != url.port(), !it.is_up()));
    let origin = replica.or(any.map(|it| &**it)).map(|it| &it.origin);
    let (way, limit) = ((dialer.tls.as_ref(), &dialer.egress), agent.settings.connect_timeout.0);
    let request = http_client::request(method, url, way, origin, dialer.server_name.as_deref(), limit)?;
    Ok(match agent.settings.session_header.as_ref().zip(agent.own_session.as_deref()) {
        Some((name, session)) => request.header(name, session),
        None => request,
    })
}

/// Another path at the same origin, with the query that the operator wrote unless it has its own.
pub fn beside(base: &Url, target: &str) -> Url {
    let (path, query) =
        target.split_once('?').map_or((target, base.query()), |(path, query)| (path, Some(query)));
    let mut url = base.clone();
    url.set_path(path);
    url.set_query(query);
    url
}
