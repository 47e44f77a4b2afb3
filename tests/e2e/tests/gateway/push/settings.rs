//! The relay's policy keys, and how agents reach it.

use e2e::{Authority, Client, Gateway, Outcome, Policy, Port, json};

use super::stage::{Receiver, Stage, agent, event, key, private_key, relaying};
use super::ways::Way::Rpc1;

async fn check(adjust: impl FnOnce(Policy) -> Policy) -> Outcome {
    let policy = adjust(relaying(&agent(Rpc1), &Receiver::start()));
    Gateway::command(&["check", "-c", &policy.write()]).await
}

#[tokio::test]
async fn the_relay_needs_both_keys() {
    let bare = |policy: Policy| policy.set("push", json!({"relay": true})).set("cards", json!({}));
    let outcome = check(bare).await;
    let names_both = ["`secret_file`", "`signing_key`"].iter().all(|key| outcome.stderr.contains(key));
    assert!(!outcome.status.success() && names_both, "{outcome:?}");

    let keyed = |policy, pem: String| {
        bare(policy).file("push.secret_file", "secret", key().secret).file(
            "push.signing_key",
            "push.key",
            pem,
        )
    };
    let outcome = check(|policy| keyed(policy, "no key".into())).await;
    assert!(!outcome.status.success() && outcome.stderr.contains("push.key"), "{outcome:?}");
    let outcome = check(|policy| keyed(policy, private_key())).await;
    assert!(outcome.status.success(), "{outcome:?}");
}

#[tokio::test]
async fn agents_get_past_mutual_tls_by_a_listener_of_their_own() {
    let (authority, port) = (Authority::default(), Port::reserve());
    let url = format!("http://{}", port.address());
    let with_door = |policy: Policy| {
        let policy = policy.mtls(&authority).add("listeners", json!({"address": port.address()}));
        policy.set("push.gateway_url", &*url)
    };
    let warns = |outcome: Outcome| outcome.stderr.contains("requires a client certificate");
    assert!(warns(check(|policy| policy.mtls(&authority)).await));
    assert!(!warns(check(with_door).await));

    let mut stage = Stage::with(Rpc1, with_door).await;
    stage.alice = stage.gateway.certified(&authority.client("spiffe://a2a.local/alice"));
    let path = stage.watch("t").await;
    assert_eq!(stage.given()["url"], format!("{url}{path}"));
    Client::new(&url).post(&path, event(Rpc1, "t", 1).to_string()).await.ok();
    assert_eq!(stage.receiver.steps_until(1).await, [1]);
}
