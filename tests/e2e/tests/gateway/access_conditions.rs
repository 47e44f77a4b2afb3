//! Access rules by operation, scope, network and CEL.

use e2e::Version::{V0_3, V1};
use e2e::{Algorithm, Authority, Gateway, HmacKey, JwtIssuer, JwtKey, Policy, Value, json, with};

use crate::shop_with;

fn allowing(condition: &str, value: impl Into<Value>) -> impl FnOnce(Policy) -> Policy {
    let rule = with(json!({"name": "the-rule", "effect": "allow"}), condition, value);
    |policy| policy.add("access", rule)
}

#[tokio::test]
async fn a_denied_operation_is_denied_in_every_dialect() {
    let deny = json!({"name": "no-cancel", "effect": "deny", "operations": ["CancelTask"]});
    let (agent, gateway, alice) =
        shop_with(|policy| allowing("callers", "*")(policy).add("access", deny)).await;
    let task = alice.call("/", &V1.send("m1")).await.task_id();

    for call in [V1.cancel(&task), V0_3.cancel(&task), V1.cancel(&task).set("id", "other")] {
        alice.call("/", &call).await.refused(403, "access_denied").naming("no-cancel");
    }
    for base in ["", "/v1"] {
        alice.post(&format!("{base}/tasks/{task}:cancel"), "{}").await.refused(403, "access_denied");
    }
    alice.post("/tasks/cancel", json!({"id": task}).to_string()).await.refused(403, "access_denied");
    let batch = alice.post("/", format!("[{}]", V1.cancel(&task))).await.json();
    assert_eq!(batch[0]["error"]["code"], -31403);
    assert_eq!(gateway.logged("status", 403).await["rule"], "no-cancel");
    assert_eq!(gateway.logged("status", 200).await["rule"], "the-rule");
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_rule_asks_for_a_scope_or_a_claim() {
    let key = JwtKey::generate("k", Algorithm::ES256);
    let issuer = JwtIssuer::start(&[&key]);
    for (rule, claim, good, bad) in [
        (allowing("scopes", json!(["buy"])), "scope", "read buy", "read buyer"),
        (allowing("when", json!("claims.tier == 'gold' && caller == 'idp:u'")), "tier", "gold", "tin"),
    ] {
        let (agent, gateway, alice) = shop_with(|policy| rule(policy).add("auth.jwt", issuer.entry())).await;
        let bearing = |value| gateway.client().bearer(&key.sign(&with(JwtIssuer::claims("u"), claim, value)));
        bearing(good).call("/", &V1.send("m1")).await.result();
        for client in [bearing(bad), alice] {
            client.call("/", &V1.send("m2")).await.refused(403, "access_denied");
        }
        agent.assert_calls(1);
    }
}

#[tokio::test]
async fn a_rule_reads_the_certificate() {
    let authority = Authority::default();
    let rule = allowing("when", "certificate.sans.exists(san, san.startsWith('spiffe://shop/'))");
    let (_agent, gateway, _) = shop_with(|policy| rule(policy).mtls(&authority)).await;
    for (san, status) in [("spiffe://shop/a", 200), ("spiffe://other/a", 403)] {
        assert_eq!(gateway.certified(&authority.client(san)).call("/", &V1.send("m1")).await.status, status);
    }
}

#[tokio::test]
async fn a_forwarded_address_is_believed_only_as_far_as_trusted_proxies_vouch() {
    let office = || allowing("networks", json!(["192.0.2.0/24"]));
    let (_agent, _gateway, alice) = shop_with(office()).await;
    alice
        .header("x-forwarded-for", "192.0.2.7")
        .call("/", &V1.send("m1"))
        .await
        .refused(403, "access_denied");

    let proxies = json!(["127.0.0.1", "203.0.113.0/24"]);
    let (agent, gateway, alice) = shop_with(|policy| office()(policy).set("trusted_proxies", proxies)).await;
    for (hops, status) in [
        ("198.51.100.1, 192.0.2.7, 203.0.113.9", 200),
        ("192.0.2.7, 198.51.100.1", 403),
        ("192.0.2.7, unknown", 403),
    ] {
        assert_eq!(
            alice.header("x-forwarded-for", hops).call("/", &V1.send("m1")).await.status,
            status,
            "{hops}"
        );
    }
    assert_eq!(agent.last_call().header("x-forwarded-for"), Some("192.0.2.7"));
    assert_eq!(gateway.logged("status", 200).await["client"], "192.0.2.7");
}

#[tokio::test]
async fn a_rule_on_the_payload_holds_however_the_payload_is_written() {
    let key = HmacKey::of("shopper");
    let (agent, gateway, alice) =
        shop_with(|policy| allowing("when", "payload.qty <= 10")(policy).hmac(&key)).await;
    let send = |id, data| V1.send(id).data(data);
    let task = alice.call("/", &send("m1", json!({"qty": 10.0}))).await.task_id();
    alice.call("/", &V1.get(&task)).await.result();
    alice.call("/", &send("m2", json!({"skill_id": "quote", "parameters": {"qty": 1}}))).await.result();
    gateway.client().deliver(&key.envelope("m3", "quote")).await.ok();

    let beside = json!({"skill_id": "quote", "qty": 1, "parameters": {"qty": 11}});
    for data in [
        json!({"qty": 11}),
        json!({"qty": "1"}),
        json!({}),
        json!({"qty": 1, "QTY": 11}),
        json!({"skill_id": "quote", "parameters": {"qty": 11}}),
        json!({"$serde_json::private::RawValue": "{\"qty\": 1}"}),
        beside.clone(),
    ] {
        alice.call("/", &send("m4", data.clone())).await.refused(403, "access_denied");
        alice.call("/", &send("m4", data.clone()).task(&task)).await.refused(403, "access_denied");
        let old = json!({"message": {"messageId": "m4", "content": [{"data": {"data": data}}]}});
        alice.post("/v1/message:send", old.to_string()).await.refused(403, "access_denied");
    }
    let two_parts =
        V1.send("m4").set("params.message.parts", json!([{"data": {"qty": 1}}, {"data": {"qty": 11}}]));
    for call in [two_parts, V1.send("m4")] {
        alice.call("/", &call).await.refused(403, "access_denied");
    }
    let envelope = key.envelope("m4", "quote").set("payload", beside).signed(&key);
    gateway.client().deliver(&envelope).await.refused(403, "access_denied");
    agent.assert_calls(4);
}

#[tokio::test]
async fn an_expression_that_fails_denies_and_its_rule_is_logged() {
    let deny = json!({"name": "big", "effect": "deny", "when": "payload.qty > 10"});
    let (agent, gateway, alice) =
        shop_with(|policy| allowing("callers", "*")(policy).add("access", deny)).await;
    alice.call("/", &V1.send("m1")).await.refused(403, "access_denied").naming("cannot be evaluated");
    assert_eq!(gateway.logged("status", 403).await["rule"], "big");
    agent.assert_calls(0);
}

#[tokio::test]
async fn check_names_an_unknown_variable() {
    for (when, unknown) in [
        ("paylod.qty < 3", Some("`paylod`")),
        ("payload.items.all(item, itme.qty < 3)", Some("`itme`")),
        ("payload.items.all(item, item.qty < 3) && item.qty > 0", Some("`item`")),
        ("payload.items.all(item, type(item.qty) == int && has(item.sku))", None),
    ] {
        let policy = allowing("when", when)(Policy::default().endpoint("shop", "http://127.0.0.1:1"));
        let outcome = Gateway::command(&["check", "-c", &policy.write()]).await;
        assert_eq!(outcome.status.success(), unknown.is_none(), "{outcome:?}");
        assert!(outcome.stderr.contains(unknown.unwrap_or_default()), "{outcome:?}");
    }
}
