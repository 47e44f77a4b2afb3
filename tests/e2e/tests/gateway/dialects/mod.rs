//! Every dialect but plain JSON-RPC to an agent of the same version, and translation between them.

mod batches;
mod cloudevents;
mod envelope_bridge;
mod event_bus;
mod protections;
mod rest;
mod skill_search;
mod translation;
mod version_0_1;

use e2e::{Call, MockAgent, Policy, Reply, Value, Version, json};

/// The agent `shop`, whose card offers only REST. It says what the test scripts.
fn rest_agent(version: Version) -> MockAgent {
    let agent = MockAgent::named("shop").version(version).start();
    agent.edit_card(version.pick("supportedInterfaces.0.protocolBinding", "preferredTransport"), "HTTP+JSON");
    agent
}

/// A REST send, as its path below a base and its body.
fn rest_send(version: Version, message_id: &str) -> (&'static str, Call) {
    let parts = version.pick("parts", "content");
    let body = json!({"message": {"messageId": message_id, "role": "ROLE_USER", parts: [{"text": "hello"}]}});
    (version.pick("/message:send", "/v1/message:send"), Call { version, body })
}

/// The agent `shop`, whose card is one of A2A 0.1. It says what the test scripts.
fn early_agent() -> MockAgent {
    let agent = MockAgent::named("shop").version(Version::V0_3).card_path("/.well-known/agent.json").start();
    agent.edit_card("protocolVersion", "0.1.0");
    agent
}

fn early_send(task: &str) -> Call {
    let message = json!({"role": "user", "parts": [{"type": "text", "text": "yes"}]});
    Version::V0_3.call("tasks/send", json!({"id": task, "message": message}))
}

/// Makes `agent` one with no card that takes tool calls and bus messages.
fn on_bus(policy: Policy, agent: &str, skills: &[&str]) -> Policy {
    policy.set(&format!("agents.{agent}.protocol"), "jsonrpc").set(&format!("agents.{agent}.skills"), skills)
}

fn tool_call(name: &str) -> Call {
    Version::V0_3.call("tools/call", json!({"name": name, "arguments": {"qty": 2}}))
}

fn bus_message(id: &str) -> Call {
    let body = json!({
        "protocol": "A2A", "messageType": "PROPOSE", "messageId": id,
        "sourceAgent": {"agentId": "planner"}, "payload": {"skill": "quote"},
    });
    Call { version: Version::V0_3, body }
}

/// A structured CloudEvent around a call.
fn cloud_event(id: &str, call: &Call) -> Call {
    let body =
        json!({"specversion": "1.0", "type": "request", "source": "/planner", "id": id, "data": call.body});
    Call { body, ..*call }
}

const CLOUD_EVENT: &str = "application/cloudevents+json";

fn rpc_result(result: Value) -> Reply {
    Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "result": result}))
}

fn event_stream(events: &[Value]) -> Reply {
    let text: String = events.iter().map(|event| format!("data: {event}\n\n")).collect();
    Reply::bytes(text).header("content-type", "text/event-stream")
}

/// A task in the JSON that 1.0 and 0.3 REST share.
fn task(state: &str) -> Value {
    json!({"id": "t1", "contextId": "c1", "status": {"state": format!("TASK_STATE_{state}")}})
}

const UNSUPPORTED: i64 = -32004;
