//! A service that is asked about each call.

use e2e::Version::{V0_3, V1};
use e2e::{MockAgent, MockServer, Policy, Reply, json};

use crate::shop_with;

/// Answers with the text of the message, or else allows all but the listing of `shop`.
fn echoing() -> MockServer {
    MockServer::start(|request| {
        let input = &request.json()["input"];
        match input["message"]["parts"][0]["text"].as_str() {
            Some("hang up") => Reply::hang_up(),
            Some(text) if text.starts_with('{') => Reply::bytes(text.to_owned()),
            _ => {
                Reply::json(&json!({"result": input["operation"] != "ListTasks" || input["agent"] != "shop"}))
            }
        }
    })
}

#[tokio::test]
async fn it_is_asked_in_one_form_whatever_the_dialect_and_before_the_claim() {
    let service = echoing();
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("authorizer.url", service.url())).await;
    for version in [V1, V0_3] {
        let denial = r#"{"result": {"allow": false, "reason": "too dear"}}"#;
        alice
            .call("/skills/quote", &version.send("m1").text(denial))
            .await
            .refused(403, "access_denied")
            .naming("too dear");
        let message = json!({"messageId": "m1", "role": "ROLE_USER", "parts": [{"text": denial}]});
        let input = json!({"caller": "alice", "claims": {}, "agent": "shop", "skill": "quote", "operation": "SendMessage", "message": message});
        assert_eq!(service.received().pop().unwrap().json(), json!({"input": input}));
    }
    let allowed = V1.send("m1").text(r#"{"result": {"allow": true}}"#).set("params.metadata.order", 7);
    alice.call("/", &allowed).await.result();
    assert_eq!(service.received().pop().unwrap().json()["input"]["metadata"], json!({"order": 7}));
    agent.assert_calls(1);
}

#[tokio::test]
async fn no_verdict_refuses_unless_the_policy_says_otherwise() {
    let service = echoing();
    for (when_down, status) in [("refuse", 503), ("allow", 200)] {
        let settings = json!({"url": service.url(), "when_down": when_down});
        let (_agent, _gateway, alice) = shop_with(|policy| policy.set("authorizer", settings)).await;
        for said in ["hang up", "{}", "{", r#"{"result": "true"}"#, r#"{"result": {"reason": "x"}}"#] {
            assert_eq!(alice.call("/", &V1.send(said).text(said)).await.status, status, "{said}");
        }
        alice.call("/", &V1.send("no").text(r#"{"result": false}"#)).await.refused(403, "access_denied");
    }
}

#[tokio::test]
async fn naming_no_skill_or_listing_is_no_way_around_it() {
    let service = echoing();
    let [shop, depot] = [("shop", ["quote", "refund"]), ("depot", ["ship", "track"])]
        .map(|(name, skills)| MockAgent::named(name).skills(&skills).start());
    let gateway = Policy::of([&shop, &depot])
        .set("authorizer", json!({"url": service.url(), "skills": ["refund"]}))
        .start()
        .await;
    let alice = gateway.caller("alice");
    for (path, status) in
        [("/skills/refund", 403), ("/a2a/shop", 403), ("/skills/quote", 200), ("/a2a/depot", 200)]
    {
        assert_eq!(
            alice.call(path, &V1.send(path).text(r#"{"result": false}"#)).await.status,
            status,
            "{path}"
        );
    }
    let made_up = V1.send("m0").skill("made-up").text(r#"{"result": false}"#);
    alice.call("/a2a/shop", &made_up).await.refused(403, "access_denied");
    alice.call("/skills/refund", &V1.send("m1")).await.result();
    assert_eq!(alice.call("/", &V1.call("ListTasks", json!({}))).await.result()["totalSize"], 2);
    alice.call("/a2a/shop", &V1.call("ListTasks", json!({}))).await.refused(403, "access_denied");
}
