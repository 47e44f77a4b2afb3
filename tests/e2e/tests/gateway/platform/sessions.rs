//! Sessions that a host or an MCP server keeps under a header.

use e2e::Version::{V0_3, V1};
use e2e::{Call, Client, Gateway, MockAgent, MockServer, Policy, Redis, Reply, Signal, State, json, text};

const HEADER: &str = "x-runtime-session";

async fn session_of(agent: &MockAgent, client: &Client, call: Call) -> String {
    client.header(HEADER, "chosen-by-the-client").call("/", &call).await.result();
    agent.last_call().header(HEADER).unwrap().into()
}

#[tokio::test]
async fn a_conversation_keeps_its_session_after_a_restart_and_shares_it_with_none() {
    let redis = Redis::start().await;
    for store in [json!({"kind": "disk", "path": "state"}), redis.store()] {
        let agent = MockAgent::start("shop");
        let policy = Policy::of([&agent]).set("store", store).set("agents.shop.session_header", HEADER);
        let gateway = policy.start().await;
        agent.leave_next(State::InputRequired);
        let task = gateway.caller("alice").call("/", &V1.send("m1")).await.task();
        let (id, context) = (text(&task["id"]), text(&task["contextId"]));
        let first = agent.last_call().header(HEADER).unwrap().to_owned();
        assert!((33..=256).contains(&first.len()));
        gateway.stop(Signal::TERM).await;

        let gateway = policy.start().await;
        let alice = gateway.caller("alice");
        let list = V1.call("ListTasks", json!({}));
        for call in [V1.get(&id), list, V0_3.send("m2").task(&id), V1.send("m3").context(&context)] {
            assert_eq!(session_of(&agent, &alice, call).await, first);
        }
        let chosen = session_of(&agent, &alice, V1.send("m4").context("mine")).await;
        assert_eq!(session_of(&agent, &alice, V1.send("m5").context("mine")).await, chosen);
        let others = session_of(&agent, &gateway.caller("bob"), V1.send("m1")).await;
        assert!(first != chosen && first != others && chosen != others);
    }
}

#[tokio::test]
async fn an_idempotent_agent_gets_a_retry_in_the_first_session() {
    let (agent, gateway, alice) = crate::shop_with(|policy| {
        policy
            .set("agents.shop.tasks.private", false)
            .set("agents.shop.session_header", HEADER)
            .set("agents.shop.idempotent", true)
    })
    .await;
    agent.reply_next(Reply::hang_up());
    alice.call("/", &V1.send("m1")).await.refused(502, "agent_failed");
    let first = agent.last_call().header(HEADER).unwrap().to_owned();
    assert_eq!(session_of(&agent, &alice, V1.send("m1")).await, first);
    assert_ne!(session_of(&agent, &gateway.caller("bob"), V1.send("m1")).await, first);
}

async fn mcp_servers() -> ([MockServer; 2], Gateway) {
    let servers = ["one", "two"].map(|name| {
        MockServer::start(move |request| match request.header("mcp-session-id") {
            Some(id) if id != name => Reply::status(404),
            _ => {
                Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "result": {}})).header("mcp-session-id", name)
            }
        })
    });
    let policy =
        servers.iter().fold(Policy::default(), |policy, server| policy.endpoint("tools", &server.url()));
    let policy = policy
        .set("agents.tools.protocol", "jsonrpc")
        .set("agents.tools.methods", ["*"])
        .set("agents.tools.session_header", HEADER);
    (servers, policy.start().await)
}

#[tokio::test]
async fn an_mcp_session_stays_on_its_replica_and_with_its_caller() {
    let (servers, gateway) = mcp_servers().await;
    let (alice, list) = (gateway.caller("alice"), V1.call("tools/list", json!({})));
    let opened = alice.call("/", &V1.call("initialize", json!({}))).await;
    let session = opened.header("mcp-session-id").unwrap();
    for _ in 0..20 {
        alice.header("mcp-session-id", session).call("/", &list).await.result();
    }
    for (caller, id) in [("bob", session), ("alice", "made-up")] {
        gateway
            .caller(caller)
            .header("mcp-session-id", id)
            .call("/", &list)
            .await
            .refused(404, "unknown_session");
    }
    let received = Vec::from_iter(servers.iter().flat_map(MockServer::received));
    assert_eq!(received.len(), 21);
    assert!(
        received
            .iter()
            .all(|it| it.header(HEADER).is_some() && it.header(HEADER) == received[0].header(HEADER))
    );
}
