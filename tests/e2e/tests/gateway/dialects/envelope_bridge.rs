//! A2A clients with envelope agents, and envelope clients with A2A agents.

use e2e::Version::{V0_3, V1};
use e2e::{Envelope, Gateway, HmacKey, Policy, Process, Value, json, with};

use super::{UNSUPPORTED, rpc_result, task};
use crate::purchase::start;
use crate::shop_with;

fn wish() -> Value {
    json!({"sku": "SKU002", "qty": 2, "destination": "Hanoi"})
}

fn signing_with(policy: Policy, key: &HmacKey) -> Policy {
    policy.set("agents.shop.envelope", json!({"key_id": key.id, "secret": key.secret}))
}

/// The real merchant, reached only by envelopes, which it checks against the key of `shop`.
async fn envelope_merchant(gateways_key: &HmacKey) -> (Process, Gateway) {
    let (merchant, url) = start("merchant", &["--secret", &HmacKey::of("shop").secret]).await;
    let policy = Policy::default().endpoint("shop", &url).envelope_agent("shop", &["quote", "reserve"]);
    (merchant, signing_with(policy, gateways_key).start().await)
}

#[tokio::test]
async fn a_data_part_reaches_an_envelope_merchant_from_every_kind_of_client() {
    let (_merchant, gateway) = envelope_merchant(&HmacKey::of("shop")).await;
    let alice = gateway.caller("alice");
    let total = |message: &Value| message["parts"][0]["data"]["total"].clone();

    let named = V1.send("m1").data(json!({"skill_id": "quote", "parameters": wish()}));
    assert_eq!(total(&alice.call("/", &named).await.result()["message"]), "42.98");
    let older = V0_3.send("m2").set("params.message.parts", json!([{"kind": "data", "data": wish()}]));
    assert_eq!(total(&alice.call("/skills/quote", &older).await.result()), "42.98");
    let rest = V1.send("m3").data(wish()).body["params"].to_string();
    assert_eq!(total(&alice.post("/skills/quote/message:send", rest).await.ok().json()["message"]), "42.98");
    let events = alice.stream("/skills/quote", &V1.stream("m4").data(wish())).await.rest().await;
    assert_eq!(events.iter().map(|event| total(&event["result"]["message"])).collect::<Vec<_>>(), ["42.98"]);
}

#[tokio::test]
async fn an_envelope_merchants_refusal_and_what_it_cannot_take_are_a2a_errors() {
    let (_merchant, gateway) = envelope_merchant(&HmacKey::of("shop")).await;
    let alice = gateway.caller("alice");

    let too_many = V1.send("m1").data(json!({"sku": "SKU002", "qty": 1000}));
    let answer = alice.call("/skills/reserve", &too_many).await;
    assert_eq!(answer.rpc_error(-32602).json()["error"]["data"][0]["reason"], "out_of_stock");
    alice.call("/skills/quote", &V1.send("m2")).await.rpc_error(UNSUPPORTED).naming("one data part");
    alice.call("/", &V1.send("m3").data(wish())).await.rpc_error(UNSUPPORTED).naming("no skill");
}

#[tokio::test]
async fn an_envelope_merchant_refuses_a_gateway_with_the_wrong_key() {
    let (_merchant, gateway) = envelope_merchant(&HmacKey::of("other")).await;
    let answer = gateway.caller("alice").call("/skills/quote", &V1.send("m1").data(wish())).await;
    assert_eq!(answer.json()["error"]["data"][0]["reason"], "bad_signature");
}

#[tokio::test]
async fn an_envelope_reaches_an_a2a_merchant_once_and_gets_a_signed_answer() {
    let (_merchant, url) = start("merchant", &["--stock", "10"]).await;
    let (shopper, shop) = (HmacKey::of("shopper"), HmacKey::of("shop"));
    let gateway = signing_with(Policy::default().endpoint("shop", &url).hmac(&shopper), &shop).start().await;

    for (id, left) in [("m1", 8), ("m1", 8), ("m2", 6)] {
        let answer = gateway.client().deliver(&shopper.envelope(id, "reserve")).await.ok().json();
        assert_eq!(answer["payload"]["remaining_stock"], left);
        assert_eq!(
            [&answer["correlation_id"], &answer["sender"], &answer["receiver"]],
            [id, "shop", "shopper"]
        );
        assert_eq!(Envelope(answer.clone()).signed(&shop).0["signature"], answer["signature"]);
    }
    let too_many = shopper.envelope("m3", "reserve").set("payload.qty", 7).signed(&shopper);
    let payload = &gateway.client().deliver(&too_many).await.ok().json()["payload"];
    assert_eq!(payload["state"], "rejected");
    assert!(payload["text"].to_string().contains("6 in stock"), "{payload}");
}

#[tokio::test]
async fn no_other_agent_signs_the_replayed_answer_of_one_that_was_removed() {
    let (shopper, shop, depot) = (HmacKey::of("shopper"), HmacKey::of("shop"), HmacKey::of("depot"));
    let ((_shop, shop_url), (_depot, depot_url)) =
        (start("merchant", &[]).await, start("merchant", &[]).await);
    let only = |agent: &str, url: &str, key: &HmacKey| json!({agent: {"endpoints": [url], "envelope": {"key_id": key.id, "secret": key.secret}}});
    let policy = Policy::default().hmac(&shopper).set("agents", only("shop", &shop_url, &shop));
    let gateway = policy.start().await;
    let envelope = shopper.envelope("m1", "reserve").set("receiver", "seller").signed(&shopper);
    let first = gateway.client().deliver(&envelope).await.ok().json();
    assert_eq!(first["key_id"], *shop.id);

    policy.set("agents", only("depot", &depot_url, &depot)).write();
    gateway.expect_metric(r#"a2a_reloads_total{result="success"}"#, 1).await;
    let replay = gateway.client().deliver(&envelope).await.ok().json();
    assert_eq!(replay["payload"], first["payload"]);
    assert_eq!([&replay["key_id"], &replay["signature"]], [&Value::Null; 2]);
}

#[tokio::test]
async fn an_envelope_client_gets_the_text_and_the_metadata_beside_the_data() {
    let key = HmacKey::of("shopper");
    let (agent, gateway, _) = shop_with(|policy| policy.hmac(&key)).await;
    let parts = json!([{"text": "Two left"}, {"data": {"total": 5}, "metadata": {"unit": "USD"}}]);
    let artifact =
        json!({"artifactId": "a", "parts": parts, "metadata": {"by": "till"}, "extensions": ["urn:x"]});
    let done = with(with(task("COMPLETED"), "artifacts", json!([artifact])), "metadata.by", "shop");
    agent.reply_next(rpc_result(json!({"task": done})));

    let answer = gateway.client().deliver(&key.envelope("m1", "quote")).await.ok().json();
    assert_eq!((&answer["payload"], &answer["extensions"]), (&json!({"total": 5}), &json!(["urn:x"])));
    let carried = json!({"text": "Two left", "shadowedMetadata": [{"by": "till"}]});
    assert_eq!(answer["metadata"], json!({"by": "shop", "unit": "USD", "a2a-gateway/fields": carried}));
}
