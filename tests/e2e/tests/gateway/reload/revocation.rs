//! A running stream ends when a new policy would no longer let its caller in.

use e2e::Version::V1;
use e2e::{Authority, Client, Events, Feed, HmacKey, MockAgent, State, json, now};

use super::{SUCCESSES, serving, with_carol};

async fn open(agent: &MockAgent, client: &Client, id: &str) -> (Feed, Events) {
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut events = client.stream("/", &V1.stream(id)).await;
    assert_eq!(events.gist().await, "working");
    (feed, events)
}

async fn assert_ends(mut events: Events, code: i64) {
    let rest = events.rest().await;
    assert_eq!((rest.len(), &rest[0]["error"]["code"]), (1, &json!(code)), "{rest:?}");
}

async fn assert_goes_on((feed, mut events): (Feed, Events)) {
    feed.complete().await;
    assert_eq!(events.gists().await, ["completed"]);
}

#[tokio::test]
async fn a_removed_key_ends_its_streams_and_the_message_still_runs_once() {
    let signer = HmacKey::of("dave");
    let (agent, policy, gateway, alice) = serving(|policy| policy.hmac(&signer)).await;
    let signed = gateway.client().headers(signer.headers(now(), "POST", "/", &V1.stream("m1").to_string()));
    let (feed, first) = open(&agent, &alice, "m1").await;
    let mut retry = alice.stream("/", &V1.stream("m1")).await;
    retry.event().await;
    let (by_bob, by_dave) =
        (open(&agent, &gateway.caller("bob"), "m1").await, open(&agent, &signed, "m1").await);

    policy.set("auth.api_keys.0.key", e2e::api_key("rotated")).write();
    assert_ends(first, -31401).await;
    assert_ends(retry, -31401).await;
    assert_goes_on(by_bob).await;
    assert_goes_on(by_dave).await;
    feed.complete().await;
    assert_eq!(
        gateway.caller("rotated").stream("/", &V1.stream("m1")).await.gists().await,
        ["working", "completed"]
    );
    agent.assert_calls(3);
}

#[tokio::test]
async fn a_removed_signing_key_or_a_new_rule_ends_a_stream() {
    let signer = HmacKey::of("dave");
    let (agent, policy, gateway, alice) = serving(|policy| policy.hmac(&signer)).await;
    let signed = gateway.client().headers(signer.headers(now(), "POST", "/", &V1.stream("m1").to_string()));
    let (by_alice, by_dave) = (open(&agent, &alice, "m1").await, open(&agent, &signed, "m1").await);
    let only_bob = json!({"name": "bob", "effect": "allow", "callers": ["bob"]});
    policy.set("auth.hmac", json!([])).add("access", only_bob).write();
    assert_ends(by_alice.1, -31403).await;
    assert_ends(by_dave.1, -31401).await;
}

#[tokio::test]
async fn a_revoked_certificate_ends_its_stream_and_a_new_authority_ends_none() {
    let authority = Authority::default();
    let [carol, dave] = ["spiffe://t/carol", "spiffe://t/dave"].map(|san| authority.client(san));
    let (agent, policy, gateway, _) = serving(|policy| {
        policy.mtls(&authority).file("listeners.0.tls.crl", "crl.pem", authority.revoking(&[]))
    })
    .await;
    let by_carol = open(&agent, &gateway.certified(&carol), "m1").await;
    let by_dave = open(&agent, &gateway.certified(&dave), "m1").await;
    policy.folder.write("crl.pem", authority.revoking(&[&carol]));
    assert_ends(by_carol.1, -31401).await;

    gateway.expect_metric(SUCCESSES, 1).await;
    with_carol(policy).file("listeners.0.tls.client_ca", "new-ca.pem", Authority::default().pem()).write();
    gateway.expect_metric(SUCCESSES, 2).await;
    assert_goes_on(by_dave).await;
}

#[tokio::test]
async fn a_stream_of_anothers_task_ends_when_tasks_become_private() {
    let (agent, policy, gateway, alice) =
        serving(|policy| policy.set("agents.shop.tasks.private", false)).await;
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut events = gateway.caller("bob").stream("/", &V1.subscribe(&task)).await;
    events.event().await;
    policy.set("agents.shop.tasks.private", true).write();
    assert_ends(events, -31403).await;
}
