//! The gateway's own requests to an agent: for its card, its health and what it speaks.

use http::{Method, StatusCode, header};
use reqwest::{RequestBuilder, Response};
use url::Url;

use super::Agent;
use crate::{
    net::{
        http_client,
        redirect::{self, MOST_REDIRECTS},
    },
    policy::Credential,
};

/// Follows redirects within the URL's origin, and fails at any other.
pub async fn send(
    agent: &Agent,
    method: Method,
    mut url: Url,
    credential: Option<&Credential>,
    complete: impl Fn(RequestBuilder) -> RequestBuilder,
) -> Result<Response, String> {
    for _ in 0..=MOST_REDIRECTS {
        let request = complete(request(agent, method.clone(), url.clone(), credential)?);
        let response = request.send().await.map_err(|error| http_client::describe(&error.without_url()))?;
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
    method: Method,
    url: Url,
    credential: Option<&Credential>,
) -> Result<RequestBuilder, String> {
    let settings = &agent.settings;
    // The name is that of the endpoints. A card may be on another host.
    let is_at_endpoint = settings.endpoints.iter().any(|endpoint| endpoint.host_str() == url.host_str());
    let server_name = settings.tls.server_name.as_deref().filter(|_| is_at_endpoint);
    let request =
        http_client::request(method, url, agent.tls.as_ref(), server_name, settings.connect_timeout.0)?;
    Ok(match credential.and_then(|credential| Some((&credential.header, credential.value.as_ref()?))) {
        Some((name, value)) => request.header(name, value.expose()),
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
