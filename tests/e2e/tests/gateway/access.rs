//! Access rules.

use e2e::Version::V1;
use e2e::{Gateway, HmacKey, MockAgent, Policy, Value, json};

use crate::shop_with;

async fn shop_ruled_by(rules: Value) -> (MockAgent, Gateway, e2e::Client) {
    shop_with(|policy| policy.set("access", rules)).await
}

#[tokio::test]
async fn what_no_rule_allows_is_denied() {
    let (agent, gateway, alice) =
        shop_ruled_by(json!([{"name": "a", "effect": "allow", "callers": ["al*"]}])).await;
    alice.call("/", &V1.send("m1")).await.result();
    gateway.caller("bob").call("/", &V1.send("m1")).await.refused(403, "access_denied");
    agent.assert_calls(1);
}

#[tokio::test]
async fn an_empty_list_of_rules_denies_everyone() {
    let (_agent, _gateway, alice) = shop_ruled_by(json!([])).await;
    alice.call("/", &V1.send("m1")).await.refused(403, "access_denied");
}

#[tokio::test]
async fn a_deny_wins_over_an_earlier_allow_and_is_named_in_the_log() {
    let (agent, gateway, alice) = shop_ruled_by(json!([
        {"name": "everyone", "effect": "allow"},
        {"name": "no-reserving", "effect": "deny", "callers": ["alice"], "skills": ["reserve"]},
    ]))
    .await;

    alice.call("/skills/quote", &V1.send("m1")).await.result();
    alice.call("/skills/reserve", &V1.send("m2")).await.refused(403, "access_denied");
    gateway.caller("bob").call("/skills/reserve", &V1.send("m3")).await.result();
    assert_eq!(gateway.logged("status", 403).await["rule"], "no-reserving");
    agent.assert_calls(2);
}

#[tokio::test]
async fn a_rule_for_skills_admits_neither_another_skill_nor_a_message_that_names_none() {
    let (agent, _gateway, alice) =
        shop_ruled_by(json!([{"name": "q", "effect": "allow", "skills": ["quote"]}])).await;
    for call in [V1.send("m1"), V1.send("m2").skill("reserve"), V1.stream("m3").skill("juggle")] {
        alice.call("/a2a/shop", &call).await.refused(403, "access_denied");
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn later_calls_about_a_task_are_judged_by_its_skill() {
    let (_agent, _gateway, alice) =
        shop_ruled_by(json!([{"name": "q", "effect": "allow", "skills": ["quote"]}])).await;
    let task = alice.call("/skills/quote", &V1.send("m1")).await.task_id();

    for call in [V1.send("m2").task(&task), V1.get(&task), V1.cancel(&task)] {
        alice.call("/", &call).await.result();
    }
    assert_ne!(alice.call("/", &V1.send("m3").task(&task).skill("reserve")).await.status, 200);
}

#[tokio::test]
async fn a_rule_for_an_agent_holds_however_the_agent_is_reached() {
    let (shop, vault) = (MockAgent::start("shop"), MockAgent::named("vault").skills(&["open"]).start());
    let policy = Policy::of([&shop, &vault]).set("default_agent", "vault");
    let gateway =
        policy.add("access", json!({"name": "s", "effect": "allow", "agents": ["shop"]})).start().await;
    let alice = gateway.caller("alice");

    alice.call("/a2a/shop", &V1.send("m1")).await.result();
    for (path, call) in [
        ("/a2a/vault", V1.send("m2")),
        ("/a2a/vault", V1.extended_card()),
        ("/skills/open", V1.send("m2")),
        ("/", V1.send("m2")),
        ("/", V1.send("m2").skill("quote").set("params.tenant", "vault")),
    ] {
        alice.call(path, &call).await.refused(403, "access_denied");
    }
    vault.assert_calls(0);
}

#[tokio::test]
async fn failover_never_reaches_a_denied_agent() {
    let [shop, vault] = ["shop", "vault"].map(MockAgent::start);
    let policy = Policy::of([&shop, &vault]).add("routes", json!({"to": {"shop": 1, "vault": 0}}));
    let gateway =
        policy.add("access", json!({"name": "s", "effect": "allow", "agents": ["shop"]})).start().await;

    shop.server.stop().await;
    assert_ne!(gateway.caller("alice").call("/skills/quote", &V1.send("m1")).await.status, 200);
    vault.assert_calls(0);
}

#[tokio::test]
async fn an_envelopes_verb_is_judged_as_its_skill() {
    let (key, rule) = (HmacKey::of("shopper"), json!({"name": "q", "effect": "allow", "skills": ["quote"]}));
    let (agent, gateway, _) = shop_with(|policy| {
        policy.envelope_agent("shop", &["quote", "reserve"]).hmac(&key).add("access", rule)
    })
    .await;

    gateway.client().deliver(&key.envelope("m1", "quote")).await.ok();
    gateway.client().deliver(&key.envelope("m2", "reserve")).await.refused(403, "access_denied");
    agent.assert_calls(1);
}
