//! Calls and answers in the shapes of another version.

use e2e::Version::{V0_3, V1};
use e2e::{Value, json, with};

use super::{agent, calls, card_0_3, done, events, front, result};
use crate::{shop, shop_speaking};

#[tokio::test]
async fn bare_events_from_a_1_0_agent_reach_every_client_in_its_own_form() {
    let (agent, _gateway, alice) = shop().await;
    let task = with(with(done(), "status.state", "TASK_STATE_WORKING"), "kind", "task");
    let artifact = json!({"artifactId": "a", "parts": [{"kind": "text", "text": "done"}]});
    let sent = [
        json!({"task": task}),
        json!({"kind": "artifact-update", "taskId": "t1", "artifact": artifact}),
        json!({"kind": "status-update", "taskId": "t1", "status": done()["status"], "final": true}),
    ];
    for version in [V0_3, V1] {
        agent.reply_next(events(&sent));
        let call = version.stream(&format!("{version:?}"));
        let first = alice.stream("/", &call).await.rest().await;
        assert_eq!(first.len(), 3);
        let last = &first[2]["result"];
        let status = json!({"state": version.pick("TASK_STATE_COMPLETED", "completed")});
        assert_eq!(version.pick(&last["statusUpdate"], last)["status"], status);
        assert_eq!(alice.stream("/", &call).await.rest().await, first);
    }
}

#[tokio::test]
async fn a_1_0_client_gets_times_in_utc_from_any_agent() {
    for version in [V1, V0_3] {
        let (agent, _gateway, alice) = shop_speaking(version).await;
        for time in ["2026-01-01T01:00:00.5+01:00", "2026-01-01T00:00:00.5"] {
            let task = with(done(), "status.timestamp", time);
            agent.reply_next(result(version.pick(json!({"task": task}), task)));
            for _first_then_replayed in 0..2 {
                let answer = alice.call("/", &V1.send(time)).await;
                assert_eq!(answer.task()["status"]["timestamp"], "2026-01-01T00:00:00.5Z");
                assert!(!answer.headers.keys().any(|name| name.as_str().contains("stored")));
            }
        }
    }
}

#[tokio::test]
async fn a_0_3_method_with_1_0_shapes_is_answered_in_both_forms() {
    for version in [V1, V0_3] {
        let (agent, _gateway, alice) = shop_speaking(version).await;
        let message = json!({"messageId": "m1", "role": "user", "parts": [{"url": "https://a.example/f"}]});
        let result = alice.call("/", &V0_3.call("message/send", json!({"message": message}))).await.result();
        assert_eq!((&result["kind"], &result["task"]["id"]), (&json!("task"), &result["id"]));
        assert_eq!(result["task"]["status"]["state"], "completed");
        let part = &agent.last_call().json()["params"]["message"]["parts"][0];
        assert_eq!(version.pick(&part["url"], &part["file"]["uri"]), "https://a.example/f");
    }
}

#[tokio::test]
async fn json_rpc_at_a_url_for_each_method_works_from_clients() {
    let (agent, _gateway, alice) = shop().await;
    let task = alice.call("/a2a/shop/v1/message:send", &V0_3.send("m1")).await.task_id();
    assert!(alice.call("/", &V0_3.send("m1")).await.is_replay());
    assert_eq!(alice.call("/v1/tasks:get", &V0_3.get(&task)).await.task_id(), task);
    assert_eq!(alice.stream("/v1/message:stream", &V0_3.stream("m2")).await.gists().await.len(), 3);

    alice.call("/v1/message:send", &V0_3.cancel(&task)).await.refused(400, "conflicting_names");
    let both = V0_3.send("m3").set("message", json!({"messageId": "m4"}));
    alice.call("/v1/message:send", &both).await.refused(400, "ambiguous_request");
    agent.assert_calls(3);
}

