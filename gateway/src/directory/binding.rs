//! Whether an agent's card offers the binding that its endpoints have.

use crate::{policy, wire::card::Card};

/// The error is for the operator, and has the fix.
pub fn check(settings: &policy::Agent, card: &Card) -> Result<(), String> {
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
