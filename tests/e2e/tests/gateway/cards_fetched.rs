//! How the gateway gets and keeps agents' cards.

use e2e::Version::V1;
use e2e::{Client, MockAgent, Policy, Reply, json, until};

use crate::{shop_with, stage};

fn refreshing_often(policy: Policy) -> Policy {
    policy.set("agents.shop.card.refresh", "1s")
}

async fn offers(client: &Client, skill: &str) -> bool {
    client.get(&format!("/skills/{skill}/.well-known/agent-card.json")).await.status == 200
}

async fn await_fetches(agent: &MockAgent, more: usize) {
    let wanted = agent.card_fetches().len() + more;
    until("card fetches", async || agent.card_fetches().len() >= wanted).await;
}

#[tokio::test]
async fn a_card_is_found_under_either_name_at_the_endpoint_or_its_origin() {
    for path in [
        "/shop/.well-known/agent-card.json",
        "/shop/.well-known/agent.json",
        "/.well-known/agent-card.json",
        "/.well-known/agent.json",
    ] {
        let agent = MockAgent::named("shop").card_path(path).start();
        let gateway = Policy::default().endpoint("shop", &format!("{}/shop", agent.url())).start().await;
        assert!(offers(&gateway.client(), "quote").await, "{path}");
    }
}

#[tokio::test]
async fn an_endpoint_is_called_as_it_is_written_unless_the_card_has_a_path() {
    for (in_policy, in_card, called) in [
        ("/shop", "/", "/shop"),
        ("/shop/", "/", "/shop/"),
        ("/shop/?next=a/", "/", "/shop/?next=a/"),
        ("/shop/", "/rpc", "/rpc"),
        ("/", "/rpc/", "/rpc/"),
    ] {
        let agent = MockAgent::start("shop");
        agent.edit_card("supportedInterfaces.0.url", format!("{}{in_card}", agent.url()));
        let gateway =
            Policy::default().endpoint("shop", &format!("{}{in_policy}", agent.url())).start().await;
        gateway.caller("alice").call("/", &V1.send("m1")).await.result();
        assert_eq!(agent.last_call().path, called);
    }
}

#[tokio::test]
async fn a_card_is_fetched_from_a_configured_path_with_a_credential() {
    let agent = MockAgent::named("shop").card_path("/private/card").start();
    agent.intercept_card(|fetch| (fetch.header("x-card-key") != Some("sesame")).then(|| Reply::status(401)));
    let card = json!({"path": "/private/card", "credential": {"header": "X-Card-Key", "value": "sesame"}});
    let (_agent, _gateway, alice) = stage(agent, |policy| policy.set("agents.shop.card", card)).await;

    assert!(offers(&alice, "quote").await);
}

#[tokio::test]
async fn cards_are_served_from_the_cache() {
    let (agent, _gateway, alice) = crate::shop().await;
    let fetches = agent.card_fetches().len();
    alice.card("/a2a/shop").await;
    alice.call("/skills/quote", &V1.send("m1")).await.result();
    assert_eq!(agent.card_fetches().len(), fetches);
}

#[tokio::test]
async fn a_refresh_sends_the_etag_and_keeps_an_unchanged_card() {
    let (agent, _gateway, alice) = shop_with(refreshing_often).await;
    await_fetches(&agent, 2).await;
    assert!(agent.card_fetches().last().unwrap().header("if-none-match").is_some());
    assert!(offers(&alice, "quote").await);
}

#[tokio::test]
async fn a_changed_card_is_picked_up_in_the_background() {
    let (agent, _gateway, alice) = shop_with(refreshing_often).await;
    agent.edit_card("skills.0.id", "refund");

    until("the new skill", async || offers(&alice, "refund").await).await;
    alice.call("/skills/refund", &V1.send("m1")).await.result();
    alice.call("/skills/quote", &V1.send("m2")).await.refused(404, "unknown_skill");
}

#[tokio::test]
async fn the_last_good_card_outlives_bad_ones() {
    let bad_replies: [fn() -> Reply; 3] =
        [|| Reply::status(500), || Reply::bytes("<html>"), || Reply::bytes("[]")];
    let (agent, _gateway, alice) = shop_with(refreshing_often).await;

    for reply in bad_replies {
        agent.intercept_card(move |_| Some(reply()));
        // More than the well-known paths of one attempt, so that an attempt has ended.
        await_fetches(&agent, 3).await;
        assert!(offers(&alice, "quote").await);
    }
}

#[tokio::test]
async fn an_agent_that_is_down_at_start_is_picked_up_when_it_comes() {
    let agent = MockAgent::start("shop");
    agent.server.stop().await;
    let (agent, _gateway, alice) = stage(agent, |policy| policy).await;
    assert!(!offers(&alice, "quote").await);

    agent.server.resume();
    until("the agent's skill", async || offers(&alice, "quote").await).await;
    alice.call("/skills/quote", &V1.send("m1")).await.result();
}

#[tokio::test]
async fn a_card_gives_the_path_of_calls_but_never_their_host() {
    let (agent, elsewhere) = (MockAgent::start("shop"), MockAgent::start("elsewhere"));
    agent.edit_card("supportedInterfaces.0.url", format!("{}/rpc/v1", elsewhere.url()));
    let (agent, _gateway, alice) = stage(agent, |policy| policy).await;

    alice.call("/", &V1.send("m1")).await.result();
    assert_eq!(agent.last_call().path, "/rpc/v1");
    assert!(elsewhere.server.received().is_empty());
}

#[tokio::test]
async fn a_redirect_from_an_agent_is_not_followed() {
    let (agent, elsewhere) = (MockAgent::start("shop"), MockAgent::start("elsewhere"));
    let target = format!("{}/.well-known/agent-card.json", elsewhere.url());
    agent.intercept_card(move |_| Some(Reply::status(302).header("location", &target)));
    let (_agent, _gateway, alice) = stage(agent, |policy| policy).await;

    assert!(!offers(&alice, "quote").await);
    assert!(elsewhere.server.received().is_empty());
}

#[tokio::test]
async fn a_card_cannot_claim_skills_beyond_the_policys_list() {
    let (_agent, _gateway, alice) = shop_with(|policy| policy.add("agents.shop.skills", "quote")).await;
    assert!(offers(&alice, "quote").await);
    assert!(!offers(&alice, "reserve").await);
}
