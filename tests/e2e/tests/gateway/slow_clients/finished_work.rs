//! When memory is short, finished work waits and the client that does not read gives way.

use e2e::Version::{V0_3, V1};
use e2e::{Call, Client, Gateway, MockAgent, Reply, State, Value, api_key, json, until};
use futures_util::future::join_all;

use crate::{shop_speaking, shop_with, stage};

const MEBIBYTE: usize = 1 << 20;

fn task(id: &str, length: usize) -> Value {
    let artifacts = json!([{"artifactId": "a", "parts": [{"text": "x".repeat(length)}]}]);
    json!({"id": id, "contextId": id, "status": {"state": "TASK_STATE_COMPLETED"}, "artifacts": artifacts})
}

fn answer(result: Value) -> String {
    json!({"jsonrpc": "2.0", "id": 1, "result": result}).to_string()
}

async fn shop_with_memory(size: &str) -> (MockAgent, Gateway, Client) {
    let limits = json!({"body_memory": size, "max_body": "512KiB", "write_timeout": "1h"});
    shop_with(|policy| policy.set("limits", limits)).await
}

/// A call of alice's whose answer has begun, and is not read.
async fn unread(gateway: &Gateway, is_http2: bool, call: &Call) -> reqwest::Response {
    let builder = reqwest::Client::builder().no_proxy().tls_certs_only([]);
    let client = if is_http2 { builder.http2_prior_knowledge() } else { builder }.build().unwrap();
    let request =
        client.post(gateway.url()).header("x-api-key", api_key("alice")).header("a2a-version", "1.0");
    let sent = request.header("content-type", "application/json").body(call.to_string()).send();
    e2e::within_deadline("an answer to begin", sent).await.unwrap().error_for_status().unwrap()
}

#[tokio::test]
async fn unread_answers_hold_up_neither_a_message_nor_a_read() {
    for is_http2 in [false, true] {
        let (agent, gateway, alice) = shop_with_memory("20MiB").await;
        let (bob, own) = (gateway.caller("bob"), alice.call("/", &V1.send("m1")).await.task_id());
        let large = answer(task("bobs", 14 * MEBIBYTE));
        agent.reply_next(Reply::bytes(large.clone()));
        let read = unread(&gateway, is_http2, &V1.get(&own)).await;

        let done = answer(json!({"task": task("bobs", 14 * MEBIBYTE)}));
        agent.reply_next(Reply::bytes(done.clone()));
        assert!(bob.call("/", &V1.send("m2")).await.ok().body == done);
        agent.reply_next(Reply::bytes(large.clone()));
        assert!(bob.call("/", &V1.get("bobs")).await.ok().body == large);

        assert!(read.bytes().await.is_err());
        gateway.expect_metric("a2a_body_memory_bytes", 0).await;
    }
}

#[tokio::test]
async fn a_client_keeps_the_overdraft_only_while_nobody_needs_it() {
    for is_http2 in [false, true] {
        let (agent, gateway, _) = shop_with_memory("1MiB").await;
        let done = ["t1", "t2", "t3"].map(|id| answer(json!({"task": task(id, 14 * MEBIBYTE)})));
        done.iter().for_each(|body| agent.reply_next(Reply::bytes(body.clone())));
        let late = unread(&gateway, is_http2, &V1.send("m1")).await;
        tokio::time::sleep(std::time::Duration::from_millis(2500)).await;
        assert!(late.bytes().await.unwrap() == done[0]);

        let stalled = unread(&gateway, is_http2, &V1.send("m2")).await;
        assert!(gateway.caller("bob").call("/", &V1.send("m3")).await.ok().body == done[2]);
        assert!(stalled.bytes().await.is_err());
    }
}

#[tokio::test]
async fn answers_beyond_the_budget_arrive_in_turn_and_reads_do_not() {
    let (agent, gateway, alice) = shop_with_memory("1MiB").await;
    let done = bytes::Bytes::from(answer(json!({"task": task("t", 2 * MEBIBYTE)})));
    for _ in 0..4 {
        agent.reply_next(Reply::bytes(done.clone()));
        let pieces: Vec<_> = done.chunks(10_000).map(|piece| Ok(done.slice_ref(piece))).collect();
        agent.reply_next(Reply::chunks("application/json", futures_util::stream::iter(pieces)));
    }
    let sends = (0..8).map(|number| alice.begin("/", &V1.send(&number.to_string())));
    for answer in join_all(sends).await {
        assert!(answer.unwrap().ok().body == done);
    }

    agent.reply_next(Reply::bytes(answer(task("t", MEBIBYTE / 5 * 4))));
    alice.call("/", &V1.get("t")).await.refused(503, "overloaded").naming("body_memory");
    gateway.expect_metric("a2a_body_memory_bytes", 0).await;
}

