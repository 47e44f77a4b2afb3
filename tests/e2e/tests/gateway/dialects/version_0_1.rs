//! A2A 0.1, where the client picks the task's id and messages have none.

use e2e::Version::{V0_3, V1};
use e2e::{Call, Client, Gateway, MockAgent, Reply, Value, json};

use super::{UNSUPPORTED, early_agent, early_send, event_stream, rpc_result};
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
async fn nothing_is_translated_to_or_from_it_and_its_card_says_so() {
    let (early, _gateway, alice) = early_shop().await;
    for call in [V1.send("m1"), V0_3.send("m2")] {
        alice.call("/", &call).await.rpc_error(UNSUPPORTED).naming("0.1");
    }
    early.assert_calls(0);
    let offered = &alice.card("/a2a/shop").await["supportedInterfaces"];
    assert_eq!((offered.as_array().unwrap().len(), &offered[0]["protocolVersion"]), (1, &json!("0.1")));

    let (current, _gateway, alice) = shop().await;
    alice.call("/", &early_send("t1")).await.rpc_error(UNSUPPORTED).naming("0.1");
    current.assert_calls(0);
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
