//! A2A 0.1, where the client picks the task's id and messages have none.

use e2e::Version::{V0_3, V1};
use e2e::{Call, Client, Gateway, MockAgent, MockServer, Redis, Reply, State, Value, json};

use super::{early_agent, early_send, event_stream, rpc_result};
use crate::{HOOK, TASK_NOT_FOUND, allowing_push, shop, stage};

async fn early_shop() -> (MockAgent, Gateway, Client) {
    stage(early_agent(), allowing_push).await
}

fn task(state: &str) -> Value {
    json!({"id": "t1", "sessionId": "s1", "status": {"state": state}})
}

#[tokio::test]
async fn two_turns_with_the_same_words_both_run_and_pass_unchanged() {
    let (agent, _gateway, alice) = early_shop().await;
    let turn = early_send("t1").set("params.sessionId", "s1");

    for state in ["input-required", "completed"] {
        agent.reply_next(rpc_result(task(state)));
        assert_eq!(alice.call("/", &turn).await.result(), task(state));
        assert_eq!(agent.last_call().body, turn.to_string());
    }
    agent.assert_calls(2);
}

#[tokio::test]
async fn a_task_id_and_a_session_belong_to_the_caller_who_chose_them_first() {
    let (agent, gateway, alice) = early_shop().await;
    let bob = gateway.caller("bob");
    agent.reply_next(rpc_result(task("input-required")));
    alice.call("/", &early_send("t1").set("params.sessionId", "s1")).await.result();

    let hook = V0_3.call("tasks/pushNotification/get", json!({"id": "t1"}));
    for call in [early_send("t1"), V0_3.get("t1"), V0_3.cancel("t1"), V0_3.subscribe("t1"), hook] {
        bob.call("/", &call).await.rpc_error(TASK_NOT_FOUND);
    }
    bob.call("/", &early_send("t2").set("params.sessionId", "s1")).await.refused(403, "context_forbidden");
    agent.assert_calls(1);
    agent.reply_next(rpc_result(task("canceled")));
    assert_eq!(alice.call("/", &V0_3.cancel("t1")).await.result(), task("canceled"));
}

#[tokio::test]
async fn send_subscribe_streams_to_the_final_event() {
    let (agent, _gateway, alice) = early_shop().await;
    let events = [
        json!({"id": "t1", "status": {"state": "working"}, "final": false}),
        json!({"id": "t1", "artifact": {"parts": [{"type": "text", "text": "done"}], "index": 0}}),
        json!({"id": "t1", "status": {"state": "completed"}, "final": true}),
    ];
    let events = events.map(|result| json!({"jsonrpc": "2.0", "id": 1, "result": result}));
    agent.reply_next(event_stream(&events));

    let call = early_send("t1").set("method", "tasks/sendSubscribe");
    assert_eq!(alice.stream("/", &call).await.rest().await, events);
}

#[tokio::test]
async fn webhooks_are_checked_in_a_send_and_when_they_are_set() {
    let (agent, _gateway, alice) = early_shop().await;
    let send = |url| early_send("t1").set("params.pushNotification.url", url);
    let set = |url| {
        V0_3.call("tasks/pushNotification/set", json!({"id": "t1", "pushNotificationConfig": {"url": url}}))
    };

    agent.reply_next(rpc_result(task("working")));
    alice.call("/", &send(HOOK)).await.result();
    agent.reply_next(rpc_result(set(HOOK).body["params"].clone()));
    assert_eq!(alice.call("/", &set(HOOK)).await.result()["pushNotificationConfig"]["url"], HOOK);
    let unlisted = format!("{}/hook", agent.url());
    for call in [send(&unlisted), set(&unlisted)] {
        alice.call("/", &call).await.refused(403, "webhook_forbidden");
    }
    agent.assert_calls(2);
}

#[tokio::test]
async fn an_agent_with_a_base_url_gets_the_method_in_the_path() {
    let agent = early_agent();
    let card = json!({"name": "shop", "base_url": agent.url(), "skills": [{"id": "quote", "name": "Quote"}]});
    agent.intercept_card(move |_| Some(Reply::json(&card)));
    let (agent, _gateway, alice) = stage(agent, |policy| policy).await;
    let framed = early_send("t1");
    let bare = Call { version: V0_3, body: framed.body["params"].clone() };

    for (path, call) in [("/", &framed), ("/tasks/send", &framed), ("/skills/quote/tasks/send", &bare)] {
        agent.reply_next(rpc_result(task("input-required")));
        alice.call(path, call).await.result();
        let received = agent.last_call();
        assert_eq!((&*received.path, received.body), ("/tasks/send", call.to_string().into()));
    }
    alice.call("/tasks/cancel", &framed).await.refused(400, "conflicting_names");
}

