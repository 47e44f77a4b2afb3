//! Which gRPC answers prove that a message did not run.

use e2e::Version::{self, V1};
use e2e::{Envoy, GrpcAgent, Nginx, Port, Step, json};
use h2::Reason;

use super::shop;

fn envoy_before(address: std::net::SocketAddr) -> Envoy {
    Envoy::before(&format!("http://{address}")).cluster("http2_protocol_options", json!({}))
}

#[tokio::test]
async fn a_refusal_before_any_work_frees_the_id() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = shop(version, |policy| policy).await;
        let refusals = [
            (GrpcAgent::error(16, "Who?", None), 401),
            (GrpcAgent::error(7, "No", None), 403),
            (GrpcAgent::error(12, "No such method", None), 200),
            (GrpcAgent::error(3, "No parts", Some("INVALID_PARAMS")), 200),
            (GrpcAgent::error(5, "TaskNotFoundError: Task not found", None), 200),
            (Step::OnlyHead(429, vec![]), 429),
        ];
        for (number, (refusal, status)) in refusals.into_iter().enumerate() {
            let call = V1.send(&number.to_string());
            agent.server.script_next([refusal]);
            assert_eq!(alice.call("/", &call).await.status, status, "{version:?} {number}");
            assert!(alice.call("/", &call).await.task().is_object());
            agent.server.assert_calls(2 * number + 2);
        }
    }
}

#[tokio::test]
async fn a_stream_that_opens_with_a_refusal_frees_the_id() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = shop(version, |policy| policy).await;
        let scripts =
            [vec![GrpcAgent::error(7, "No", None)], vec![GrpcAgent::head(), GrpcAgent::trailers(7)]];
        for (number, steps) in scripts.into_iter().enumerate() {
            let call = V1.stream(&number.to_string());
            agent.server.script_next(steps);
            assert!(alice.call("/", &call).await.text().contains("error"));
            assert_eq!(alice.stream("/", &call).await.gists().await, ["working", "done", "completed"]);
        }
    }
}

#[tokio::test]
async fn the_agents_own_error_is_its_answer() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = shop(version, |policy| policy).await;
        agent.server.script_next([GrpcAgent::error(13, "Out%20of%20stock", Some("INTERNAL_ERROR"))]);
        alice.call("/", &V1.send("m1")).await.rpc_error(-32603).naming("out of stock");
        assert!(alice.call("/", &V1.send("m1")).await.rpc_error(-32603).is_replay());
        agent.server.assert_calls(1);
    }
}

#[tokio::test]
async fn another_services_reason_does_not_free_the_id() {
    let (agent, _gateway, alice) = shop(V1, |policy| policy).await;
    agent.server.script_next([GrpcAgent::error_in("bank.example", 3, "No IBAN", Some("INVALID_REQUEST"))]);
    alice.call("/", &V1.send("m1")).await.naming("no iban");
    assert!(alice.call("/", &V1.send("m1")).await.is_replay());
    agent.server.assert_calls(1);
}

#[tokio::test]
async fn a_status_on_a_stream_that_never_ends_times_out() {
    let (agent, _gateway, alice) = shop(V1, |policy| policy.set("agents.shop.timeout", "1s")).await;
    let (_gate, never) = Step::gate();
    let head = vec![("content-type", "application/grpc".into()), ("grpc-status", "14".into())];
    agent.server.script_next([Step::Head(200, head), never]);
    alice.call("/", &V1.stream("m1")).await.refused(504, "agent_timeout");
}

#[tokio::test]
async fn what_a_broken_call_also_ends_with_is_neither_proof_nor_an_answer() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = shop(version, |policy| policy).await;
        let answer = || GrpcAgent::message(&GrpcAgent::working("t1"));
        let doubtful = [
            (vec![GrpcAgent::error(14, "Socket closed", None)], 502),
            (vec![GrpcAgent::error(14, "Down", Some("INVALID_PARAMS"))], 502),
            // Passed on by an agent, from a call of its own.
            (vec![GrpcAgent::error(14, "no healthy upstream", None)], 502),
            (vec![GrpcAgent::error(4, "Deadline Exceeded", None)], 504),
            (vec![GrpcAgent::error(8, "Sent message larger than max", None)], 502),
            (vec![GrpcAgent::error(2, "Unexpected KeyError", None)], 502),
            (vec![GrpcAgent::head(), answer(), GrpcAgent::trailers(14)], 502),
            (vec![Step::Reset(Reason::CANCEL)], 502),
            (vec![Step::GoAway(i32::MAX as u32)], 502),
            (vec![Step::OnlyHead(503, vec![])], 502),
        ];
        for (number, (steps, status)) in doubtful.into_iter().enumerate() {
            let call = V1.send(&number.to_string());
            agent.server.script_next(steps);
            let reason = if status == 504 { "agent_timeout" } else { "agent_failed" };
            alice.call("/", &call).await.refused(status, reason);
            alice.call("/", &call).await.refused(409, "outcome_unknown");
            agent.server.assert_calls(number + 1);
        }
    }
}

