//! The endpoint of an agent that offers only gRPC, worked out from its card.

use std::net::IpAddr;

use url::{Position, Url};

use crate::wire::card::Card;

/// The host is always that of `given`, where the card was read: a card must not lead the gateway elsewhere.
pub fn endpoint(given: &Url, card: &Card) -> Result<String, String> {
    let (host, is_tls) = (given.host_str().unwrap_or_default(), given.scheme() == "https");
    let addresses = || card.grpc.iter().filter_map(|grpc| grpc.address.as_ref());
    if let Some(address) = addresses().find(|address| is_same_host(&address.host, host)) {
        return Ok(address.endpoint(host, is_tls));
    }
    let endpoint =
        addresses().next().map_or_else(|| "grpc://HOST:PORT".into(), |it| it.endpoint(&it.host, is_tls));
    Err(format!(
        "the agent at {} offers gRPC only, and not on that host. If you trust the address, write a policy with \
         `endpoints: [\"{endpoint}\"]` and `card: {{url: \"{}\"}}`",
        &given[..Position::BeforePath],
        card_url(given),
    ))
}

/// The trailing slash makes it the base of the well-known paths.
pub fn card_url(given: &Url) -> String {
    format!("{}/", given[..Position::AfterPath].trim_end_matches('/'))
}

/// Many cards have the address that their server is bound to, which means "this machine".
fn is_same_host(in_card: &str, given: &str) -> bool {
    let address = |host: &str| host.trim_matches(['[', ']']).parse::<IpAddr>().ok();
    let is_loopback = |host: &str| host == "localhost" || address(host).is_some_and(|it| it.is_loopback());
    in_card == given
        || address(in_card).is_some_and(|it| it.is_unspecified())
        || (is_loopback(in_card) && is_loopback(given))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_the_port_and_the_use_of_tls_come_from_the_card() {
        for (given, in_card, expected) in [
            ("http://a:1", "a:2", Some("grpc://a:2")),
            ("https://a", "dns:///A:2", Some("grpcs://a:2")),
            ("http://a:1", "https://a/a2a/grpc", Some("grpcs://a:443")),
            ("https://a", "http://a:2", Some("grpc://a:2")),
            ("http://a:1", "[::]:2", Some("grpc://a:2")),
            ("http://127.0.0.1:1", "localhost:2", Some("grpc://127.0.0.1:2")),
            ("http://a:1", "localhost:2", None),
            ("http://a:1", "b:2", None),
            ("http://a:1", "unix:///run/a", None),
        ] {
            let card = json!({"supportedInterfaces": [{"url": in_card, "protocolBinding": "GRPC"}]});
            let card = Card::parse(card.to_string().as_bytes()).unwrap();
            assert_eq!(endpoint(&given.parse().unwrap(), &card).ok().as_deref(), expected, "{in_card}");
        }
    }
}
