//! Which answers prove that a message did not run. `sidecars` has those of real proxies.

use e2e::Version::{self, V1};
use e2e::{MockAgent, Policy, Reply, State, json};

use crate::{shop, shop_with, stage};

fn rpc_error(code: i64) -> Reply {
    Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "error": {"code": code, "message": "No"}}))
}

fn page(status: u16) -> Reply {
    Reply::bytes("<html>No</html>").with_status(status).header("content-type", "text/html")
}

fn error_event(code: i64) -> String {
    format!("data: {}\n\n", json!({"jsonrpc": "2.0", "id": 1, "error": {"code": code, "message": "No"}}))
}

#[tokio::test]
async fn a_refusal_before_any_work_frees_the_id() {
    let (agent, _gateway, alice) = shop().await;
    let statuses = [307, 308, 401, 403, 405, 413, 415, 429].map(page);
    let codes =
        [-32700, -32600, -32601, -32602, -32001, -32003, -32004, -32005, -32008, -32009].map(rpc_error);
    let busy = [Reply::status(503).header("retry-after", "1"), rpc_error(-32603).with_status(503)];
    for (number, refusal) in statuses.into_iter().chain(codes).chain(busy).enumerate() {
        let call = V1.send(&number.to_string());
        agent.reply_next(refusal);
        alice.call("/", &call).await;
        let retry = alice.call("/", &call).await;
        assert!(!retry.is_replay() && retry.task().is_object(), "refusal {number}");
        agent.assert_calls(2 * number + 2);
    }
}

#[tokio::test]
async fn what_is_not_the_agents_answer_leaves_the_outcome_unknown_and_tries_no_other_replica() {
    let replicas = ["shop", "shop"].map(MockAgent::start);
    let gateway = Policy::of(replicas.each_ref()).set("agents.shop.health.failures", 100).start().await;
    let doubtful: [(fn() -> Reply, u16); 10] = [
        (|| Reply::status(503), 502),
        (|| Reply::json(&json!({"message": "Service Unavailable"})).with_status(503), 502),
        (|| Reply::json(&json!({"error": {"code": 503, "message": "No"}})).with_status(503), 502),
        (|| rpc_error(-32603).with_status(503).header("x-envoy-attempt-count", "2"), 503),
        (|| page(502), 502),
        (|| page(504), 504),
        (|| page(303), 502),
        (|| page(404), 404),
        (|| page(500), 500),
        (|| page(200), 200),
    ];
    let (alice, send) = (gateway.caller("alice"), |id: usize| V1.send(&id.to_string()));
    let calls = || replicas.iter().map(|replica| replica.calls().len()).collect::<Vec<_>>();
    for (number, (reply, status)) in doubtful.into_iter().enumerate() {
        replicas.iter().for_each(|replica| replica.reply_next(reply()));
        let before = calls();
        assert_eq!(alice.call("/", &send(number)).await.status, status, "answer {number}");
        alice.call("/", &send(number)).await.refused(409, "outcome_unknown");
        let untouched: Vec<_> = (0..2).filter(|&at| calls()[at] == before[at]).collect();
        assert_eq!(untouched.len(), 1, "answer {number}");
        // Uses up the other replica's scripted answer.
        e2e::Client::new(&replicas[untouched[0]].url()).call("/", &send(number)).await;
    }
}

#[tokio::test]
async fn a_rest_agents_refusal_frees_the_id_only_if_it_is_one_that_precedes_work() {
    let error = |reason: &str| {
        let detail = json!({"@type": "type.googleapis.com/google.rpc.ErrorInfo", "reason": reason});
        Reply::json(&json!({"error": {"code": 400, "message": "No", "details": [detail]}})).with_status(400)
    };
    let early = |status| Reply::json(&json!({"message": "No"})).with_status(status);
    for (version, refusal, failure) in [
        (V1, error("EXTENSION_SUPPORT_REQUIRED"), error("OUT_OF_STOCK")),
        (Version::V0_3, early(422), early(500)),
    ] {
        let agent = MockAgent::named("shop").version(version).start();
        agent.edit_card(
            version.pick("supportedInterfaces.0.protocolBinding", "preferredTransport"),
            "HTTP+JSON",
        );
        let (agent, _gateway, alice) = stage(agent, |policy| policy).await;
        agent.reply_next(refusal);
        agent.reply_next(failure);
        for is_replay in [false, false, true] {
            assert_eq!(alice.call("/", &V1.send("m1")).await.is_replay(), is_replay);
        }
        agent.assert_calls(2);
    }
}

#[tokio::test]
async fn a_refusal_frees_a_streams_id_only_as_its_first_event() {
    let (agent, _gateway, alice) = shop().await;
    agent.stream_next().raw(&error_event(-32008)).await;
    assert_eq!(alice.stream("/", &V1.stream("m1")).await.rest().await[0]["error"]["code"], -32008);

    let feed = agent.stream_next();
    feed.task(State::Working).await;
    feed.raw(&error_event(-32602)).await;
    drop(feed);
    let events = alice.stream("/", &V1.stream("m1")).await.rest().await;
    assert_eq!(events.len(), 2);
    assert_eq!(alice.stream("/", &V1.stream("m1")).await.rest().await, events);
    agent.assert_calls(2);
}

#[tokio::test]
async fn an_idempotent_agent_gets_the_retry_after_any_error() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("agents.shop.idempotent", true)).await;
    for error in [rpc_error(-32603), page(502), page(500), rpc_error(-32050).with_status(500)] {
        agent.reply_next(error);
        assert!(!alice.call("/", &V1.send("m1")).await.is_replay());
    }
    agent.stream_next().raw(&error_event(-32603)).await;
    alice.stream("/", &V1.stream("m1")).await.rest().await;
    alice.call("/", &V1.send("m1")).await.result();
    assert!(alice.call("/", &V1.send("m1")).await.is_replay());
    agent.assert_calls(6);
}

#[tokio::test]
async fn what_the_operator_lists_frees_the_id_and_fails_over() {
    for refusal in [|| Reply::status(503), || rpc_error(-32054)] {
        let replicas = ["shop", "shop"].map(MockAgent::start);
        let not_run = json!({"statuses": [503], "codes": [-32054]});
        let gateway = Policy::of(replicas.each_ref()).set("agents.shop.not_run", not_run).start().await;
        replicas.iter().for_each(|replica| replica.reply_next(refusal()));
        gateway.caller("alice").call("/", &V1.send("m1")).await;
        replicas.iter().for_each(|replica| replica.assert_calls(1));
        gateway.caller("alice").call("/", &V1.send("m1")).await.result();
    }
}
