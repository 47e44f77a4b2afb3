//! Agents and clients that bend the protocol, as frameworks and web servers do.

mod http;
mod probing;
mod shapes;
mod streams;

use e2e::{Client, Gateway, MockServer, Policy, Received, Reply, Value, json};

/// The agent `shop` with this card at the well-known path. `answer` gets every other request.
fn agent(card: Value, answer: impl Fn(&Received) -> Reply + Send + Sync + 'static) -> MockServer {
    MockServer::start(move |request| match request.path.starts_with("/.well-known/agent-card.json") {
        true => Reply::json(&card),
        false => answer(request),
    })
}

async fn front(agent: &MockServer, adjust: impl FnOnce(Policy) -> Policy) -> (Gateway, Client) {
    let gateway = adjust(Policy::default().endpoint("shop", &agent.url())).start().await;
    let alice = gateway.caller("alice");
    (gateway, alice)
}

fn card_1_0(url: &str) -> Value {
    let interface = json!({"url": url, "protocolBinding": "JSONRPC", "protocolVersion": "1.0"});
    json!({"name": "shop", "supportedInterfaces": [interface], "capabilities": {"streaming": true}})
}

fn card_0_3(url: &str) -> Value {
    json!({"name": "shop", "url": url, "protocolVersion": "0.3.0", "capabilities": {"streaming": true}})
}

fn result(result: Value) -> Reply {
    Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "result": result}))
}

fn error(code: i64, message: &str) -> Reply {
    Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "error": {"code": code, "message": message}}))
}

fn events(results: &[Value]) -> Reply {
    let event = |result| format!("data: {}\n\n", json!({"jsonrpc": "2.0", "id": 1, "result": result}));
    Reply::bytes(results.iter().map(event).collect::<String>()).header("content-type", "text/event-stream")
}

fn done() -> Value {
    json!({"id": "t1", "contextId": "c1", "status": {"state": "TASK_STATE_COMPLETED"}})
}

/// What an agent that speaks only 1.0 says at its own path.
fn speak_1_0(request: &Received) -> Reply {
    match request.json()["method"].as_str() {
        Some("SendMessage") => result(json!({"task": done()})),
        Some("GetTask") => error(-32001, "No such thing"),
        _ => error(-32601, "Method not found"),
    }
}

/// The path and the method of each request that is neither for a card nor a probe.
fn calls(agent: &MockServer) -> Vec<String> {
    let calls = agent.received().into_iter().filter(|it| !it.is_probe() && it.json()["method"].is_string());
    calls.map(|it| format!("{} {}", it.path, e2e::text(&it.json()["method"]))).collect()
}
