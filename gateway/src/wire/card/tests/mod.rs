mod parse;
mod properties;
mod serve;
mod signatures;

use serde_json::{Value, json};

use super::{Card, Dialect, Offer, Security};

const GATEWAY: &str = "https://gateway.example/a2a/shop/";

macro_rules! recordings {
    ($($name:literal),*) => { [$(include_str!(concat!("../../../../testdata/wire/", $name, ".json"))),*] };
}

fn recorded_cards() -> Vec<Card> {
    let recordings = recordings!(
        "python-1.3.0-jsonrpc",
        "js-1.3.0-jsonrpc",
        "python-0.3.26-jsonrpc",
        "python-0.2.16-jsonrpc",
        "tenant-and-compat-cards"
    );
    let mut cards = Vec::new();
    for recording in recordings {
        let recording: Value = serde_json::from_str(recording).unwrap();
        for exchange in recording["exchanges"].as_array().unwrap() {
            if exchange["request"]["path"].as_str().unwrap().starts_with("/.well-known/") {
                cards.push(Card::parse(exchange["response"]["body"].as_str().unwrap().as_bytes()).unwrap());
            }
        }
    }
    cards
}

fn card(json: Value) -> Card {
    Card::parse(json.to_string().as_bytes()).unwrap()
}

fn offer<'a>(cards: &'a [&'a Card]) -> Offer<'a> {
    const BEARER: Security = Security {
        bearer: true,
        api_key: false,
        signed: false,
        mtls: false,
        mtls_required: false,
        anonymous: false,
    };
    Offer {
        url: GATEWAY,
        bindings: &["JSONRPC", "HTTP+JSON"],
        grpc: None,
        issuers: &[],
        name: None,
        description: None,
        cards,
        shows: &|_, _| true,
        security: &BEARER,
        push: true,
        signer: None,
    }
}

fn dialects(card: &Card) -> Vec<Dialect> {
    card.interfaces.iter().map(|interface| interface.dialect).collect()
}

fn skill_ids(card: &Card) -> Vec<&str> {
    card.skills.iter().map(|skill| &*skill.id).collect()
}

fn skills(ids: &[&str]) -> Value {
    ids.iter().map(|id| json!({"id": id})).collect()
}
