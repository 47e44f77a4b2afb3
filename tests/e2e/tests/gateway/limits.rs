//! Limits on size and number. Past one comes a refusal that names it.

use e2e::Version::V1;
use e2e::{Client, Gateway, MockAgent, Reply, State, json, until};
use futures_util::stream;

use crate::shop_with;

/// A stage with one limit changed, and `alice` on HTTP/1.1 and on HTTP/2.
pub async fn limited(limit: &str, value: impl Into<e2e::Value>) -> (MockAgent, Gateway, [Client; 2]) {
    let (agent, gateway, alice) = shop_with(|policy| policy.set(&format!("limits.{limit}"), value)).await;
    let multiplexed = gateway.client_with(|builder| builder.http2_prior_knowledge());
    (agent, gateway, [alice, multiplexed.header("x-api-key", e2e::api_key("alice"))])
}

#[tokio::test]
async fn a_request_is_limited_in_size_depth_values_batch_length_and_id_length() {
    let batch = |length| json!(vec![V1.send("m").body; length]).to_string();
    let data = |data| V1.send("m").data(data).to_string();
    let text = |length| V1.send("m").text(&"x".repeat(length)).to_string();
    let id = |length| V1.send("m").id("i".repeat(length)).to_string();
    for (limit, value, below, past, status, reason) in [
        ("max_body", json!("1KiB"), text(800), text(1024), 413, "body_too_large"),
        ("max_depth", json!(6), data(json!([1])), data(json!([[1]])), 400, "too_deep"),
        ("max_values", json!(50), data(json!(vec![0; 20])), data(json!(vec![0; 50])), 400, "too_many_values"),
        ("max_batch", json!(3), batch(3), batch(4), 400, "batch_too_long"),
        ("max_id", json!(20), id(20), id(21), 400, "id_too_long"),
    ] {
        let (agent, _gateway, clients) = limited(limit, value).await;
        for client in &clients {
            client.post("/", past.clone()).await.refused(status, reason).naming(limit);
            client.post("/", below.clone()).await.ok();
        }
        agent.assert_calls(1);
    }
}

#[tokio::test]
async fn an_http_2_body_of_unstated_length_is_limited_too() {
    let (agent, _gateway, [_, client]) = limited("max_body", "1KiB").await;
    let pieces = stream::iter(["x".repeat(600), "x".repeat(600)].map(Ok::<_, std::io::Error>));
    client.post("/", reqwest::Body::wrap_stream(pieces)).await.refused(413, "body_too_large");
    agent.assert_calls(0);
}

#[tokio::test]
async fn headers_are_limited() {
    let (agent, _gateway, clients) = limited("max_header", "2KiB").await;
    for client in clients {
        client.header("x-padding", "x".repeat(1000)).call("/", &V1.send("m1")).await.result();
        assert_eq!(client.header("x-padding", "x".repeat(2100)).call("/", &V1.send("m2")).await.status, 431);
    }
    agent.assert_calls(1);
}

#[tokio::test]
async fn an_oversize_answer_is_refused_and_its_message_is_not_run_again() {
    let (agent, _gateway, [alice, _]) = limited("max_answer", "1KiB").await;
    let endless = stream::repeat_with(|| Ok(" ".repeat(600).into()));
    for (id, reply) in
        [("m1", Reply::bytes(" ".repeat(1025))), ("m2", Reply::chunks("application/json", endless))]
    {
        agent.reply_next(reply);
        alice.call("/", &V1.send(id)).await.refused(502, "answer_too_large").naming("max_answer");
        alice.call("/", &V1.send(id)).await.refused(409, "outcome_unknown");
    }
    agent.assert_calls(2);
}

#[tokio::test]
async fn an_oversize_event_ends_its_stream_whether_or_not_it_ever_ends() {
    let (agent, _gateway, [alice, _]) = limited("max_event", "1KiB").await;
    for (id, ending) in [("m1", "\n\n"), ("m2", "")] {
        let feed = agent.stream_next();
        feed.task(State::Working).await;
        feed.raw(&format!("data: {}{ending}", "x".repeat(1024))).await;
        assert_eq!(
            alice.stream("/", &V1.stream(id)).await.gists().await,
            ["working", "error: answer_too_large"]
        );
    }
}