#[tokio::test]
async fn json_rpc_at_a_url_for_each_method_works_towards_agents() {
    let task = with(done(), "status.state", "completed");
    let word = |text: &str| {
        let parts = json!([{"kind": "text", "text": text}]);
        json!({"kind": "message", "messageId": "a", "taskId": "t1", "role": "agent", "parts": parts})
    };
    let status = |state: &str| json!({"kind": "status-update", "taskId": "t1", "status": {"state": state}});
    let stream = [status("working"), word("one"), word("two"), status("completed"), task.clone()];
    let agent = agent(card_0_3("/x/v1/message:stream"), move |request| match &*request.path {
        "/x/v1/message:stream" => events(&stream),
        _ => result(task.clone()),
    });
    let (_gateway, alice) = front(&agent, |policy| policy).await;

    let events = alice.stream("/", &V1.stream("m1")).await.rest().await;
    let kind = |event: &Value| event["result"].as_object().unwrap().keys().next().unwrap().clone();
    assert_eq!(Vec::from_iter(events.iter().map(kind)), [&["task"][..], &["statusUpdate"; 4]].concat());
    assert_eq!(events[3]["result"]["statusUpdate"]["status"]["message"]["parts"][0]["text"], "two");
    alice.call("/", &V1.send("m2")).await.result();
    alice.call("/", &V0_3.get("t1")).await.result();
    assert_eq!(agent.received().pop().unwrap().json()["params"], json!({"id": "t1", "contextId": "c1"}));
    let calls = calls(&agent);
    assert_eq!(calls[..2], ["/x/v1/message:stream message/stream", "/x/v1/message:send message/send"]);
    assert_eq!(calls.last().unwrap(), "/x/v1/tasks:get tasks/get");
}

#[tokio::test]
async fn cards_are_also_where_mastra_looks_and_without_grpc_for_adk() {
    let (_agent, _gateway, alice) = shop().await;
    let card = alice.card("/a2a/shop").await;
    assert_eq!(alice.get("/.well-known/shop/agent-card.json").await.json(), card);
    let http_only = alice.get("/a2a/shop/.well-known/agent-card-http.json").await.ok().text();
    assert!(card.to_string().contains("GRPC") && !http_only.contains("GRPC"), "{http_only}");
}

#[tokio::test]
async fn a_bare_message_to_the_stream_route_gets_the_text_and_runs_once() {
    let (agent, _gateway, alice) = shop().await;
    let message =
        json!({"role": "user", "parts": [{"type": "text", "text": "one"}], "metadata": {"message_id": "m1"}});
    for _first_then_retried in 0..2 {
        let mut events =
            alice.stream("/a2a/shop/stream", &e2e::Call { version: V0_3, body: message.clone() }).await;
        assert_eq!(events.rest().await, [json!({"content": "done", "append": true})]);
    }
    agent.assert_calls(1);
}

#[tokio::test]
async fn the_stream_route_gives_an_answer_that_is_only_in_the_last_status() {
    let (agent, _gateway, alice) = shop().await;
    let said = json!({"messageId": "a", "role": "ROLE_AGENT", "parts": [{"text": "six"}]});
    let body = json!({"role": "user", "content": {"type": "text", "text": "price?"}});
    for answer in [json!({"task": with(done(), "status.message", said.clone())}), json!({"message": said})] {
        agent.reply_next(events(&[answer]));
        let mut events =
            alice.stream("/a2a/shop/stream", &e2e::Call { version: V0_3, body: body.clone() }).await;
        assert_eq!(events.rest().await, [json!({"content": "six", "append": true})]);
    }
}

#[tokio::test]
async fn rules_see_the_data_in_a_content_that_also_has_a_text() {
    let rule = json!({"name": "big", "effect": "deny", "when": "has(payload.qty) && payload.qty > 10"});
    let rules = json!([{"name": "all", "effect": "allow"}, rule]);
    let (agent, _gateway, alice) = crate::shop_with(|policy| policy.set("access", rules)).await;
    let message = json!({"role": "user", "content": {"text": "x", "qty": 99}});
    let call = V0_3.call("tasks/send", json!({"id": "t", "message": message}));
    assert_eq!(alice.call("/", &call).await.status, 403);
    agent.assert_calls(0);
}
