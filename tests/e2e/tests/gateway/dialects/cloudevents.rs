//! JSON-RPC calls that arrive as CloudEvents.

use e2e::Version::{V0_3, V1};
use e2e::{Client, MockAgent, Policy, json};

use super::{CLOUD_EVENT, UNSUPPORTED, cloud_event, on_bus, rpc_result, tool_call};
use crate::{TRACE_ID, TRACEPARENT, shop, shop_with};

const RESPONSE: &str = "org.apache.eventmesh.a2a.common.response";

fn binary(client: &Client, id: &str) -> Client {
    client.headers([
        ("ce-specversion", "1.0"),
        ("ce-type", "request"),
        ("ce-source", "/planner"),
        ("ce-id", id),
    ])
}

#[tokio::test]
async fn an_event_is_answered_in_its_own_mode_and_its_extensions_are_honoured() {
    let (shop, depot) = (MockAgent::start("shop"), MockAgent::start("depot"));
    let gateway = Policy::of([&shop, &depot]).start().await;
    let alice = gateway.caller("alice");

    let call = V1.send("m1").id("call-1");
    let event = cloud_event("e1", &call).set("targetagent", "depot").set("traceparent", TRACEPARENT);
    let answer = alice.header("content-type", CLOUD_EVENT).call("/", &event).await;
    assert_eq!(answer.ok().header("content-type"), Some(CLOUD_EVENT));
    let event = answer.json();
    assert_eq!(
        [&event["type"], &event["collaborationid"], &event["mcptype"]],
        [RESPONSE, "call-1", "response"]
    );
    assert_eq!(event["data"]["result"]["task"]["metadata"]["agent"], "depot");
    assert_eq!(depot.last_call().body, call.to_string());
    assert_eq!(depot.last_call().header("content-type"), Some("application/json"));

    let client = binary(&alice, "e2").headers([("ce-targetagent", "shop"), ("ce-traceparent", TRACEPARENT)]);
    let answer = client.call("/", &V0_3.send("m2").id(7)).await;
    let attributes = ["ce-type", "ce-collaborationid", "ce-mcptype"].map(|name| answer.header(name));
    assert_eq!(attributes, [RESPONSE, "7", "response"].map(Some));
    assert_eq!(answer.agent(), "shop");
    for agent in [shop, depot] {
        assert!(agent.last_call().header("traceparent").unwrap().contains(TRACE_ID));
    }
}

#[tokio::test]
async fn source_and_id_are_the_message_id_of_a_call_that_has_none() {
    let (agent, _gateway, alice) = shop_with(|policy| on_bus(policy, "shop", &["quote"])).await;
    let (call, structured) = (tool_call("quote"), alice.header("content-type", CLOUD_EVENT));
    (1..=3).for_each(|run| agent.reply_next(rpc_result(json!({"run": run}))));

    let event = || cloud_event("e1", &call);
    for (event, run) in [(event(), 1), (event(), 1), (event().id("e2"), 2), (event().set("source", "/b"), 3)]
    {
        assert_eq!(structured.call("/", &event).await.ok().json()["data"]["result"]["run"], run);
    }
    assert_eq!(binary(&alice, "e1").call("/", &call).await.result()["run"], 1);
    binary(&alice, "e1")
        .call("/", &call.set("params.arguments.qty", 3))
        .await
        .refused(422, "message_id_reused");
}

#[tokio::test]
async fn a_messages_own_id_counts_whatever_event_carries_it() {
    let (agent, _gateway, alice) = shop().await;
    binary(&alice, "e1").call("/", &V1.send("m1")).await.result();
    assert!(binary(&alice, "e2").call("/", &V1.send("m1")).await.is_replay());
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_bad_event_is_refused_with_its_cause_and_a_refused_call_with_an_event() {
    let (agent, _gateway, alice) = shop().await;
    let structured = alice.header("content-type", CLOUD_EVENT);
    let event = || cloud_event("e1", &V1.send("m1"));

    structured.call("/", &event().set("source", "")).await.rpc_error(-32600).naming("source");
    structured.call("/", &event().set("specversion", "0.3")).await.rpc_error(-32600).naming("specversion");
    let lost = structured.call("/", &event().set("targetagent", "nobody")).await;
    assert_eq!(lost.refused(404, "unknown_agent").json()["type"], RESPONSE);
    binary(&alice, "e2").call("/", &V0_3.stream("m2")).await.rpc_error(UNSUPPORTED);
    binary(&alice, "e3").post("/", format!("[{}]", V1.send("m3"))).await.rpc_error(UNSUPPORTED);
    agent.assert_calls(0);
}
