//! Signed envelopes at `/a2a/messages`.

use e2e::{Client, Gateway, HmacKey, MockAgent, Policy, json, now};

async fn envelope_shop() -> (MockAgent, Gateway, Client, HmacKey) {
    let (agent, key) = (MockAgent::start("shop"), HmacKey::of("shopper"));
    let gateway = Policy::of([&agent]).envelope_agent("shop", &["quote", "reserve"]).hmac(&key).start().await;
    let client = gateway.client();
    (agent, gateway, client, key)
}

#[tokio::test]
async fn an_envelope_reaches_the_agent_unchanged_and_its_answer_comes_back() {
    let (agent, gateway, client, key) = envelope_shop().await;
    let body = format!("{:#}", json!({"envelope": key.envelope("m1", "quote").0}));

    let answer = client.post("/a2a/messages", body.clone()).await.ok().json();
    assert_eq!(
        [&answer["correlation_id"], &answer["sender"], &answer["receiver"]],
        ["m1", "shop", "shopper"]
    );
    let call = agent.last_call();
    assert_eq!((&*call.path, &call.body), ("/a2a/messages", &body.into()));
    assert_eq!((call.header("x-a2a-caller"), call.header("x-a2a-skill")), (Some("shopper"), Some("quote")));
    assert!(agent.card_fetches().is_empty());
    gateway.expect_metric(r#"a2a_requests_total{verb="quote",agent="shop",code="200"}"#, 1).await;
}

#[tokio::test]
async fn an_endpoints_own_path_is_kept() {
    let (agent, key) = (MockAgent::start("shop"), HmacKey::of("shopper"));
    let policy = Policy::default().endpoint("shop", &format!("{}/inbox", agent.url()));
    let gateway = policy.envelope_agent("shop", &["quote"]).hmac(&key).start().await;

    gateway.client().deliver(&key.envelope("m1", "quote")).await.ok();
    assert_eq!(agent.last_call().path, "/inbox");
}

#[tokio::test]
async fn the_key_id_may_be_filled_in_after_signing() {
    let (agent, _gateway, client, key) = envelope_shop().await;
    let null = key.envelope("m1", "quote").set("key_id", json!(null));
    let absent = key.envelope("m2", "quote").without("key_id");

    for envelope in [null, absent] {
        client.deliver(&envelope.signed(&key).set("key_id", &*key.id)).await.ok();
    }
    agent.assert_calls(2);
}

#[tokio::test]
async fn text_beyond_ascii_is_signed_in_its_escaped_form() {
    let (agent, _gateway, client, key) = envelope_shop().await;
    client.deliver(&key.envelope("m1", "quote").set("payload.city", "Đà Nẵng 🚚").signed(&key)).await.ok();
    assert_eq!(agent.last_call().json()["envelope"]["payload"]["city"], "Đà Nẵng 🚚");
}

#[tokio::test]
async fn a_tampered_or_wrongly_signed_envelope_is_refused() {
    let (agent, _gateway, client, key) = envelope_shop().await;
    let good = || key.envelope("m1", "quote");

    for envelope in [
        good().set("payload.qty", 200),
        good().set("verb", "reserve"),
        good().set("priority", 1),
        good().signed(&HmacKey::of("mallory")),
        good().set("key_id", "unknown").signed(&key),
        good().set("sender", "admin").signed(&key),
    ] {
        let error = &client.deliver(&envelope).await.refused(401, "invalid_signature").json()["error"];
        assert_eq!(error["reason"], "invalid_signature");
        assert_eq!(error["trace_id"].as_str().map(str::len), Some(32));
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn an_unsigned_envelope_is_refused_even_from_an_authenticated_caller() {
    let (agent, gateway, _, key) = envelope_shop().await;
    let unsigned = key.envelope("m1", "quote").without("signature");
    assert_eq!(gateway.caller("alice").deliver(&unsigned).await.status, 401);
    agent.assert_calls(0);
}

#[tokio::test]
async fn an_envelope_holds_for_five_minutes_either_side_of_now() {
    let (_agent, _gateway, client, key) = envelope_shop().await;
    let dated = |offset: i64| key.envelope(&offset.to_string(), "quote").dated(now() + offset).signed(&key);

    for sign in [1, -1] {
        client.deliver(&dated(sign * 240)).await.ok();
        client.deliver(&dated(sign * 360)).await.refused(401, "stale_signature");
    }
}

#[tokio::test]
async fn a_key_may_have_a_sender_other_than_its_caller() {
    let (agent, key) = (MockAgent::start("shop"), HmacKey::of("shopper"));
    let policy = Policy::of([&agent]).envelope_agent("shop", &["quote"]).hmac(&key);
    let gateway = policy.set("auth.hmac.0.sender", "legacy").start().await;

    gateway.client().deliver(&key.envelope("m1", "quote")).await.refused(401, "invalid_signature");
    gateway.client().deliver(&key.envelope("m1", "quote").set("sender", "legacy").signed(&key)).await.ok();
    assert_eq!(agent.last_call().header("x-a2a-caller"), Some("shopper"));
}

#[tokio::test]
async fn a_known_receiver_chooses_the_agent_and_otherwise_the_verb_does() {
    let (shop, depot, key) = (MockAgent::start("shop"), MockAgent::start("depot"), HmacKey::of("shopper"));
    let policy =
        Policy::of([&shop, &depot]).envelope_agent("shop", &["quote"]).envelope_agent("depot", &["ship"]);
    let gateway = policy.hmac(&key).start().await;
    let deliver = async |id, receiver, verb| {
        gateway.client().deliver(&key.envelope(id, verb).set("receiver", receiver).signed(&key)).await
    };

    assert_eq!(deliver("m1", "depot", "quote").await.ok().json()["payload"]["agent"], "depot");
    assert_eq!(deliver("m2", "anyone", "quote").await.ok().json()["payload"]["agent"], "shop");
    assert_eq!(deliver("m3", "anyone", "ship").await.ok().json()["payload"]["agent"], "depot");
    deliver("m4", "anyone", "juggle").await.refused(404, "unknown_skill").naming("juggle");
}

#[tokio::test]
async fn a_retry_that_is_signed_afresh_gets_the_first_answer() {
    let (agent, _gateway, client, key) = envelope_shop().await;
    let envelope = key.envelope("m1", "reserve");
    let first = client.deliver(&envelope).await;

    let retry = client.deliver(&envelope.clone().dated(now() + 30).signed(&key)).await;
    assert!(retry.ok().is_replay());
    assert_eq!(retry.body, first.body);
    client.deliver(&envelope.set("payload.qty", 3).signed(&key)).await.refused(422, "message_id_reused");
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_malformed_envelope_is_refused_with_its_cause() {
    let (agent, _gateway, client, key) = envelope_shop().await;
    client.post("/a2a/messages", r#"{"envelope": {"#).await.refused(400, "parse_error");

    for field in ["message_id", "verb", "timestamp"] {
        let answer = client.deliver(&key.envelope("m1", "quote").without(field).signed(&key)).await;
        assert_eq!(answer.naming(field).status, 400);
    }
    agent.assert_calls(0);
}
