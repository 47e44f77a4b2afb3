//! The cards that clients get from the gateway.

use e2e::Version::{self, V1};
use e2e::{Gateway, JwtIssuer, MockAgent, Policy, Value, json, text, with};
use reqwest::Method;

use crate::{allowing_push, shop, shop_speaking, shop_with, stage};

const CARD: &str = "/.well-known/agent-card.json";

async fn two_agents() -> ([MockAgent; 2], Gateway) {
    let agents = [MockAgent::start("shop"), MockAgent::named("depot").skills(&["ship"]).start()];
    let gateway = Policy::of(agents.each_ref()).start().await;
    (agents, gateway)
}

fn skills(card: &Value) -> Vec<String> {
    let mut ids: Vec<_> = card["skills"].as_array().unwrap().iter().map(|skill| text(&skill["id"])).collect();
    ids.sort();
    ids
}

/// Every distinct URL anywhere in a card.
fn urls(card: &Value) -> Vec<String> {
    let json = card.to_string();
    let is_url = |text: &&str| text.starts_with("http://") || text.starts_with("https://");
    let mut urls: Vec<_> = json.split('"').filter(is_url).map(str::to_owned).collect();
    urls.sort();
    urls.dedup();
    urls
}

#[tokio::test]
async fn the_gateway_each_agent_and_each_skill_have_a_card_under_both_names() {
    let (_agents, gateway) = two_agents().await;
    for (base, expected) in [
        ("", &["quote", "reserve", "ship"][..]),
        ("/a2a", &["quote", "reserve", "ship"]),
        ("/a2a/shop", &["quote", "reserve"]),
        ("/skills/ship", &["ship"]),
        ("/skills/quote", &["quote"]),
    ] {
        let card = gateway.client().card(base).await;
        assert_eq!(skills(&card), expected, "{base}");
        assert_eq!(gateway.client().get(&format!("{base}/.well-known/agent.json")).await.ok().json(), card);
    }
}

#[tokio::test]
async fn unknown_agents_and_skills_have_no_card() {
    let (_agent, _gateway, alice) = shop().await;
    alice.get(&format!("/a2a/nobody{CARD}")).await.refused(404, "unknown_agent");
    alice.get(&format!("/skills/juggle{CARD}")).await.refused(404, "unknown_skill");
}

#[tokio::test]
async fn a_cards_url_leads_through_the_gateway_to_its_agent() {
    let (_agents, gateway) = two_agents().await;
    for (base, agent) in [("/a2a/shop", "shop"), ("/skills/ship", "depot")] {
        let card = gateway.client().card(base).await;
        let url = format!("{}{base}/", gateway.url());
        assert_eq!([&card["url"], &card["supportedInterfaces"][0]["url"]], [&url, &url]);
        assert_eq!(gateway.caller("alice").call(&format!("{base}/"), &V1.send(base)).await.agent(), agent);
    }
}

#[tokio::test]
async fn urls_come_from_public_url_and_never_from_the_host_header() {
    let (_agent, _gateway, alice) =
        shop_with(|policy| policy.set("public_url", "https://example.com/ai")).await;
    let client = alice.headers([("host", "evil.example.org"), ("x-forwarded-host", "evil.example.org")]);

    assert_eq!(urls(&client.card("").await), ["https://example.com/ai/"]);
    assert_eq!(urls(&client.card("/a2a/shop").await), ["https://example.com/ai/a2a/shop/"]);
}

#[tokio::test]
async fn a_card_holds_no_address_signature_or_binding_that_the_gateway_cannot_stand_by() {
    let agent = MockAgent::start("shop");
    let (grpc, agent_address) = (format!("{}/grpc", agent.url()), agent.url().replace("http://", ""));
    let interfaces = [(agent.url(), "JSONRPC"), (grpc.clone(), "GRPC")]
        .map(|(url, binding)| json!({"url": url, "protocolBinding": binding, "protocolVersion": "1.0"}));
    agent.edit_card("supportedInterfaces", json!(interfaces));
    agent.edit_card("additionalInterfaces", json!([{"url": grpc, "transport": "GRPC"}]));
    agent.edit_card("signatures", json!([{"protected": "e30", "signature": "c3RhbGU"}]));
    let (_agent, gateway, alice) = stage(agent, |policy| policy).await;

    let card = alice.card("/a2a/shop").await;
    assert_eq!(urls(&card), [format!("{}/a2a/shop/", gateway.url())]);
    assert!(!card.to_string().contains(&agent_address), "{card}");
    assert_eq!(card.get("signatures"), None);
}

