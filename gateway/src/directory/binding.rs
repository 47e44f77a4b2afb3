//! The interfaces that an agent's card and its policy agree on.

use crate::{
    policy::{self, Speaks},
    wire::card::{Card, Interface},
};

/// Puts what the policy says that the agent speaks in place of the card's list. The card still gives the paths.
pub fn apply(settings: &policy::Agent, card: &mut Card) {
    if settings.is_grpc() || (card.interfaces.is_empty() && settings.speaks.is_empty()) {
        card.use_grpc();
    }
    let stated = |speaks: &Speaks| {
        let (dialect, listed) = (speaks.dialect(), || card.interfaces.iter());
        let same_binding = || listed().find(|it| it.dialect.is_rest() == dialect.is_rest());
        match listed().find(|it| it.dialect == dialect).or_else(same_binding).or(listed().next()) {
            Some(like) if like.dialect.is_rest() == dialect.is_rest() => Interface {
                dialect,
                tenant: like.tenant.clone().filter(|_| dialect.is_1_0()),
                ..like.clone()
            },
            like => Interface::new(dialect, like.map_or("/", |like| &like.path)),
        }
    };
    if !settings.speaks.is_empty() {
        card.interfaces = settings.speaks.iter().map(stated).collect();
    }
}

/// Whether the card offers the binding that the endpoints have. The error is for the operator, and has the fix.
pub fn check(settings: &policy::Agent, card: &Card) -> Result<(), String> {
    if !settings.speaks.is_empty() {
        return Ok(());
    }
    if settings.is_grpc() {
        let fix = "the card offers no gRPC, so use http:// or https:// in `endpoints`";
        return if card.grpc.is_empty() { Err(fix.into()) } else { Ok(()) };
    }
    if !card.interfaces.is_empty() {
        return Ok(());
    }
    let is_tls = settings.endpoints.iter().any(|endpoint| endpoint.is_tls());
    let address = card.grpc.iter().find_map(|grpc| grpc.address.as_ref());
    let endpoint = address.map_or_else(|| "grpc://HOST:PORT".into(), |it| it.endpoint(&it.host, is_tls));
    Err(format!(
        "the card offers only gRPC, so set `endpoints: [\"{endpoint}\"]`, and `card.url` to this URL"
    ))
}
