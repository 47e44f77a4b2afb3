//! HTTP+JSON, 1.0 and 0.3.

use e2e::Version::{self, V0_3, V1};
use e2e::{MockAgent, Policy, Reply, json};

use super::{event_stream, rest_agent, rest_send, task};
use crate::{shop, stage};

#[tokio::test]
async fn a_send_and_its_answer_pass_byte_for_byte() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = stage(rest_agent(version), |policy| policy).await;
        let (path, call) = rest_send(version, "m1");
        let sent = format!("{:#}", call.set("metadata.price", "PRICE").body).replace("\"PRICE\"", "1.50");
        let answered = format!("{:#}\n", json!({"task": task("COMPLETED"), "unknown": 1}));
        agent.reply_next(Reply::bytes(answered.clone()));

        let client = alice.header("a2a-version", version.pick("1.0", "0.3"));
        assert_eq!(client.post(&format!("/a2a/shop{path}"), sent.clone()).await.ok().text(), answered);
        let received = agent.last_call();
        assert_eq!((&*received.path, received.body), (path, sent.into()));
    }
}

#[tokio::test]
async fn a_stream_passes_and_its_task_can_then_be_read_with_a_query() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = stage(rest_agent(version), |policy| policy).await;
        let update = json!({"taskId": "t1", "contextId": "c1", "status": task("COMPLETED")["status"]});
        let events = [json!({"task": task("WORKING")}), json!({"statusUpdate": update})];
        agent.reply_next(event_stream(&events));
        let (path, call) = rest_send(version, "m1");
        assert_eq!(alice.stream(&path.replace("send", "stream"), &call).await.rest().await, events);

        let get = version.pick("/tasks/t1?historyLength=2", "/v1/tasks/t1?historyLength=2");
        agent.intercept_card(move |request| (request.path == get).then(|| Reply::json(&task("COMPLETED"))));
        assert_eq!(alice.get(get).await.ok().json(), task("COMPLETED"));
    }
}

#[tokio::test]
async fn a_stream_that_closes_early_ends_in_a_rest_error() {
    let (agent, _gateway, alice) = stage(rest_agent(V1), |policy| policy).await;
    agent.reply_next(event_stream(&[json!({"task": task("WORKING")})]));

    let events = alice.stream("/message:stream", &rest_send(V1, "m1").1).await.rest().await;
    assert_eq!(events[1]["error"]["details"][0]["reason"], "agent_failed", "{events:?}");
}

#[tokio::test]
async fn a_tenant_prefix_chooses_the_agent_of_that_name() {
    let (shop, depot) = (MockAgent::start("shop"), MockAgent::named("depot").version(V0_3).start());
    let gateway = Policy::of([&shop, &depot]).start().await;
    let alice = gateway.caller("alice");

    for name in ["shop", "depot"] {
        let answer = alice.call(&format!("/{name}/message:send"), &rest_send(V1, "m1").1).await;
        assert_eq!(answer.ok().json()["task"]["metadata"]["agent"], name);
    }
    assert_eq!(depot.last_call().json()["params"].get("tenant"), None);
    alice.call("/nobody/message:send", &rest_send(V1, "m2").1).await.refused(400, "no_route");
}

#[tokio::test]
async fn an_agent_gets_the_tenant_of_its_card_or_else_the_clients() {
    for (on_card, expected) in [("", "/acme/message:send"), ("north", "/north/message:send")] {
        let agent = rest_agent(V1);
        agent.edit_card("supportedInterfaces.0.tenant", on_card);
        let (agent, _gateway, alice) = stage(agent, |policy| policy).await;
        agent.reply_next(Reply::json(&json!({"task": task("COMPLETED")})));

        alice.call("/a2a/shop/acme/message:send", &rest_send(V1, "m1").1).await.ok();
        assert_eq!(agent.last_call().path, expected);
    }
}

#[tokio::test]
async fn refusals_have_the_shape_of_each_version() {
    let (_agent, _gateway, alice) = shop().await;

    let current = alice.get("/tasks/none").await.refused(404, "task_not_found").json();
    assert_eq!((&current["error"]["code"], &current["error"]["status"]), (&json!(404), &json!("NOT_FOUND")));
    assert_eq!(current["error"]["details"][0]["reason"], "TASK_NOT_FOUND");
    assert_eq!(
        alice.get("/v1/tasks/none").await.refused(404, "task_not_found").json()["message"],
        "Task not found"
    );
    alice.get("/message:send").await.refused(405, "method_not_allowed").naming("POST");
    alice.post("/message:send", "{").await.refused(400, "parse_error");
}

#[tokio::test]
async fn an_agents_error_passes_to_rest_and_gets_its_code_on_json_rpc() {
    let (agent, _gateway, alice) = stage(rest_agent(V0_3), |policy| policy).await;
    let error = r#"{ "message": "No pictures" }"#;
    (0..3).for_each(|_| agent.reply_next(Reply::bytes(error).with_status(415)));

    let (path, call) = rest_send(V0_3, "m1");
    let same = alice.call(path, &call).await;
    assert_eq!((same.status, &*same.text()), (415, error));
    alice.call("/", &V1.send("m2")).await.rpc_error(-32005).naming("No pictures");
    let (path, call) = rest_send(V1, "m3");
    let newer = alice.call(path, &call).await;
    assert_eq!(newer.status, 400);
    assert_eq!(newer.json()["error"]["details"][0]["reason"], "CONTENT_TYPE_NOT_SUPPORTED");
}