#[tokio::test]
async fn later_clients_have_two_turns_with_an_agent_of_0_1() {
    let agent = MockServer::start(|request| {
        let Value::Object(params) = &request.json()["params"] else {
            return Reply::json(&json!({"name": "shop", "url": "/", "protocolVersion": "0.1.0"}));
        };
        let artifacts = json!([{"parts": [{"type": "text", "text": "a"}]}, {"parts": []}]);
        let status = json!({"state": "input-required", "message": {"role": "agent", "parts": []}});
        rpc_result(
            json!({"id": params["id"], "sessionId": params.get("sessionId"), "status": status, "artifacts": artifacts}),
        )
    });
    let gateway = e2e::Policy::default().endpoint("shop", &agent.url()).start().await;
    let (alice, last) = (gateway.caller("alice"), || agent.received().pop().unwrap().json());
    assert_eq!(alice.card("/a2a/shop").await["supportedInterfaces"][0]["protocolVersion"], "1.0");

    for version in [V1, V0_3] {
        let first = version.send(&format!("{version:?}"));
        let task = alice.call("/", &first).await.task();
        let id = e2e::text(&task["id"]);
        assert_eq!((&last()["method"], &last()["params"]["id"]), (&json!("tasks/send"), &task["id"]));
        assert_eq!(last()["params"]["message"]["parts"], json!([{"type": "text", "text": "hello"}]));
        assert_eq!(
            task["artifacts"][0]["parts"],
            first.body["params"]["message"]["parts"]
                .to_string()
                .replace("hello", "a")
                .parse::<Value>()
                .unwrap()
        );
        assert_ne!(task["artifacts"][0]["artifactId"], task["artifacts"][1]["artifactId"]);
        assert!(task["status"]["message"]["messageId"].is_string());
        assert!(alice.call("/", &first).await.is_replay());

        alice.call("/", &version.send(&format!("again {version:?}")).task(&id)).await.result();
        assert_eq!(
            (&last()["params"]["id"], &last()["params"]["sessionId"]),
            (&task["id"], &task["contextId"])
        );
        assert_eq!(alice.call("/", &version.get(&id)).await.task(), task);
        gateway.caller("bob").call("/", &early_send(&id)).await.rpc_error(TASK_NOT_FOUND);
        // A later client cannot name the task in 0.1's way.
        assert_ne!(
            alice
                .call("/", &version.send(&format!("new {version:?}")).set("params.id", &*id))
                .await
                .task_id(),
            id
        );
    }
}

#[tokio::test]
async fn a_client_of_0_1_keeps_its_own_id_for_a_task_of_a_later_agent() {
    let redis = Redis::start().await;
    for (version, store) in [
        (V1, json!({"kind": "memory"})),
        (V0_3, json!({"kind": "disk", "path": "state"})),
        (V1, redis.store()),
    ] {
        let agent = MockAgent::named("shop").version(version).start();
        let (agent, gateway, alice) = stage(agent, |policy| policy.set("store", store)).await;
        let (bob, named) = (gateway.caller("bob"), || agent.last_call().json()["params"]["message"].clone());

        agent.leave_next(State::InputRequired);
        let task = alice.call("/", &early_send("1").set("params.sessionId", "s1")).await.result();
        assert_eq!(
            [&task["id"], &task["sessionId"], &task["status"]["state"]],
            ["1", "s1", "input-required"]
        );
        assert!(named()["taskId"].is_null() && named()["messageId"].is_string());
        assert_eq!(alice.call("/", &V0_3.get("1")).await.result(), task);

        bob.call("/", &V0_3.get("1")).await.rpc_error(TASK_NOT_FOUND);
        assert_ne!(bob.call("/", &early_send("1")).await.result()["sessionId"], "s1");
        assert!(named()["taskId"].is_null());

        let mut events = alice.stream("/", &early_send("1").set("method", "tasks/sendSubscribe")).await;
        let events = events.rest().await;
        assert!(named()["taskId"].as_str().unwrap().starts_with("task-"));
        assert!(events.iter().all(|event| event["result"]["id"] == "1"));
        assert_eq!(events[1]["result"]["artifact"]["parts"], json!([{"type": "text", "text": "done"}]));
        assert_eq!(events[2]["result"]["final"], true);

        // The task has finished, so its id goes on to another in the session.
        assert_eq!(alice.call("/", &early_send("1")).await.result()["id"], "1");
        assert_eq!((&named()["taskId"], &named()["contextId"]), (&Value::Null, &json!("s1")));
    }
}

#[tokio::test]
async fn one_content_stands_for_the_parts_and_a_message_for_a_task() {
    let (agent, _gateway, alice) = shop().await;
    let message = json!({"content": {"type": "text", "text": "one"}, "role": "user", "message_id": "m1"});
    let call = early_send("t1").set("params.message", message);
    agent.reply_next(rpc_result(
        json!({"message": {"messageId": "a", "role": "ROLE_AGENT", "parts": [{"text": "two"}]}}),
    ));
    let task = alice.call("/tasks/send", &call).await.result();
    assert_eq!(agent.last_call().json()["params"]["message"]["parts"], json!([{"text": "one"}]));
    assert_eq!(
        [&task["id"], &task["status"]["state"], &task["artifacts"][0]["parts"][0]["text"]],
        ["t1", "completed", "two"]
    );

    assert!(alice.call("/tasks/send", &call).await.is_replay());
    alice
        .call("/tasks/send", &call.set("params.message.content.text", "other"))
        .await
        .refused(422, "message_id_reused");
}

#[tokio::test]
async fn choosing_an_id_gives_no_claim_on_a_task_that_a_newer_agent_already_has() {
    let (early, newer) = (early_agent(), MockAgent::named("depot").version(V0_3).start());
    newer.edit_card("protocolVersion", Value::Null);
    let current = MockAgent::start("bank");
    let gateway = e2e::Policy::of([&early, &newer, &current]).start().await;
    let bob = gateway.caller("bob");

    newer.reply_next(Reply::json(
        &json!({"jsonrpc": "2.0", "id": 1, "error": {"code": -32601, "message": "No"}}),
    ));
    bob.call("/a2a/depot", &early_send("t1")).await.rpc_error(-32601);
    bob.call("/a2a/depot", &V0_3.get("t1")).await.rpc_error(TASK_NOT_FOUND);
    newer.assert_calls(1);

    early.reply_next(rpc_result(task("completed")));
    bob.call("/a2a/shop", &early_send("t1")).await.result();
    let refers = V1.send("m1").set("params.message.referenceTaskIds", json!(["t1"]));
    bob.call("/a2a/bank", &refers).await.rpc_error(TASK_NOT_FOUND);
    current.assert_calls(0);
}
