//! MCP-style and custom methods, and bus messages.

use e2e::Version::V0_3;
use e2e::{Client, Gateway, MockAgent, Policy, Reply, json};

use super::{UNSUPPORTED, bus_message, event_stream, on_bus, rpc_result, tool_call};
use crate::shop;

const METHOD_NOT_FOUND: i64 = -32601;

async fn bus() -> (MockAgent, MockAgent, Gateway, Client) {
    let (shop, depot) = (MockAgent::start("shop"), MockAgent::start("depot"));
    let policy = on_bus(on_bus(Policy::of([&shop, &depot]), "shop", &["quote"]), "depot", &["ship"]);
    let gateway = policy.add("agents.depot.methods", "stock/*").start().await;
    let alice = gateway.caller("alice");
    (shop, depot, gateway, alice)
}

#[tokio::test]
async fn a_tool_call_is_routed_by_its_name_or_by_the_agents_id() {
    let (shop, depot, _gateway, alice) = bus().await;
    for call in [tool_call("ship"), tool_call("quote").set("params._agentId", "depot")] {
        depot.reply_next(rpc_result(json!({"content": []})));
        assert_eq!(alice.call("/", &call).await.result(), json!({"content": []}));
        assert_eq!(depot.last_call().body, call.to_string());
    }
    alice.call("/", &tool_call("juggle")).await.refused(404, "unknown_skill");
    alice.call("/", &tool_call("ship").set("params._agentId", "nobody")).await.refused(404, "unknown_agent");
    shop.assert_calls(0);
}

#[tokio::test]
async fn a_tool_may_answer_with_a_stream() {
    let (shop, _depot, _gateway, alice) = bus().await;
    let events = [
        json!({"jsonrpc": "2.0", "method": "notifications/progress", "params": {"progress": 1}}),
        json!({"jsonrpc": "2.0", "id": 1, "result": {"content": []}}),
    ];
    (0..2).for_each(|_| shop.reply_next(event_stream(&events)));

    assert_eq!(alice.stream("/", &tool_call("quote")).await.rest().await, events);
    assert_eq!(alice.post("/", format!("[{}]", tool_call("quote"))).await.ok().json(), json!([events[1]]));
}

#[tokio::test]
async fn a_custom_method_passes_only_where_the_policy_lists_it() {
    let (shop, depot, _gateway, alice) = bus().await;
    let count = V0_3.call("stock/count", json!([1, 2]));
    depot.reply_next(rpc_result(json!(3)));

    assert_eq!(alice.call("/a2a/depot", &count).await.result(), 3);
    alice.call("/a2a/shop", &count).await.rpc_error(METHOD_NOT_FOUND).naming("methods");
    alice.call("/a2a/depot", &V0_3.call("admin/reset", json!({}))).await.rpc_error(METHOD_NOT_FOUND);
    alice.call("/a2a/shop", &V0_3.send("m1")).await.rpc_error(UNSUPPORTED);
    shop.assert_calls(0);
    depot.assert_calls(1);
}

#[tokio::test]
async fn an_a2a_agent_gets_no_tool_call_or_bus_message_unless_the_policy_says_so() {
    let (agent, _gateway, alice) = shop().await;
    alice.call("/", &tool_call("quote")).await.rpc_error(METHOD_NOT_FOUND);
    alice.call("/", &bus_message("m1")).await.refused(404, "method_not_found");
    agent.assert_calls(0);
}

#[tokio::test]
async fn a_bus_message_goes_to_its_target_or_its_skill_with_the_real_caller() {
    let (shop, depot, _gateway, alice) = bus().await;
    let accepted = json!({"protocol": "A2A", "messageType": "ACCEPT", "id": "theirs"});

    for (agent, message) in
        [(&shop, bus_message("m1")), (&depot, bus_message("m2").set("targetAgent.agentId", "depot"))]
    {
        agent.reply_next(Reply::json(&accepted));
        for _ in 0..2 {
            assert_eq!(alice.call("/", &message).await.ok().json(), accepted);
        }
        agent.assert_calls(1);
        assert_eq!(agent.last_call().body, message.to_string());
        assert_eq!(agent.last_call().header("x-a2a-caller"), Some("alice"));
    }
    alice.call("/", &bus_message("m3").set("protocol", "FIPA")).await.refused(400, "invalid_params");
}
