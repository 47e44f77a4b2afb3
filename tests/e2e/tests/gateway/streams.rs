//! Server-sent events on their way through the gateway.

use e2e::Version::{self, V1};
use e2e::{Client, Events, Feed, MockAgent, Reply, State, json, stays_pending};

use crate::{shop, shop_speaking, shop_with};

/// A stream whose first event, a working task, has been read.
async fn working(agent: &MockAgent, client: &Client, version: Version) -> (Feed, Events) {
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut events = client.stream("/", &version.stream("m1").id("s1")).await;
    assert_eq!(events.gist().await, "working");
    (feed, events)
}

#[tokio::test]
async fn each_event_arrives_before_the_agent_sends_the_next() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = shop_speaking(version).await;
        let (feed, mut events) = working(&agent, &alice, version).await;

        for text in ["one", "two", &"large ".repeat(100_000)] {
            feed.artifact(text).await;
            assert!(events.gist().await == text);
        }
        feed.complete().await;
        assert_eq!(events.gists().await, ["completed"]);
    }
}

#[tokio::test]
async fn an_event_may_be_split_over_chunks_and_data_lines() {
    let (agent, _gateway, alice) = shop().await;
    let (feed, mut events) = working(&agent, &alice, V1).await;

    for piece in ["da", "ta: {\"id\": \"s1\",\r", "\ndata: \"result\": {\"n\"", ": 1}}\r\n\r", "\n"] {
        feed.raw(piece).await;
    }
    assert_eq!(events.event().await, json!({"id": "s1", "result": {"n": 1}}));
}

#[tokio::test]
async fn a_client_that_does_not_read_slows_the_agent_and_loses_nothing() {
    const FAR_BEYOND_SOCKET_BUFFERS: usize = 2000;
    let (agent, _gateway, alice) = shop().await;
    let (feed, mut events) = working(&agent, &alice, V1).await;
    let numbered = |number: usize| format!("{number} {}", "x".repeat(64 << 10));

    let mut sent = 0;
    while !stays_pending(feed.artifact(&numbered(sent))).await {
        sent += 1;
        assert!(sent < FAR_BEYOND_SOCKET_BUFFERS, "the gateway buffers without bound");
    }
    for number in 0..sent {
        assert!(events.gist().await == numbered(number), "event {number}");
    }
    feed.complete().await;
    assert_eq!(events.gists().await, ["completed"]);
}

#[tokio::test]
async fn a_silent_stream_gets_keepalive_comments() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("streams.keepalive", "100ms")).await;
    let (feed, mut events) = working(&agent, &alice, V1).await;

    for _keepalive in 0..2 {
        assert!(events.line().await.starts_with(':'));
    }
    feed.complete().await;
    assert_eq!(events.gists().await, ["completed"]);
}

#[tokio::test]
async fn a_keepalive_never_lands_inside_an_event() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("streams.keepalive", "100ms")).await;
    let (feed, mut events) = working(&agent, &alice, V1).await;

    feed.raw("data: {\"id\": \"s1\", \"res").await;
    assert!(stays_pending(events.event()).await);
    feed.raw("ult\": {}}\n\n").await;
    assert_eq!(events.event().await, json!({"id": "s1", "result": {}}));
}

#[tokio::test]
async fn keepalives_can_be_turned_off() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("streams.keepalive", "off")).await;
    let (_feed, mut events) = working(&agent, &alice, V1).await;

    let past_the_default = std::time::Duration::from_secs(16);
    assert!(tokio::time::timeout(past_the_default, events.line()).await.is_err());
}

#[tokio::test]
async fn an_agent_that_dies_mid_stream_leaves_an_error_event() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = shop_speaking(version).await;
        let (_feed, mut events) = working(&agent, &alice, version).await;

        agent.server.stop().await;
        let last = events.event().await;
        assert_eq!([&last["id"], &last["error"]["data"][0]["reason"]], ["s1", "agent_failed"]);
        assert_eq!(events.next().await, None);
    }
}

#[tokio::test]
async fn half_an_event_from_a_dying_agent_does_not_garble_the_error() {
    let (agent, _gateway, alice) = shop().await;
    let (feed, mut events) = working(&agent, &alice, V1).await;

    feed.raw("data: {\"id\": \"s1\", \"res").await;
    assert!(stays_pending(events.event()).await);
    feed.crash().await;
    assert_eq!(events.gists().await, ["error: agent_failed"]);
}

#[tokio::test]
async fn a_clean_close_is_an_error_only_while_the_task_is_unfinished() {
    for (state, expected) in [
        (State::Working, &["working", "error: agent_failed"][..]),
        (State::InputRequired, &["input-required"]),
        (State::Failed, &["failed"]),
    ] {
        let (agent, _gateway, alice) = shop().await;
        let (feed, mut events) = working(&agent, &alice, V1).await;
        feed.status(state).await;
        drop(feed);
        assert_eq!(events.gists().await, expected);
    }
}

#[tokio::test]
async fn an_agent_that_stays_silent_past_its_timeout_leaves_an_error_event() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("agents.shop.timeout", "2s")).await;
    let (feed, mut events) = working(&agent, &alice, V1).await;
    assert_eq!(events.gists().await, ["error: agent_timeout"]);
    feed.hung_up().await;
}

#[tokio::test]
async fn an_agents_plain_error_to_a_streaming_call_is_passed_on() {
    let (agent, _gateway, alice) = shop().await;
    let error = json!({"jsonrpc": "2.0", "id": 1, "error": {"code": -32004, "message": "No streaming"}});
    agent.reply_next(Reply::json(&error));
    assert_eq!(alice.call("/", &V1.stream("m1")).await.json(), error);
}

#[tokio::test]
async fn a_subscription_ends_at_the_agent_when_its_client_leaves() {
    let (agent, gateway, alice) = shop_with(|policy| policy.set("streams.keepalive", "100ms")).await;
    agent.leave_next(State::Working);
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let events = alice.stream("/", &V1.subscribe(&task)).await;
    gateway.expect_metric("a2a_active_streams", 1).await;

    drop(events);
    feed.hung_up().await;
    gateway.expect_metric("a2a_active_streams", 0).await;
}