#[tokio::test]
async fn a_stream_that_breaks_is_taken_up_from_its_task_and_not_run_again() {
    let (agent, _gateway, alice) = shop(V1, |policy| policy).await;
    for (number, end) in
        [Step::Reset(Reason::INTERNAL_ERROR), GrpcAgent::trailers(14)].into_iter().enumerate()
    {
        let (call, (gate, wait)) = (V1.stream(&number.to_string()), Step::gate());
        let first = GrpcAgent::message(&GrpcAgent::working(&format!("t{number}")));
        agent.server.script_next([GrpcAgent::head(), first, wait, end]);
        let mut events = alice.stream("/", &call).await;
        assert_eq!(events.gist().await, "working");
        gate.open();
        assert_eq!(events.gists().await, ["error: agent_failed"]);

        assert_eq!(alice.stream("/", &call).await.gists().await, ["completed"]);
        assert!(agent.server.last().path.ends_with("/GetTask"));
        agent.server.assert_calls(2 * number + 2);
    }
}

#[tokio::test]
async fn a_proof_or_a_listed_answer_moves_the_call_to_another_replica() {
    let replicas = [GrpcAgent::start(V1).await, GrpcAgent::start(V1).await];
    let policy = replicas[0].policy().endpoint("shop", &replicas[1].endpoint());
    let policy = policy.set("agents.shop.not_run", json!({"statuses": [429], "codes": [-32603]}));
    let gateway = policy.set("agents.shop.health.failures", 100).start().await;
    let declines: [(fn() -> Step, usize); 4] = [
        (|| Step::Reset(Reason::REFUSED_STREAM), 2),
        (|| Step::GoAway(0), 2),
        (|| GrpcAgent::error(8, "Too many calls", None), 1),
        (|| GrpcAgent::error(13, "Warming up", Some("INTERNAL_ERROR")), 1),
    ];
    for (number, (decline, tries)) in declines.into_iter().enumerate() {
        let calls = || replicas.each_ref().map(|replica| replica.server.received().len());
        let (call, before) = (V1.send(&number.to_string()), calls());
        replicas.iter().for_each(|replica| (0..tries).for_each(|_| replica.server.script_next([decline()])));
        assert!(gateway.caller("alice").call("/", &call).await.json().get("error").is_some());
        assert_eq!(calls(), before.map(|count| count + tries), "{number}");
        assert!(gateway.caller("alice").call("/", &call).await.task().is_object());
    }
}

#[tokio::test]
async fn envoy_that_never_connected_proves_it_unless_it_retried() {
    let (agent, dead) = (GrpcAgent::start(V1).await, Port::reserve());
    for (envoy, first, retry) in [
        (envoy_before(dead.address()), (503, "agent_unavailable"), (503, "agent_unavailable")),
        (
            envoy_before(dead.address()).retrying("connect-failure"),
            (502, "agent_failed"),
            (409, "outcome_unknown"),
        ),
    ] {
        let envoy = envoy.start().await;
        let policy = agent.policy().set("agents.shop.endpoints", [envoy.url().replace("http", "grpc")]);
        let gateway = policy.start().await;
        gateway
            .caller("alice")
            .call("/", &V1.send("m1"))
            .await
            .refused(first.0, first.1)
            .naming("connection failure");
        gateway.caller("alice").call("/", &V1.send("m1")).await.refused(retry.0, retry.1);
    }
}

#[tokio::test]
async fn an_agent_that_fails_behind_envoy_leaves_the_outcome_unknown() {
    let agent = GrpcAgent::start(V1).await;
    let envoy = envoy_before(agent.server.address).start().await;
    let gateway =
        agent.policy().set("agents.shop.endpoints", [envoy.url().replace("http", "grpc")]).start().await;
    let alice = gateway.caller("alice");
    alice.call("/", &V1.send("m1")).await.result();

    for (number, failure) in
        [Step::HangUp, GrpcAgent::error(14, "no healthy upstream", None)].into_iter().enumerate()
    {
        agent.server.script_next([failure]);
        alice.call("/", &V1.send(&number.to_string())).await.refused(502, "agent_failed");
        alice.call("/", &V1.send(&number.to_string())).await.refused(409, "outcome_unknown");
    }
    agent.server.assert_calls(3);
}

#[tokio::test]
async fn a_proxy_that_ends_each_connection_after_a_few_calls_fails_none() {
    let agent = GrpcAgent::start(V1).await;
    let origin = agent.endpoint().replacen("grpc", "http", 1);
    let nginx = Nginx::before(&origin).grpc().with("keepalive_requests 10;").start().await;
    let policy = agent.policy().set("agents.shop.endpoints", [nginx.url().replacen("http", "grpc", 1)]);
    let gateway = policy.set("agents.shop.connect_timeout", "30s").start().await;
    let alice = gateway.caller("alice");
    let send = async |number: u8| alice.call("/", &V1.send(&number.to_string())).await.task_id();
    futures_util::future::join_all((0..100).map(send)).await;
    agent.server.assert_calls(100);
}

#[tokio::test]
async fn an_unknown_version_is_refused_since_the_agent_would_not_see_it() {
    let (agent, _gateway, alice) = shop(V1, |policy| policy).await;
    alice.headers([("a2a-version", "9.9")]).call("/", &V1.send("m1")).await.rpc_error(-32009);
    agent.server.assert_calls(0);
}
