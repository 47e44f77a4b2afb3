//! Agents that offer only gRPC.

mod answers;
mod evidence;
mod settings;

use e2e::Version::{self, V0_3, V1};
use e2e::{Authority, Client, Gateway, GrpcAgent, Policy, Received, Step, json};

async fn shop(version: Version, adjust: impl FnOnce(Policy) -> Policy) -> (GrpcAgent, Gateway, Client) {
    let agent = GrpcAgent::start(version).await;
    let gateway = adjust(agent.policy().set("agents.shop.health.failures", 100)).start().await;
    let alice = gateway.caller("alice");
    (agent, gateway, alice)
}

fn holds(request: &Received, bytes: &[u8]) -> bool {
    request.body.windows(bytes.len()).any(|window| window == bytes)
}

#[tokio::test]
async fn json_rpc_clients_of_both_versions_send_stream_and_get() {
    for agents in Version::ALL {
        let (agent, _gateway, alice) = shop(agents, |policy| policy).await;
        for clients in Version::ALL {
            let sent =
                alice.call("/skills/quote", &clients.send(&format!("send-{clients:?}")).id("mine")).await;
            assert_eq!(sent.json()["id"], "mine");
            assert_eq!(sent.task()["artifacts"][0]["parts"][0]["text"], "done", "{sent:?}");
            assert!(holds(&agent.server.last(), b"\x0a\x05hello"));
            assert_eq!(alice.call("/", &clients.get(&sent.task_id())).await.task_id(), sent.task_id());

            let mut events = alice.stream("/", &clients.stream(&format!("stream-{clients:?}"))).await;
            assert_eq!(events.gists().await, ["working", "done", "completed"]);
        }
    }
}

#[tokio::test]
async fn a_message_runs_once_whichever_dialect_retries_it_and_its_task_has_an_owner() {
    for version in Version::ALL {
        let (agent, gateway, alice) = shop(version, |policy| policy).await;
        let alice = alice.header("content-type", "application/json");
        let message = |parts: &str| json!({"message": {"messageId": "m1", "role": "ROLE_USER", parts: [{"text": "hello"}]}});
        let first = alice.post("/a2a/shop/v1/message:send", message("content").to_string()).await;
        let task = first.ok().json()["task"]["id"].as_str().unwrap().to_owned();

        let rest = alice.post("/a2a/shop/message:send", message("parts").to_string()).await;
        assert!(rest.is_replay() && rest.json()["task"]["id"] == task, "{rest:?}");
        for clients in Version::ALL {
            assert_eq!(alice.call("/", &clients.send("m1")).await.task_id(), task);
        }
        gateway.caller("bob").call("/", &V1.get(&task)).await.rpc_error(-32001);
        agent.server.assert_calls(1);
        assert_eq!(alice.get(&format!("/a2a/shop/v1/tasks/{task}")).await.ok().json()["id"], task);
    }
}

#[tokio::test]
async fn the_request_has_grpcs_headers_the_callers_metadata_and_the_cards_tenant() {
    let agent = GrpcAgent::start(V1).await;
    agent.edit_card("supportedInterfaces.0.tenant", "acme");
    let gateway = agent.policy().set("agents.shop.credential.value", "Bearer for-the-agent").start().await;
    let alice = gateway.caller("alice").headers([("x-mine", "1"), ("grpc-timeout", "1n"), ("x-odd!", "1")]);
    let alice = alice.headers([("x-good-bin", "aGk"), ("x-bad-bin", "no base64")]);
    alice.call("/", &V1.send("m1")).await.result();

    let request = agent.server.last();
    assert_eq!(request.path, format!("http://{}/lf.a2a.v1.A2AService/SendMessage", agent.server.address));
    assert!(holds(&request, b"\x0a\x04acme"));
    for (name, value) in [
        ("content-type", Some("application/grpc")),
        ("te", Some("trailers")),
        ("a2a-version", Some("1.0")),
        ("authorization", Some("Bearer for-the-agent")),
        ("x-a2a-caller", Some("alice")),
        ("x-mine", Some("1")),
        ("x-api-key", None),
        ("content-length", None),
        ("grpc-timeout", Some("600000m")),
        ("x-odd!", None),
        ("x-good-bin", Some("aGk")),
        ("x-bad-bin", None),
    ] {
        assert_eq!(request.header(name), value, "{name}");
    }
}

#[tokio::test]
async fn grpcs_verifies_the_agent() {
    let authority = Authority::default();
    let agent = GrpcAgent::start_with(V0_3, Some(authority.server().serving(None))).await;
    let trusting =
        |authority: &Authority| agent.policy().file("agents.shop.tls.ca", "ca.pem", authority.pem());

    let gateway = trusting(&Authority::default()).start().await;
    gateway
        .caller("alice")
        .call("/", &V1.send("m1"))
        .await
        .refused(503, "agent_unavailable")
        .naming("certificate");
    trusting(&authority).start().await.caller("alice").call("/", &V1.send("m1")).await.result();
    agent.server.assert_calls(1);
}

#[tokio::test]
async fn a_subscription_opens_before_the_agent_has_sent_its_headers() {
    let (agent, _gateway, alice) = shop(V1, |policy| policy).await;
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    let (gate, wait) = Step::gate();
    let done = GrpcAgent::message(&GrpcAgent::completed(&task, "done"));
    agent.server.script_next([wait, GrpcAgent::head(), done, GrpcAgent::trailers(0)]);

    let mut events = alice.stream("/", &V1.subscribe(&task)).await;
    gate.open();
    assert_eq!(events.gists().await, ["completed"]);
}
