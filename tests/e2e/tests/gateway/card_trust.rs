//! Signed cards, pinned and hidden skills, and the size of a card.

use e2e::Version::V1;
use e2e::{Algorithm, Client, Gateway, JwtKey, MockAgent, Policy, Value, json, text, until};

use crate::{shop_with, stage};

/// A whole card for `agent`, with one skill.
fn card(agent: &MockAgent, skill: &str) -> Value {
    json!({
        "name": "shop",
        "supportedInterfaces": [{"url": agent.url(), "protocolBinding": "JSONRPC", "protocolVersion": "1.0"}],
        "skills": [{"id": skill, "name": skill}],
    })
}

fn serve(agent: &MockAgent, card: Value) {
    agent.intercept_card(move |_| Some(e2e::Reply::json(&card)));
}

fn trusting(key: &JwtKey) -> impl FnOnce(Policy) -> Policy {
    let keys = json!({"keys": [key.jwk()]}).to_string();
    |policy| policy.file("agents.shop.card.keys", "keys.json", keys).set("agents.shop.card.refresh", "100ms")
}

async fn skills(client: &Client, path: &str) -> Vec<String> {
    client.get(path).await.ok().json()["skills"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| text(&it["id"]))
        .collect()
}

async fn warned(gateway: &Gateway, words: &str) {
    until(words, async || gateway.process.stderr().contains(words)).await;
}

#[tokio::test]
async fn a_card_counts_only_with_a_good_signature_and_the_last_good_one_is_kept() {
    let [key, stranger] = ["k", "k"].map(|id| JwtKey::generate(id, Algorithm::ES256));
    let agent = MockAgent::start("shop");
    serve(&agent, key.sign_card(card(&agent, "quote")));
    let (agent, gateway, alice) = stage(agent, trusting(&key)).await;

    let altered = e2e::with(key.sign_card(card(&agent, "quote")), "skills.0.id", "steal");
    let unsigned = card(&agent, "steal");
    for (bad, warnings) in [(altered, 1), (unsigned.clone(), 2), (stranger.sign_card(unsigned), 3)] {
        serve(&agent, bad);
        let count = || gateway.process.stderr().matches("cannot read the agent's card").count();
        until("the card to be refused", async || count() >= warnings).await;
        assert_eq!(skills(&alice, "/skills").await, ["quote"]);
    }
    alice.call("/skills/quote", &V1.send("m1")).await.result();
    alice.call("/skills/steal", &V1.send("m2")).await.refused(404, "unknown_skill");

    serve(&agent, key.sign_card(card(&agent, "reserve")));
    until("the new card", async || skills(&alice, "/skills").await == ["reserve"]).await;
    assert_eq!(alice.card("/a2a/shop").await.get("signatures"), None);
}

#[tokio::test]
async fn an_unsigned_card_or_extended_card_is_never_served() {
    let (_agent, gateway, alice) = shop_with(trusting(&JwtKey::generate("k", Algorithm::EdDSA))).await;
    warned(&gateway, "the card is not signed").await;
    alice.get("/a2a/shop/.well-known/agent-card.json").await.refused(503, "agent_unavailable");
    alice.call("/a2a/shop", &V1.extended_card()).await.rpc_error(-32006).naming("not signed");
}

#[tokio::test]
async fn each_served_card_is_signed_afresh_with_the_published_key() {
    let (own, gateways) =
        (JwtKey::generate("agent", Algorithm::ES256), JwtKey::generate("gw", Algorithm::ES256));
    let agent = MockAgent::start("shop");
    serve(&agent, own.sign_card(card(&agent, "quote")));
    let (_agent, gateway, alice) = stage(agent, |policy| {
        policy.file("cards.signing_key", "card.key", &gateways.pem).set("cards.signing_key_id", "gw")
    })
    .await;
    let published = alice.get("/.well-known/jwks.json").await.ok().json();
    assert_eq!(
        [&published["keys"][0]["x"], &published["keys"][0]["d"]],
        [&gateways.jwk()["x"], &Value::Null]
    );

    let served = alice.card("/a2a/shop").await;
    assert!(!served.to_string().contains(&text(&own.sign_card(json!({}))["signatures"][0]["protected"])));
    // A second gateway, in front of the first, is the verifier.
    for (key, base, status) in
        [(&gateways, "/a2a/shop", 200), (&gateways, "/skills/quote", 200), (&own, "", 503)]
    {
        let outer = trusting(key)(Policy::default().endpoint("shop", &format!("{}{base}", gateway.url())));
        assert_eq!(outer.start().await.client().get("/a2a/shop/.well-known/agent.json").await.status, status);
    }
}

#[tokio::test]
async fn a_pinned_agent_takes_none_of_anothers_traffic() {
    let (shop, rogue) =
        (MockAgent::start("shop"), MockAgent::named("rogue").skills(&["quote", "ad.x"]).start());
    let gateway = Policy::of([&shop, &rogue]).set("agents.rogue.skills", json!(["ad.*"])).start().await;
    let alice = gateway.caller("alice");
    for number in 0..20 {
        assert_eq!(alice.call("/skills/quote", &V1.send(&format!("m{number}"))).await.agent(), "shop");
    }
    assert_eq!(skills(&alice, "/a2a/rogue/.well-known/agent-card.json").await, ["ad.x"]);
    assert_eq!(alice.call("/a2a/rogue", &V1.extended_card()).await.result()["skills"][0]["id"], "ad.x");
}

#[tokio::test]
async fn a_hidden_skill_is_routed_and_shown_only_on_the_extended_card() {
    let (_agent, gateway, alice) = shop_with(|policy| policy.add("agents.shop.hide_skills", "res*")).await;
    let public = gateway.client();
    for path in ["/skills", "/.well-known/agent-card.json", "/a2a/shop/.well-known/agent.json"] {
        assert_eq!(skills(&public, path).await, ["quote"], "{path}");
    }
    assert!(skills(&public, "/skills?q=reserve").await.is_empty());
    public.get("/skills/reserve/.well-known/agent-card.json").await.refused(404, "unknown_skill");
    let near_miss = public.get("/skills/reserv/.well-known/agent-card.json").await;
    assert!(!near_miss.text().contains("reserve"), "{near_miss:?}");

    alice.call("/skills/reserve", &V1.send("m1")).await.result();
    assert_eq!(alice.call("/a2a/shop", &V1.extended_card()).await.result()["skills"][1]["id"], "reserve");
}

#[tokio::test]
async fn an_oversize_card_is_refused_by_name() {
    let agent = MockAgent::start("shop");
    agent.edit_card("description", "x".repeat(5000));
    let (_agent, gateway, alice) = stage(agent, |policy| policy.set("limits.max_card", "4KiB")).await;
    warned(&gateway, "limits.max_card").await;

    assert!(skills(&alice, "/skills").await.is_empty());
}
