//! JSON-RPC batches and notifications.

use e2e::Version::{V0_3, V1};
use e2e::{Call, MockAgent, Policy, Reply, Value, json, stays_pending};

use super::UNSUPPORTED;
use crate::{TASK_NOT_FOUND, shop, shop_with};

fn batch<const N: usize>(calls: [Call; N]) -> Call {
    Call { version: V1, body: calls.into_iter().map(|call| call.body).collect() }
}

fn notification(mut call: Call) -> Call {
    call.body.as_object_mut().unwrap().remove("id");
    call
}

/// What each answer of a batch has at a JSON pointer.
fn each(answers: &Value, pointer: &str) -> Value {
    answers.as_array().unwrap().iter().map(|answer| answer.pointer(pointer).cloned()).collect()
}

#[tokio::test]
async fn calls_run_side_by_side_and_are_answered_in_order() {
    let (shop, depot) = (MockAgent::start("shop"), MockAgent::named("depot").skills(&["ship"]).start());
    let gateway = Policy::of([&shop, &depot]).start().await;
    let slow = shop.hold_next();

    let calls = batch([V1.send("m1").skill("quote").id("a"), V0_3.send("m2").skill("ship").id(7)]);
    let running = gateway.caller("alice").begin("/", &calls);
    shop.await_calls(1).await;
    gateway.logged("message_id", "m2").await;
    slow.open();
    let answers = running.await.unwrap().ok().json();
    assert_eq!(each(&answers, "/id"), json!(["a", 7]));
    assert_eq!(answers[0]["result"]["task"]["metadata"]["agent"], "shop");
    assert_eq!(answers[1]["result"]["metadata"]["agent"], "depot");
}

#[tokio::test]
async fn the_policy_bounds_a_batchs_length_and_how_many_calls_run_at_once() {
    let limits = json!({"max_batch": 2, "batch_parallel": 1});
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("limits", limits)).await;
    let three = batch([V1.send("m1"), V1.send("m2"), V1.send("m3")]);
    alice.call("/", &three).await.refused(400, "batch_too_long").naming("max_batch");

    let first = agent.hold_next();
    let running = alice.begin("/", &batch([V1.send("m1"), V1.send("m2")]));
    agent.await_calls(1).await;
    assert!(stays_pending(agent.await_calls(2)).await);
    first.open();
    running.await.unwrap().ok();
    agent.assert_calls(2);
}

#[tokio::test]
async fn each_call_is_judged_on_its_own() {
    let only_quotes = json!({"name": "quotes", "effect": "allow", "skills": ["quote"]});
    let (agent, _gateway, alice) = shop_with(|policy| policy.add("access", only_quotes)).await;
    let calls = batch([
        V1.send("m1").skill("quote"),
        V1.send("m2").skill("reserve"),
        V1.stream("m3").skill("quote"),
        V1.get("none"),
        Call { version: V1, body: json!(1) },
    ]);

    let answers = alice.call("/", &calls).await.ok().json();
    assert_eq!(each(&answers, "/error/code"), json!([null, -31403, UNSUPPORTED, TASK_NOT_FOUND, -32600]));
    assert_eq!(each(&answers, "/id"), json!([1, 1, 1, 1, null]));
    agent.assert_calls(1);
    alice.post("/", "[]").await.rpc_error(-32600);
}

#[tokio::test]
async fn a_message_runs_once_within_a_batch_and_outside_it() {
    let (agent, _gateway, alice) = shop().await;
    let answers = alice.call("/", &batch([V1.send("m1").id(1), V1.send("m1").id(2)])).await.ok().json();
    let alone = alice.call("/", &V1.send("m1")).await.result();

    assert_eq!(each(&answers, "/result"), json!([alone, alone]));
    assert_eq!(each(&answers, "/id"), json!([1, 2]));
    agent.assert_calls(1);
}

#[tokio::test]
async fn an_answer_that_is_not_json_rpc_spoils_only_its_own_place() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("limits.batch_parallel", 1)).await;
    agent.reply_next(Reply::bytes("<html>").with_status(500));
    let answers = alice.call("/", &batch([V1.send("m1"), V1.send("m2")])).await.ok().json();
    assert_eq!(each(&answers, "/error/code"), json!([-32006, null]));
}

#[tokio::test]
async fn notifications_run_and_are_not_answered() {
    let (agent, _gateway, alice) = shop().await;
    let quiet = |id| notification(V1.send(id));

    for call in
        [quiet("m1"), notification(V0_3.send("m2")), batch([quiet("m3"), notification(V1.get("none"))])]
    {
        let answer = alice.call("/", &call).await;
        assert_eq!((answer.status, answer.text()), (204, String::new()));
    }
    let mixed = alice.call("/", &batch([quiet("m4"), V1.send("m5").id(5)])).await.ok().json();
    assert_eq!(each(&mixed, "/id"), json!([5]));
    agent.assert_calls(5);
}

#[tokio::test]
async fn a_message_that_was_a_notification_can_be_retried_as_a_call() {
    let (agent, _gateway, alice) = shop().await;
    agent.reply_next(Reply::status(204));
    assert_eq!(alice.call("/", &notification(V1.send("m1"))).await.status, 204);

    alice.call("/", &V1.send("m1")).await.refused(409, "already_processed");
    agent.assert_calls(1);
}
