//! What the gateway answers from its own knowledge: cards, skills and keys.

use http::header::IF_NONE_MATCH;
use serde_json::json;

use crate::{
    base::refusal::{Reason, Refusal},
    inbound::incoming::Incoming,
    pipeline::Response,
    push::intake,
    wire::path::{Endpoint, Scope},
};

const USUAL_MATCHES: usize = 20;
const MOST_MATCHES: usize = 1000;

pub async fn serve(incoming: &Incoming<'_>, scope: &Scope, endpoint: &Endpoint) -> Result<Response, Refusal> {
    let response = match endpoint {
        Endpoint::Card { lists_grpc } => card(incoming, scope, *lists_grpc).await?,
        Endpoint::SkillSearch => skills(incoming).await?,
        Endpoint::Keys => Response::json(&json!({"keys": incoming.snapshot.public_keys()})),
        Endpoint::ResourceMetadata(path) => {
            let metadata = incoming.snapshot.auth.challenges.resource_metadata(path);
            Response::json(&metadata.ok_or_else(|| Reason::NotFound.because("this gateway takes no tokens"))?)
        }
        Endpoint::RelayChallenge { token, challenge } => echo(incoming, token, challenge).await?,
        Endpoint::Preflight => Response::new(204, "")
            .with("access-control-allow-methods", "GET, HEAD")
            .with("access-control-allow-headers", "authorization, *")
            .with("access-control-max-age", 86_400),
        Endpoint::Relay(_) | Endpoint::Call(_) => {
            return Err(Reason::NotFound.because("there is no such route"));
        }
    };
    Ok(response.with("access-control-allow-origin", "*"))
}

async fn card(incoming: &Incoming<'_>, scope: &Scope, lists_grpc: bool) -> Result<Response, Refusal> {
    let snapshot = incoming.snapshot;
    admit(incoming).await?;
    let card = snapshot.storefront.card(scope, lists_grpc, &snapshot.directory)?;
    let matches = |tag: &str| tag == "*" || tag.trim_start_matches("W/") == &*card.etag;
    let is_known =
        incoming.head.text(IF_NONE_MATCH).is_some_and(|tags| tags.split(',').map(str::trim).any(matches));
    let response = if is_known { Response::new(304, "") } else { Response::new(200, card.body) };
    let audience = if snapshot.policy.cards.public { "public" } else { "private" };
    Ok(response
        .with("etag", &card.etag)
        .with("cache-control", format_args!("{audience}, max-age=60"))
        .with("access-control-expose-headers", "etag"))
}

async fn skills(incoming: &Incoming<'_>) -> Result<Response, Refusal> {
    let snapshot = incoming.snapshot;
    admit(incoming).await?;
    let query = url::form_urlencoded::parse(incoming.head.uri.query().unwrap_or_default().as_bytes());
    let parameter = |name| { query }.find(|(key, _)| key == name).map(|(_, value)| value);
    let phrase = parameter("q").unwrap_or_default();
    let most = parameter("limit").map_or(Some(USUAL_MATCHES), |limit| limit.parse().ok());
    let most = most.filter(|most| (1..=MOST_MATCHES).contains(most));
    let most = most
        .ok_or_else(|| Reason::InvalidParams.because(format!("`limit` must be from 1 to {MOST_MATCHES}")))?;

    let catalog = snapshot.directory.catalog();
    let found = catalog.search(&phrase, most).into_iter();
    let skills = found.map(|(skill, score)| {
        let url = snapshot.storefront.url(&Scope::Skill(skill.id.to_string()));
        json!({"id": skill.id, "name": skill.name(), "description": skill.description(), "url": url, "score": score})
    });
    Ok(Response::json(&json!({"skills": skills.collect::<Vec<_>>()})))
}

async fn echo(incoming: &Incoming<'_>, token: &str, challenge: &str) -> Result<Response, Refusal> {
    intake::addressee(incoming.node.relay(incoming.snapshot), token).await?;
    if !challenge.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) {
        return Err(Reason::InvalidParams.because("`validationToken` may hold letters, digits, `-` and `_`"));
    }
    Ok(Response::new(200, challenge.to_owned()).with("content-type", "text/plain"))
}

async fn admit(incoming: &Incoming<'_>) -> Result<(), Refusal> {
    if !incoming.snapshot.policy.cards.public {
        let mut credentials = incoming.check_headers(false).await?;
        incoming.check_body(&mut credentials, b"")?;
        incoming.identify(&credentials)?;
    }
    incoming.snapshot.directory.until_ready().await;
    Ok(())
}