#[tokio::test]
async fn an_extended_card_is_rewritten_too_and_needs_a_credential() {
    for version in Version::ALL {
        let (_agent, gateway, alice) = shop_speaking(version).await;
        let card = alice.call("/a2a/shop", &version.extended_card()).await.result();

        assert_eq!(card["description"], "The extended card");
        assert_eq!(urls(&card), [format!("{}/a2a/shop/", gateway.url())]);
        gateway
            .client()
            .call("/a2a/shop", &version.extended_card())
            .await
            .refused(401, "missing_credentials");
    }
}

#[tokio::test]
async fn cards_state_the_gateways_security_schemes_in_place_of_the_agents() {
    let agent = MockAgent::start("shop");
    agent.edit_card("securitySchemes.inner.httpAuthSecurityScheme.scheme", "Negotiate");
    let issuer = with(JwtIssuer::entry_without_keys(), "secret", "a-shared-secret-for-tests-0123456789");
    let (_agent, _gateway, alice) = stage(agent, |policy| policy.add("auth.jwt", issuer)).await;

    let card = alice.card("/a2a/shop").await;
    let schemes = card["securitySchemes"].to_string().to_lowercase();
    assert!(schemes.contains("x-api-key") && schemes.contains("bearer"), "{schemes}");
    assert!(!schemes.contains("negotiate"), "{schemes}");
    for requirements in ["security", "securityRequirements"] {
        assert_eq!(card[requirements].as_array().map(Vec::len), Some(2), "{card}");
    }
}

#[tokio::test]
async fn push_is_offered_only_when_the_policy_allows_it() {
    let (_agent, _gateway, without) = shop().await;
    let (_agent, _gateway, allowed) = shop_with(allowing_push).await;
    assert_ne!(without.card("/a2a/shop").await["capabilities"]["pushNotifications"], true);
    assert_eq!(allowed.card("/a2a/shop").await["capabilities"]["pushNotifications"], true);
}

#[tokio::test]
async fn streaming_is_offered_only_when_the_agent_streams() {
    for streams in [true, false] {
        let agent = MockAgent::start("shop");
        agent.edit_card("capabilities.streaming", streams);
        let (_agent, _gateway, alice) = stage(agent, |policy| policy).await;
        assert_eq!(alice.card("/a2a/shop").await["capabilities"]["streaming"] == true, streams);
    }
}

#[tokio::test]
async fn a_card_is_revalidated_by_its_etag() {
    let (_agent, _gateway, alice) = shop().await;
    let first = alice.get(CARD).await;

    let unchanged = alice.header("if-none-match", first.header("etag").unwrap()).get(CARD).await;
    assert_eq!((unchanged.status, unchanged.body.len()), (304, 0));
    assert_eq!(alice.header("if-none-match", "\"other\"").get(CARD).await.ok().body, first.body);
}

#[tokio::test]
async fn a_browser_on_any_origin_may_read_cards() {
    let (_agent, gateway, _) = shop().await;
    let browser = gateway.client().header("origin", "https://app.example.com");
    assert_eq!(browser.get(CARD).await.ok().header("access-control-allow-origin"), Some("*"));

    let preflight =
        browser.header("access-control-request-method", "GET").request(Method::OPTIONS, CARD, "").await;
    assert_eq!((preflight.status / 100, preflight.header("access-control-allow-origin")), (2, Some("*")));
}

#[tokio::test]
async fn cards_can_be_kept_for_authenticated_callers() {
    let (_agent, gateway, alice) = shop_with(|policy| policy.set("cards.public", false)).await;
    gateway.client().get(CARD).await.refused(401, "missing_credentials");
    assert_eq!(skills(&alice.card("").await), ["quote", "reserve"]);
}
