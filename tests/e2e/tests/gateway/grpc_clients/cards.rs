use e2e::Version::V1;
use e2e::messages::{Card, Event, Name};
use e2e::{Client, MockAgent, Policy, Value, json};

use super::*;
use crate::{shop, shop_with};

fn grpc_interfaces(card: &Value) -> Vec<&Value> {
    card["supportedInterfaces"]
        .as_array()
        .unwrap()
        .iter()
        .skip_while(|it| it["protocolBinding"] != "GRPC")
        .collect()
}

async fn tenant(client: &Client, base: &str) -> String {
    e2e::text(&grpc_interfaces(&client.card(base).await)[0]["tenant"])
}

#[tokio::test]
async fn a_card_lists_grpc_last_and_0_3_only_where_no_tenant_is_needed() {
    let (shop, bank) = (MockAgent::named("shop").skills(&["quote"]).start(), MockAgent::start("bank"));
    let public = |policy: Policy| policy.set("public_url", "https://gateway.example");
    let (alone, both) =
        (public(Policy::of([&shop])).start().await, public(Policy::of([&shop, &bank])).start().await);
    let old = json!({"url": "gateway.example:443", "protocolBinding": "GRPC", "protocolVersion": "0.3"});
    let new = e2e::with(old.clone(), "protocolVersion", "1.0");

    for (gateway, base, tenant, has_old) in [
        (&both, "", None, true),
        (&both, "/a2a/shop", Some("agent~shop"), false),
        (&alone, "/a2a/shop", Some("agent~shop"), true),
        (&alone, "/skills/quote", Some("skill~quote"), false),
    ] {
        let card = gateway.client().card(base).await;
        let new = tenant.map_or(new.clone(), |tenant| e2e::with(new.clone(), "tenant", tenant));
        assert_eq!(grpc_interfaces(&card), [&new, &old][..1 + usize::from(has_old)], "{base}");
        let last = card["additionalInterfaces"].as_array().unwrap().last().unwrap();
        assert_eq!(*last == json!({"url": "gateway.example:443", "transport": "GRPC"}), has_old, "{base}");
    }
}

#[tokio::test]
async fn a_cards_tenant_leads_back_on_every_binding_and_never_reaches_the_agent() {
    let (shop, bank) = (
        MockAgent::named("shop").skills(&["a/b"]).start(),
        MockAgent::named("bank").skills(&["pay"]).start(),
    );
    let gateway = Policy::of([&shop, &bank]).set("default_agent", "bank").start().await;
    let alice = gateway.caller("alice");

    for (base, skill) in [("/a2a/shop", None), ("/skills/a%2Fb", Some("a/b"))] {
        let (tenant, before) = (tenant(&alice, base).await, shop.calls().len());
        let id = |binding: &str| format!("{binding} {base}");
        let request = SendRequest { tenant: tenant.clone(), ..send(&id("grpc")) };
        alice.grpc().call(SEND, &request).await.only::<Event>().await;
        alice.call(base, &V1.send(&id("grpc"))).await.result();
        alice.call("/", &V1.send(&id("rpc")).set("params.tenant", &*tenant)).await.result();
        alice.post("/", format!("[{}]", V1.send(&id("batch")).set("params.tenant", &*tenant))).await.ok();
        alice
            .post(&format!("/{tenant}/message:send"), V1.send(&id("rest")).body["params"].to_string())
            .await
            .ok();

        shop.assert_calls(before + 4);
        for call in &shop.calls()[before..] {
            assert_eq!((call.json()["params"].get("tenant"), call.header("x-a2a-skill")), (None, skill));
        }
    }
    bank.assert_calls(0);
    let nobody = SendRequest { tenant: "agent~nobody".into(), ..send("m1") };
    alice.grpc().call(SEND, &nobody).await.refused(NOT_FOUND, "unknown_agent").await;
    alice
        .call("/a2a/bank", &V1.send("m1").set("params.tenant", "agent~shop"))
        .await
        .refused(400, "conflicting_names");
}

#[tokio::test]
async fn the_extended_card_comes_as_protobuf() {
    let (_agent, gateway, alice) = shop().await;
    let request = Name { name: "agent~shop".into() };
    let card: Card = alice.grpc().call(&v1("GetExtendedAgentCard"), &request).await.only().await;
    let grpc = card.interfaces.iter().find(|interface| interface.binding == "GRPC").unwrap();
    assert_eq!(
        (format!("http://{}", grpc.url).as_str(), grpc.tenant.as_str()),
        (gateway.url(), "agent~shop")
    );
    assert_eq!(alice.grpc().call(&v03("GetAgentCard"), &()).await.only::<Name>().await.name, card.name);
}

#[tokio::test]
async fn bindings_choose_what_cards_list_and_not_what_is_served() {
    let (_agent, _gateway, alice) = shop_with(|policy| policy.set("cards.bindings", json!(["rest"]))).await;
    let card = alice.card("").await;
    assert_eq!(card["preferredTransport"], "HTTP+JSON");
    assert!(!card.to_string().contains("GRPC") && !card.to_string().contains("JSONRPC"), "{card}");
    alice.grpc().call(SEND, &send("m1")).await.only::<Event>().await;
}

#[tokio::test]
async fn bindings_must_keep_one_that_every_card_can_list() {
    let policy = Policy::of([&MockAgent::start("shop")]).set("cards.bindings", json!(["grpc"]));
    let outcome = e2e::Gateway::command(&["check", "-c", &policy.write()]).await;
    assert!(outcome.stderr.contains("`bindings` needs `jsonrpc` or `rest`"), "{}", outcome.stderr);
}
