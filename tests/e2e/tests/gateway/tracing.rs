//! Trace context, and spans over OTLP.

use e2e::Version::V1;
use e2e::{Client, Collector, Gateway, MockAgent, Reply, json, text};

use crate::{TRACE_ID, TRACEPARENT, shop, shop_with};

async fn shop_exporting_to(collector: &Collector, ratio: f64) -> (MockAgent, Gateway, Client) {
    let telemetry = json!({"otlp_endpoint": collector.server.url(), "sample_ratio": ratio});
    shop_with(|policy| policy.set("telemetry", telemetry)).await
}

/// The trace id and parent id that the agent was last given.
fn context_at(agent: &MockAgent) -> (String, String) {
    let header = agent.last_call().header("traceparent").unwrap().to_owned();
    let parts: Vec<_> = header.split('-').collect();
    assert_eq!(parts.iter().map(|part| part.len()).collect::<Vec<_>>(), [2, 32, 16, 2], "{header}");
    assert!(parts[1..3].iter().all(|id| u128::from_str_radix(id, 16).is_ok_and(|id| id != 0)), "{header}");
    (parts[1].to_owned(), parts[2].to_owned())
}

#[tokio::test]
async fn with_no_exporter_the_trace_context_reaches_the_agent_unchanged() {
    let (agent, _gateway, alice) = shop().await;
    let headers = [("traceparent", TRACEPARENT), ("tracestate", "vendor=1"), ("baggage", "order=7")];
    alice.headers(headers).call("/", &V1.send("m1")).await.result();

    for (name, value) in headers {
        assert_eq!(agent.last_call().header(name), Some(value));
    }
}

#[tokio::test]
async fn a_missing_or_malformed_traceparent_starts_a_trace_of_its_own() {
    let (agent, _gateway, alice) = shop().await;
    let malformed = ["junk", &TRACEPARENT.replace(TRACE_ID, &"0".repeat(32)), &TRACEPARENT[..50]];
    let clients = malformed.map(|value| alice.header("traceparent", value));
    let mut seen = vec![TRACE_ID.to_owned()];

    for client in clients.iter().chain([&alice]) {
        client.call("/", &V1.send(&seen.len().to_string())).await.result();
        let (trace, _) = context_at(&agent);
        assert!(!seen.contains(&trace));
        seen.push(trace);
    }
}

#[tokio::test]
async fn the_exported_span_lies_between_the_caller_and_the_agent_and_describes_the_call() {
    let collector = Collector::start();
    let (agent, _gateway, alice) = shop_exporting_to(&collector, 1.0).await;
    let task = alice.header("traceparent", TRACEPARENT).call("/", &V1.send("m1")).await.task();

    let span = collector.span(TRACE_ID).await;
    assert_eq!(span.parent, "00f067aa0ba902b7");
    assert_eq!(context_at(&agent), (span.trace_id, span.id));
    for (key, value) in [
        ("a2a.method.name", "SendMessage"),
        ("a2a.protocol.version", "1.0"),
        ("a2a.message.id", "m1"),
        ("a2a.task.id", &text(&task["id"])),
        ("a2a.task.state", "completed"),
        ("gen_ai.conversation.id", &text(&task["contextId"])),
        ("gen_ai.agent.name", "shop"),
    ] {
        assert_eq!(span.attributes.get(key).map(String::as_str), Some(value), "{key}");
    }
    assert_eq!(span.attributes.get("error.type"), None);
}

#[tokio::test]
async fn a_span_has_an_error_type_also_when_the_error_came_with_http_200() {
    let collector = Collector::start();
    let (agent, _gateway, alice) = shop_exporting_to(&collector, 1.0).await;
    agent.reply_next(Reply::json(
        &json!({"jsonrpc": "2.0", "id": 1, "error": {"code": -32603, "message": "No"}}),
    ));
    alice.call("/", &V1.send("m1")).await.rpc_error(-32603);

    assert!(collector.span(&context_at(&agent).0).await.attributes.contains_key("error.type"));
}

#[tokio::test]
async fn a_refusal_has_a_span_with_its_reason() {
    let collector = Collector::start();
    let (_agent, _gateway, alice) = shop_exporting_to(&collector, 1.0).await;
    alice.header("traceparent", TRACEPARENT).call("/skills/juggle", &V1.send("m1")).await;
    assert_eq!(collector.span(TRACE_ID).await.attributes["error.type"], "unknown_skill");
}

#[tokio::test]
async fn an_unsampled_call_exports_nothing_and_leaves_no_hole_in_its_trace() {
    let collector = Collector::start();
    let (agent, _gateway, alice) = shop_exporting_to(&collector, 0.0).await;
    let unsampled = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-00";

    alice.header("traceparent", unsampled).call("/", &V1.send("m1")).await.result();
    assert_eq!(agent.last_call().header("traceparent"), Some(unsampled));
    alice.call("/", &V1.send("m2")).await.result();
    alice.header("traceparent", TRACEPARENT).call("/", &V1.send("m3")).await.result();
    collector.span(TRACE_ID).await;
    assert_eq!(collector.spans().len(), 1);
}

#[tokio::test]
async fn a_dead_collector_fails_no_call() {
    let collector = Collector::start();
    collector.server.stop().await;
    let (agent, _gateway, alice) = shop_exporting_to(&collector, 1.0).await;
    for message in 0..20 {
        alice.call("/", &V1.send(&message.to_string())).await.result();
    }
    agent.assert_calls(20);
}
