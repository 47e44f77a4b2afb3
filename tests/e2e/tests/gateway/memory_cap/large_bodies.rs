//! A large translation or listing takes a few times its text, is counted, and holds up nobody.

use e2e::Version::{V0_3, V1};
use e2e::{Gateway, MockAgent, Policy, Reply, Value, Version, json, until};
use futures_util::{StreamExt, stream};

use super::{MEBIBYTE, usage};
use crate::{shop_with, stage};

fn messages(version: Version, count: usize) -> Value {
    let message = |number: usize| {
        version.pick(
            json!({"messageId": number.to_string(), "role": "ROLE_USER", "parts": [{"text": "hi"}]}),
            json!({"messageId": number.to_string(), "role": "user", "parts": [{"text": "hi", "kind": "text"}], "kind": "message"}),
        )
    };
    (0..count).map(message).collect()
}

fn task(version: Version, history: usize) -> Value {
    let status = json!({"state": version.state(e2e::State::Completed)});
    json!({"id": "t", "contextId": "c", "status": status, "history": messages(version, history)})
}

fn answer(result: Value) -> String {
    json!({"jsonrpc": "2.0", "id": 1, "result": result}).to_string()
}

/// A tree would take over 20 times the text.
#[track_caller]
fn assert_peak(gateway: &Gateway, idle: u64, text: usize) {
    let grown = (usage(gateway, "VmHWM") - idle) as usize;
    println!("{} KiB of text took {} KiB", text >> 10, grown >> 10);
    assert!(grown < 6 * text + 44 * MEBIBYTE, "{grown} bytes for {text}");
}

async fn old_shop(adjust: impl FnOnce(Policy) -> Policy) -> (MockAgent, Gateway, e2e::Client, u64) {
    let (agent, gateway, alice) = stage(MockAgent::named("shop").version(V0_3).start(), adjust).await;
    alice.call("/", &V1.send("first")).await.result();
    let idle = usage(&gateway, "VmHWM");
    (agent, gateway, alice, idle)
}

#[tokio::test]
async fn a_large_answer_is_translated_beside_the_calls_of_its_worker() {
    let (agent, gateway, alice, idle) = old_shop(|policy| policy.set("workers", 1)).await;
    let body = answer(task(V0_3, 50_000));
    let length = body.len();
    agent.reply_next(Reply::bytes(body));
    let large = alice.begin("/", &V1.send("large"));

    let is_translating =
        async || gateway.metrics().await.sum("a2a_body_memory_bytes").unwrap() > 3.0 * length as f64;
    until("the translation to be counted", &is_translating).await;
    gateway.caller("bob").call("/", &V1.send("small")).await.result();
    assert!(is_translating().await);

    assert!(large.await.unwrap().task() == task(V1, 50_000));
    assert_peak(&gateway, idle, length);
    gateway.expect_metric("a2a_body_memory_bytes", 0).await;
}

#[tokio::test]
async fn a_page_of_long_tasks_is_whole() {
    let (agent, gateway, alice, idle) = old_shop(|policy| policy).await;
    for message in 1..20 {
        alice.call("/", &V1.send(&message.to_string())).await.result();
    }
    let body = answer(task(V0_3, 3000));
    (0..20).for_each(|_| agent.reply_next(Reply::bytes(body.clone())));
    let page = alice.call("/", &V1.call("ListTasks", json!({}))).await.result();
    assert!(page["tasks"] == json!(vec![task(V1, 3000); 20]));
    assert_peak(&gateway, idle, 20 * body.len());
    gateway.expect_metric("a2a_body_memory_bytes", 0).await;
}

#[tokio::test]
async fn a_payload_is_judged_within_the_budget_only_if_a_rule_reads_it() {
    let call = V1.send("m1").data(json!({"qty": 1, "items": vec![0; 20_000]}));
    for (when, must_wait) in [("caller == 'alice'", false), ("caller == 'alice' && payload.qty == 1", true)] {
        let limits = json!({"body_memory": "1MiB", "max_body": "512KiB"});
        let rules = json!([{"name": "few", "effect": "allow", "when": when}]);
        let (agent, gateway, alice) =
            shop_with(|policy| policy.set("limits", limits).set("access", rules)).await;
        // An answer that is on its way takes the overdraft.
        let (finish, finished) = tokio::sync::oneshot::channel::<()>();
        let start = stream::iter([Ok(" ".repeat(2 * MEBIBYTE).into())]);
        let end = stream::once(async {
            finished.await.map(|()| answer(json!({})).into()).map_err(std::io::Error::other)
        });
        agent.reply_next(Reply::chunks("application/json", start.chain(end)));
        let first = alice.begin("/", &V1.send("m0").data(json!({"qty": 1})));
        let used = async || gateway.metrics().await.sum("a2a_body_memory_bytes").unwrap();
        until("the overdraft", async || used().await > MEBIBYTE as f64).await;

        let judged = alice.begin("/", &call);
        match must_wait {
            true => assert!(e2e::stays_pending(agent.await_calls(2)).await),
            false => agent.await_calls(2).await,
        }
        finish.send(()).unwrap();
        first.await.unwrap().ok();
        judged.await.unwrap().result();
        gateway.expect_metric("a2a_body_memory_bytes", 0).await;
    }
}