#[tokio::test]
async fn a_request_and_an_event_are_translated_although_that_takes_more_than_the_budget() {
    let agent = MockAgent::named("shop").version(V0_3).start();
    let limits = json!({"body_memory": "1MiB", "max_body": "512KiB"});
    let (agent, gateway, alice) = stage(agent, |policy| policy.set("limits", limits)).await;
    let (feed, text) = (agent.stream_next(), "x".repeat(2 * MEBIBYTE));
    feed.task(State::Working).await;
    feed.artifact(&text).await;
    feed.complete().await;
    let call = V1.stream("m1").set("params.message.parts", vec![json!({"text": "hi"}); 10_000]);
    let events = alice.call("/", &call).await.ok().text();
    assert!(events.contains(&text) && events.contains("TASK_STATE_COMPLETED"));
    let parts = &agent.last_call().json()["params"]["message"]["parts"];
    assert!(*parts == json!(vec![json!({"text": "hi", "kind": "text"}); 10_000]));
    gateway.expect_metric("a2a_body_memory_bytes", 0).await;
}

#[tokio::test]
async fn an_answer_that_does_not_fit_in_its_batch_is_replayed_alone() {
    let (agent, gateway, alice) = shop_with_memory("1MiB").await;
    let done = json!({"task": task("t", 600_000)});
    (0..2).for_each(|_| agent.reply_next(Reply::bytes(answer(done.clone()))));
    let calls = [V1.send("m1"), V1.send("m2")];
    let batch = alice.post("/", format!("[{},{}]", calls[0], calls[1])).await.ok().json();
    let left_out = usize::from(batch[0]["result"] == done);
    assert!(batch[1 - left_out]["result"] == done);
    assert_eq!(batch[left_out]["error"]["data"][0]["reason"], "overloaded");

    assert!(alice.call("/", &calls[left_out]).await.result() == done);
    agent.assert_calls(2);
    gateway.expect_metric("a2a_body_memory_bytes", 0).await;
}

#[tokio::test]
async fn a_replicas_large_refusal_does_not_keep_the_next_one_from_answering() {
    let agents = ["shop", "shop"].map(MockAgent::start);
    let limits = json!({"body_memory": "1MiB", "max_body": "512KiB"});
    let gateway = e2e::Policy::of(agents.each_ref()).set("limits", limits).start().await;
    for agent in &agents {
        agent.reply_next(Reply::bytes(" ".repeat(2 * MEBIBYTE)).with_status(429));
    }
    let (alice, call) = (gateway.caller("alice"), V1.send("m1"));
    alice.call("/", &call).await.refused(503, "overloaded");
    agents.iter().for_each(|agent| agent.assert_calls(1));
    alice.call("/", &call).await.result();
}

#[tokio::test]
async fn a_stalled_stream_gives_way_to_its_own_retry() {
    for is_http2 in [false, true] {
        let (agent, gateway, alice) = shop_with_memory("256MiB").await;
        let feed = agent.stream_next();
        feed.task(State::Working).await;
        let stalled = unread(&gateway, is_http2, &V1.stream("m1")).await;
        let mut retry = alice.stream("/", &V1.stream("m1")).await;
        // More than the sockets hold.
        for _ in 0..500 {
            feed.raw(&format!(":{}\n\n", "x".repeat(60_000))).await;
        }
        feed.complete().await;
        assert_eq!(retry.gists().await, ["working", "completed"]);
        assert!(stalled.bytes().await.is_err());
        agent.assert_calls(1);
    }
}

#[tokio::test]
async fn what_cannot_be_translated_is_recorded_all_the_same() {
    let (agent, gateway, alice) = shop_speaking(V0_3).await;
    let odd =
        |kind: &str| format!(r#"{{"jsonrpc":"2.0","id":1,"result":{{{kind},"metadata":{{"n":1e999}}}}}}"#);
    let whole = odd(r#""kind":"task","id":"t","status":{"state":"completed"}"#);
    agent.reply_next(Reply::bytes(whole.clone()));
    alice.call("/", &V1.send("m1")).await.rpc_error(-32006);
    agent.reply_next(Reply::bytes(whole.clone()));
    assert_eq!(alice.call("/", &V0_3.get("t")).await.ok().body, whole);

    let feed = agent.stream_next();
    feed.task(State::Working).await;
    feed.raw(&format!("data: {}\n\n", odd(r#""kind":"artifact-update","artifact":{"parts":[]}"#))).await;
    // On a connection of its own, which the gateway closes.
    let gists = gateway.caller("alice").stream("/", &V1.stream("m2")).await.gists().await;
    assert_eq!(gists, ["working", "error: INVALID_AGENT_RESPONSE"]);
    feed.complete().await;
    let is_replayed = async || alice.call("/", &V1.send("m2")).await.is_replay();
    until("the stream's end to be recorded", is_replayed).await;
    assert_eq!(alice.call("/", &V1.send("m2")).await.task()["status"]["state"], "TASK_STATE_COMPLETED");
}
