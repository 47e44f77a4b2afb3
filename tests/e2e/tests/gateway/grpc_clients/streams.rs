use e2e::Version::V1;
use e2e::messages::{Event, Name};
use e2e::{State, json};

use super::*;
use crate::{shop, shop_with};

#[tokio::test]
async fn each_event_arrives_before_the_agent_sends_the_next() {
    let (agent, _gateway, alice) = shop().await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut events = alice.grpc().call(STREAM, &send("m1")).await;
    assert_eq!(state(events.next().await), WORKING);

    for text in ["one", &"large ".repeat(100_000)] {
        feed.raw(": a comment is no event\n\n").await;
        feed.artifact(text).await;
        let update = events.next::<Event>().await.unwrap().artifact_update.unwrap();
        assert!(update.artifact.unwrap().parts[0].text == text);
    }
    feed.complete().await;
    assert_eq!(state(Some(events.only().await)), COMPLETED);
}

#[tokio::test]
async fn a_0_3_client_streams_and_both_versions_subscribe() {
    let (agent, _gateway, alice) = shop().await;
    let (alice, feed) = (alice.grpc(), agent.stream_next());
    feed.task(State::Working).await;
    let mut streams = vec![alice.call(&v03("SendStreamingMessage"), &old_send("m1")).await];
    let id = streams[0].next::<Event>().await.unwrap().task.unwrap().id;

    let feeds = [feed, agent.stream_next(), agent.stream_next()];
    streams.push(alice.call(&v1("SubscribeToTask"), &task(&id)).await);
    streams.push(alice.call(&v03("TaskSubscription"), &Name { name: format!("tasks/{id}") }).await);
    for (index, (feed, mut events)) in feeds.into_iter().zip(streams).enumerate() {
        feed.complete().await;
        // 1.0 is owed the task first.
        if index == 1 {
            assert_eq!(events.next::<Event>().await.unwrap().task.unwrap().id, id);
        }
        assert_eq!(state(Some(events.only().await)), COMPLETED);
    }
}

#[tokio::test]
async fn a_stream_that_fails_ends_in_a_status() {
    let (agent, _gateway, alice) = shop().await;
    let error = json!({"jsonrpc": "2.0", "id": 1, "error": {"code": -32603, "message": "no"}});
    let error = format!("data: {error}\n\n");
    for (number, (last, code, reason)) in [
        ("", UNAVAILABLE, "agent_failed"),
        (&error, 13, "INTERNAL_ERROR"),
        ("data: {\"result\": 7}\n\n", 13, "INVALID_AGENT_RESPONSE"),
    ]
    .into_iter()
    .enumerate()
    {
        let feed = agent.stream_next();
        feed.task(State::Working).await;
        let mut events = alice.grpc().call(STREAM, &send(&format!("m{number}"))).await;
        assert_eq!(state(events.next().await), WORKING);
        if last.is_empty() {
            feed.crash().await
        } else {
            feed.raw(last).await
        }
        events.refused(code, reason).await;
    }
}

#[tokio::test]
async fn a_send_runs_on_past_its_deadline_and_a_retry_gets_its_answer() {
    let (agent, _gateway, alice) = shop().await;
    let gate = agent.hold_next();
    let mut late = alice.grpc().header("grpc-timeout", "2S").call(SEND, &send("m1")).await;
    assert_eq!(late.code().await, DEADLINE_EXCEEDED);

    agent.await_calls(1).await;
    gate.open();
    alice.call("/", &V1.send("m1")).await.result();
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_stream_runs_on_when_it_is_canceled_or_past_its_deadline() {
    for has_deadline in [false, true] {
        let (agent, _gateway, alice) = shop().await;
        let (alice, feed) = (alice.grpc(), agent.stream_next());
        feed.task(State::Working).await;
        let timeout = if has_deadline { "2S" } else { "1H" };
        let mut events = alice.header("grpc-timeout", timeout).call(STREAM, &send("m1")).await;
        assert_eq!(state(events.next().await), WORKING);
        if has_deadline {
            assert_eq!(events.code().await, DEADLINE_EXCEEDED);
        }
        drop(events);

        let mut retry = alice.call(STREAM, &send("m1")).await;
        assert_eq!(state(retry.next().await), WORKING);
        feed.complete().await;
        assert_eq!(state(Some(retry.only().await)), COMPLETED);
        agent.assert_calls(1);
    }
}

#[tokio::test]
async fn a_canceled_subscription_lets_go_of_the_agent() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("limits.streams_per_caller", 1)).await;
    let alice = alice.grpc();
    agent.leave_next(State::Working);
    let id = alice.call(SEND, &send("m1")).await.only::<Event>().await.task.unwrap().id;
    let feed = agent.stream_next();
    let events = alice.call(&v1("SubscribeToTask"), &task(&id)).await;

    let mut second = alice.call(STREAM, &send("m2")).await;
    second.refused(RESOURCE_EXHAUSTED, "too_many_streams").await;
    assert_eq!(second.headers["retry-after"], "1");
    drop(events);
    feed.hung_up().await;
}
