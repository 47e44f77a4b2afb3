//! Rate limits. Most refill so slowly here that the machine's speed does not matter.

use e2e::Version::V1;
use e2e::{Client, Gateway, MockAgent, Policy, Value, json, until, with};

use crate::shop_with;

/// A limit of two calls, with these further keys.
fn two_calls(keys: Value) -> Value {
    with(with(with(keys, "name", "thrifty"), "rate", "1/1h"), "burst", 2)
}

async fn shop_limited_by(limit: Value) -> (MockAgent, Gateway, Client) {
    shop_with(|policy| policy.add("rate_limits", limit)).await
}

/// The statuses of three new messages.
async fn three(client: &Client, path: &str) -> Vec<u16> {
    let mut statuses = Vec::new();
    for message in ["m1", "m2", "m3"] {
        statuses.push(client.call(path, &V1.send(&format!("{path}-{message}"))).await.status);
    }
    statuses
}

#[tokio::test]
async fn a_call_past_the_burst_gets_429_with_the_limits_name_and_the_time_to_wait() {
    let (agent, _gateway, alice) = shop_limited_by(two_calls(json!({}))).await;
    three(&alice, "/").await;

    let answer = alice.call("/", &V1.send("m4")).await;
    answer.refused(429, "rate_limited").naming("thrifty");
    assert!((3000..=3600).contains(&answer.header("retry-after").unwrap().parse::<u32>().unwrap()));
    agent.assert_calls(2);
}

#[tokio::test]
async fn each_caller_has_its_own_allowance() {
    let (_agent, gateway, alice) = shop_limited_by(two_calls(json!({"per": ["caller"]}))).await;
    assert_eq!(three(&alice, "/").await, [200, 200, 429]);
    assert_eq!(three(&gateway.caller("bob"), "/").await, [200, 200, 429]);
}

#[tokio::test]
async fn each_skill_has_its_own_allowance_for_all_callers() {
    let (_agent, gateway, alice) = shop_limited_by(two_calls(json!({"per": ["skill"]}))).await;
    assert_eq!(three(&alice, "/skills/quote").await, [200, 200, 429]);
    assert_eq!(three(&gateway.caller("bob"), "/skills/quote").await, [429; 3]);
    assert_eq!(three(&alice, "/skills/reserve").await, [200, 200, 429]);
}

#[tokio::test]
async fn each_agent_has_its_own_allowance() {
    let agents = ["shop", "depot"].map(MockAgent::start);
    let gateway =
        Policy::of(agents.each_ref()).add("rate_limits", two_calls(json!({"per": ["agent"]}))).start().await;
    for path in ["/a2a/shop", "/a2a/depot"] {
        assert_eq!(three(&gateway.caller("alice"), path).await, [200, 200, 429]);
    }
}

#[tokio::test]
async fn an_address_has_one_allowance_whatever_it_claims_to_forward() {
    let (_agent, gateway, alice) = shop_limited_by(two_calls(json!({"per": ["ip"]}))).await;
    assert_eq!(three(&alice, "/").await, [200, 200, 429]);
    assert_eq!(three(&gateway.caller("bob").header("x-forwarded-for", "192.0.2.1"), "/").await, [429; 3]);
}

#[tokio::test]
async fn a_limit_holds_only_for_the_calls_that_it_matches() {
    let (_agent, gateway, alice) =
        shop_limited_by(two_calls(json!({"callers": ["alice"], "skills": ["quote"]}))).await;
    assert_eq!(three(&gateway.caller("bob"), "/skills/quote").await, [200; 3]);
    assert_eq!(three(&alice, "/skills/reserve").await, [200; 3]);
    assert_eq!(three(&alice, "/skills/quote").await, [200, 200, 429]);
}

#[tokio::test]
async fn every_matching_limit_applies() {
    let limits = json!([{"name": "loose", "rate": "1000/s"}, two_calls(json!({}))]);
    let (_agent, _gateway, alice) = shop_with(|policy| policy.set("rate_limits", limits)).await;
    assert_eq!(three(&alice, "/").await, [200, 200, 429]);
}

#[tokio::test]
async fn unauthenticated_calls_use_up_no_allowance() {
    let (_agent, gateway, alice) = shop_limited_by(two_calls(json!({}))).await;
    assert_eq!(three(&gateway.client(), "/").await, [401; 3]);
    assert_eq!(three(&alice, "/").await, [200, 200, 429]);
}

#[tokio::test]
async fn a_limited_message_runs_once_the_allowance_has_refilled() {
    let (_agent, _gateway, alice) = shop_limited_by(json!({"name": "slow", "rate": "1/2s"})).await;
    let mut message = 0;
    until("a refusal", async || {
        message += 1;
        alice.call("/", &V1.send(&message.to_string())).await.status == 429
    })
    .await;

    let retry =
        async || Some(alice.call("/", &V1.send(&message.to_string())).await).filter(|it| it.status != 429);
    assert!(!e2e::eventually("the allowance to refill", retry).await.ok().is_replay());
}