#[tokio::test]
async fn each_caller_has_so_many_streams() {
    let (agent, gateway, [alice, multiplexed]) = limited("streams_per_caller", 1).await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut open = alice.stream("/", &V1.stream("m1")).await;
    multiplexed
        .call("/", &V1.stream("m2"))
        .await
        .refused(429, "too_many_streams")
        .naming("streams_per_caller");
    gateway.caller("bob").call("/", &V1.stream("m2")).await.ok();

    feed.complete().await;
    open.rest().await;
    until("a stream to be free", async || alice.call("/", &V1.stream("m2")).await.status == 200).await;
}

#[tokio::test]
async fn a_batch_runs_so_many_calls_at_once() {
    let (agent, _gateway, [alice, _]) = limited("batch_parallel", 1).await;
    let gate = agent.hold_next();
    let batch =
        tokio::spawn(async move { alice.post("/", format!("[{},{}]", V1.send("a"), V1.send("b"))).await });
    agent.await_calls(1).await;
    assert!(e2e::stays_pending(agent.await_calls(2)).await);
    gate.open();
    assert_eq!(batch.await.unwrap().json().as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn an_address_that_keeps_failing_gets_429_but_good_credentials_pass() {
    let (_agent, gateway, [alice, _]) = limited("auth_failures", "2/h").await;
    let (guesser, call) = (gateway.caller("mallory"), V1.send("m1"));
    for _ in 0..2 {
        guesser.call("/", &call).await.refused(401, "invalid_api_key");
    }
    let refusal = guesser.call("/", &call).await;
    assert!(
        refusal
            .refused(429, "too_many_auth_failures")
            .naming("auth_failures")
            .header("retry-after")
            .is_some()
    );
    alice.call("/", &call).await.result();
}

#[tokio::test]
async fn connections_past_the_limit_are_closed_and_an_abandoned_call_still_counts() {
    for version in 0..2 {
        let (agent, gateway, clients) = limited("max_connections", 1).await;
        let gate = agent.hold_next();
        let call = clients[version].begin("/", &V1.send("m1"));
        agent.await_calls(1).await;
        call.abort();
        drop(clients);

        let try_call = async || gateway.caller("bob").try_call("/", &V1.send("m2")).await.is_ok();
        assert!(e2e::stays_pending(until("a connection", &try_call)).await);
        gate.open();
        until("a connection", &try_call).await;
    }
}

#[tokio::test]
async fn large_bodies_and_replays_wait_for_memory_while_small_calls_pass() {
    let (agent, gateway, [alice, _]) = limited("body_memory", "1MiB").await;
    let large = |id| V1.send(id).text(&"x".repeat(500_000));
    agent.reply_next(Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "result": "x".repeat(500_000)})));
    alice.call("/", &V1.send("verbose")).await.result();
    gateway.expect_metric("a2a_body_memory_bytes", 0).await;

    let gate = agent.hold_next();
    let held = alice.begin("/", &large("m1"));
    agent.await_calls(2).await;
    for call in [large("m2"), V1.send("verbose")] {
        alice.call("/", &call).await.refused(503, "overloaded").naming("body_memory");
    }
    alice.call("/", &V1.send("small")).await.result();

    gate.open();
    held.await.unwrap().result();
    gateway.expect_metric("a2a_body_memory_bytes", 0).await;
    alice.call("/", &large("m2")).await.result();
}

#[tokio::test]
async fn a_flood_of_tiny_events_is_held_in_bounded_memory_and_a_retry_still_catches_up() {
    let (agent, gateway, alice) = shop_with(|policy| policy.set("dedup.max_answer", "64KiB")).await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut first = alice.stream("/", &V1.stream("m1")).await;
    assert_eq!(first.gist().await, "working");
    for _ in 0..100 {
        feed.raw(&"data:1\n\n".repeat(1000)).await;
        for _ in 0..1000 {
            first.event().await;
        }
    }
    let held = gateway.metrics().await.sum("a2a_body_memory_bytes").unwrap();
    assert!((1.0..128_000.0).contains(&held), "{held}");

    assert_eq!(alice.stream("/", &V1.stream("m1")).await.gists().await, ["working", "done", "completed"]);
    assert_eq!(agent.methods(), ["SendStreamingMessage", "GetTask", "SubscribeToTask"]);
}
