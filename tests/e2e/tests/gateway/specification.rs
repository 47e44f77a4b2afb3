//! What A2A 1.0 demands of a server, which the gateway is whatever stands behind it.

use e2e::State::{Completed, InputRequired, Submitted, Working};
use e2e::Version::{V0_3, V1};
use e2e::{MockAgent, Policy, Reply, Value, json, text, with};
use reqwest::Method;

use crate::{shop, shop_speaking, shop_with};

const UNSUPPORTED: i64 = -32004;

fn answer(member: &str, value: Value) -> Reply {
    Reply::json(&json!({"jsonrpc": "2.0", "id": 1, member: value}))
}

#[tokio::test]
async fn a_stream_opens_with_the_task_before_an_older_agent() {
    let (agent, _gateway, alice) = shop_speaking(V0_3).await;
    agent.leave_next(InputRequired);
    let task = alice.call("/", &V1.send("m1")).await.task_id();

    let mut subscription = alice.stream("/", &V1.subscribe(&task)).await;
    assert_eq!(subscription.event().await["result"]["task"]["status"]["state"], "TASK_STATE_INPUT_REQUIRED");
    let feed = agent.stream_next();
    feed.status(Completed).await;
    drop(feed);
    let events = alice.stream("/", &V1.stream("m2").task(&task)).await.rest().await;
    assert_eq!((events.len(), text(&events[0]["result"]["task"]["id"])), (2, task));
    assert_eq!(subscription.gists().await.last().unwrap(), "completed");
}

#[tokio::test]
async fn a_finished_task_is_an_unsupported_operation_before_an_older_agent() {
    let (agent, _gateway, alice) = shop_speaking(V0_3).await;
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    alice.call("/", &V1.subscribe(&task)).await.rpc_error(UNSUPPORTED);

    let refusal = || answer("error", json!({"code": -32602, "message": "It is over"}));
    for (call, code) in
        [(V1.send("m2"), UNSUPPORTED), (V1.stream("m2"), UNSUPPORTED), (V0_3.send("m2"), -32602)]
    {
        agent.reply_next(refusal());
        alice.call("/", &call.task(&task)).await.rpc_error(code);
    }
}

#[tokio::test]
async fn an_older_agent_is_not_sent_what_1_0_refuses() {
    let agent = MockAgent::named("shop").version(V0_3).start();
    agent.edit_card("capabilities.extensions", json!([{"uri": "urn:pay", "required": true}]));
    let (agent, _gateway, alice) = crate::stage(agent, |policy| policy).await;
    alice.call("/", &V1.send("m1")).await.rpc_error(-32008).naming("urn:pay");

    let alice = alice.header("a2a-extensions", "urn:other, urn:pay");
    for (field, value) in [("role", Value::Null), ("role", json!(0)), ("parts", json!([]))] {
        let call = V1.send("m1").set(&format!("params.message.{field}"), value);
        alice.call("/", &call).await.rpc_error(-32602).naming(field);
    }
    agent.assert_calls(0);
    agent.leave_next(InputRequired);
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    alice.call("/", &V1.send("m2").task(&task).context("another")).await.rpc_error(-32602);
}

#[tokio::test]
async fn an_extended_card_needs_a_credential() {
    let (agent, gateway, alice) = shop_with(|policy| policy.set("auth.anonymous", true)).await;
    let refused = gateway.client().call("/", &V1.extended_card()).await;
    assert!(refused.refused(401, "missing_credentials").header("www-authenticate").is_some());
    agent.assert_calls(0);
    alice.call("/", &V1.extended_card()).await.result();
}

#[tokio::test]
async fn a_merged_card_offers_streams_and_each_of_its_agents_gives_one() {
    let (shop, plain) = (MockAgent::start("shop"), MockAgent::named("plain").skills(&["refund"]).start());
    plain.edit_card("capabilities.streaming", false);
    let gateway = Policy::of([&shop, &plain]).start().await;
    let alice = gateway.caller("alice");
    assert_eq!(alice.card("").await["capabilities"]["streaming"], true);
    assert_eq!(alice.card("/a2a/plain").await["capabilities"]["streaming"], false);

    assert_eq!(alice.stream("/", &V1.stream("m1").skill("quote")).await.gists().await.len(), 3);
    assert_eq!(alice.stream("/", &V1.stream("m2").skill("refund")).await.gists().await, ["completed"]);
    assert_eq!(plain.methods(), ["SendMessage"]);
    alice.call("/", &V1.extended_card()).await.rpc_error(UNSUPPORTED);
}

#[tokio::test]
async fn an_unknown_version_is_refused_for_every_call() {
    let (agent, _gateway, alice) = shop().await;
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    let from_the_future = alice.header("a2a-version", "9.9");
    for call in [V1.send("m1"), V1.send("m2"), V1.get(&task), V1.get("none"), V1.call("ListTasks", json!({}))]
    {
        from_the_future.call("/", &call).await.rpc_error(-32009);
    }
    alice.call("/?A2A-Version=2.0", &V0_3.get(&task)).await.rpc_error(-32009);
    agent.assert_calls(1);
    alice.header("a2a-version", "1.0.1").call("/", &V1.send("m2")).await.result();
}

#[tokio::test]
async fn a_retry_that_waits_gets_the_end_of_a_task_that_was_sent_without_waiting() {
    let (agent, _gateway, alice) = shop().await;
    let at_once = V1.send("m1").set("params.configuration.returnImmediately", true);
    agent.leave_next(Submitted);
    let first = alice.call("/", &at_once).await;
    assert_eq!(alice.call("/", &at_once).await.body, first.body);

    for state in [Working, Completed] {
        agent.reply_next(answer("result", with(first.task(), "status.state", V1.state(state))));
    }
    let retry = alice.call("/", &V1.send("m1")).await;
    assert_eq!((retry.is_replay(), &retry.task()["status"]["state"]), (true, &json!("TASK_STATE_COMPLETED")));
    assert_eq!(agent.methods(), ["SendMessage", "GetTask", "GetTask"]);
}

#[tokio::test]
async fn a_page_is_in_order_of_status_time() {
    let task = |id: &str| {
        let time = format!("2026-01-01T00:00:0{}Z", id.len() % 3);
        json!({"id": id, "contextId": "c", "status": {"state": "TASK_STATE_COMPLETED", "timestamp": time}})
    };
    let agent = e2e::MockServer::start(move |request| match &request.json()["params"] {
        Value::Null => Reply::status(404),
        params if params["id"].is_string() => answer("result", task(&text(&params["id"]))),
        params => answer("result", json!({"task": task(&text(&params["message"]["messageId"]))})),
    });
    let gateway = Policy::default().endpoint("shop", &agent.url()).start().await;
    let alice = gateway.caller("alice");
    for id in ["a", "bb", "ccc"] {
        alice.call("/", &V1.send(id)).await.result();
    }
    let page = alice.call("/", &V1.call("ListTasks", json!({}))).await.result();
    assert_eq!(
        Vec::from_iter(page["tasks"].as_array().unwrap().iter().map(|it| text(&it["id"]))),
        ["bb", "a", "ccc"]
    );
}

#[tokio::test]
async fn a_rest_client_gets_the_media_type_that_it_asks_for() {
    let (_agent, _gateway, alice) = shop().await;
    for kind in ["application/a2a+json", "application/json"] {
        let client = alice.header("accept", kind);
        let sent = client.post("/message:send", V1.send("m1").body["params"].to_string()).await;
        let missing = client.request(Method::GET, "/tasks/none", "").await;
        assert_eq!([sent.ok(), &missing].map(|it| it.header("content-type")), [Some(kind); 2]);
    }
}
