//! Agent Cards.

use serde_json::Value;

use crate::wire::card::{Card, Offer, Security, serve};

const GATEWAY: &str = "https://gateway.invalid/a2a/shop/";
/// The agent's in the recordings.
const HOST: &str = "127.0.0.1";

/// A card's paths are safe in a request line. Served alone or merged, it reads back with the same skills, and
/// with no signature and no URL on the agent's host.
pub fn cards(bytes: &[u8]) {
    let Ok(mut card) = Card::parse(bytes) else { return };
    if card.interfaces.is_empty() {
        card.use_grpc();
    }
    for path in card.interfaces.iter().map(|interface| &interface.path) {
        assert!(path.starts_with('/') && path.bytes().all(|byte| byte.is_ascii_graphic()), "{path}");
        assert!(!path.split('?').next().unwrap().split('/').any(|it| it == "." || it == ".."), "{path}");
    }
    let interfaces = card.json.get("supportedInterfaces").and_then(Value::as_array).into_iter().flatten();
    let mut urls = interfaces.filter_map(|interface| interface.get("url")).chain(card.json.get("url"));
    let is_on_host =
        urls.any(|url| url.as_str().is_some_and(|url| url.starts_with("http://127.0.0.1:21204/")));

    for cards in [&[&card][..], &[&card, &card]] {
        let mut served = serve(&Offer {
            issuers: &[],
            url: GATEWAY,
            bindings: &["JSONRPC", "HTTP+JSON"],
            grpc: None,
            name: None,
            description: None,
            cards,
            shows: &|_, _| true,
            security: &Security::default(),
            push: true,
            signer: None,
        });
        assert!(served.get("signatures").is_none());
        let read = Card::parse(served.to_string().as_bytes()).unwrap();
        assert!(read.interfaces.iter().all(|interface| interface.path == "/a2a/shop/"));
        assert!(read.skills.iter().map(|skill| &skill.id).eq(card.skills.iter().map(|skill| &skill.id)));

        // Clients must repeat skill ids and required extensions' URIs exactly, so these stay as they are.
        for (list, key) in [("/skills", "id"), ("/capabilities/extensions", "uri")] {
            let items = served.pointer_mut(list).unwrap().as_array_mut().unwrap();
            let kept = items.iter_mut().filter(|item| key == "id" || item["required"] == true);
            kept.for_each(|item| item[key] = Value::Null);
        }
        let text = served.to_string();
        for url in [format!("://{HOST}/"), format!("://{HOST}:21204/")] {
            assert!(!is_on_host || !text.contains(&url), "{text}");
        }
    }
}
