//! Streams that begin late, never end, or are cut.

use e2e::State::{Completed, InputRequired, Working};
use e2e::Version::{V0_3, V1};
use e2e::{Reply, json};

use super::done;
use crate::{shop, shop_with};

fn event_stream(text: String) -> Reply {
    Reply::bytes(text).header("content-type", "text/event-stream")
}

#[tokio::test]
async fn a_stream_that_is_left_open_ends_cleanly_with_its_late_events() {
    let (agent, _gateway, alice) = shop().await;
    for (state, name) in [(Completed, "completed"), (InputRequired, "input-required")] {
        let feed = agent.stream_next();
        feed.task(Working).await;
        feed.status(state).await;
        let mut events = alice.stream("/", &V1.stream(name)).await;
        assert_eq!([events.gist().await, events.gist().await], ["working", name]);
        feed.artifact("late").await;
        feed.raw(": still here\n\ndata: {\"cut").await;
        if state == Completed {
            assert_eq!(events.gists().await, ["late"]);
            assert_eq!(alice.stream("/", &V1.stream(name)).await.gists().await, ["working", name, "late"]);
        } else {
            assert_eq!(events.gists().await, ["late", "error: agent_failed"]);
        }
        feed.hung_up().await;
    }
}

#[tokio::test]
async fn a_client_gets_keepalives_before_the_agents_first_header() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("streams.keepalive", "1s")).await;
    let answer = json!({"jsonrpc": "2.0", "id": 1, "result": {"task": done()}});
    let (gate, reply) = event_stream(format!("\u{FEFF}data: {answer}\n\n")).held();
    agent.reply_next(reply);
    let mut first = alice.stream("/", &V1.stream("m1")).await;
    let mut retry = alice.stream("/", &V1.stream("m1")).await;
    assert_eq!([first.line().await, retry.line().await], [": keepalive"; 2]);
    gate.open();
    assert_eq!([first.gists().await, retry.gists().await], [["completed"]; 2]);
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_stream_that_is_cut_inside_an_event_is_no_success() {
    let (agent, _gateway, alice) = shop().await;
    let whole = format!("data: {}", json!({"jsonrpc": "2.0", "id": 1, "result": {"task": done()}}));
    for length in [3, 20, whole.len() - 1] {
        let call = V1.stream(&length.to_string());
        agent.reply_next(event_stream(whole[..length].into()));
        assert_eq!(alice.stream("/", &call).await.gists().await, ["error: agent_failed"]);
        alice.call("/", &call).await.refused(409, "outcome_unknown");
    }
    agent.reply_next(event_stream(whole[..30].into()));
    alice.call("/", &V1.send("send")).await.refused(502, "agent_failed");

    agent.reply_next(event_stream(whole));
    assert_eq!(alice.stream("/", &V1.stream("whole")).await.gists().await, ["completed"]);
}

#[tokio::test]
async fn pings_and_closing_words_are_no_events() {
    let (agent, _gateway, alice) = shop().await;
    let feed = agent.stream_next();
    feed.raw("event: ping\ndata: {}\n\nretry: 5\n\n").await;
    feed.task(Working).await;
    feed.status(Completed).await;
    feed.raw("data: [DONE]\n\n").await;
    drop(feed);
    assert_eq!(alice.stream("/", &V0_3.stream("m1")).await.gists().await, ["working", "completed"]);
}

#[tokio::test]
async fn a_connection_that_breaks_before_the_turn_is_over_is_no_success() {
    let (agent, _gateway, alice) = shop().await;
    let word = json!({"message": {"messageId": "a", "role": "ROLE_AGENT", "parts": [{"text": "The"}]}});
    let feed = agent.stream_next();
    feed.raw(&format!("data: {}\n\n", json!({"jsonrpc": "2.0", "id": 1, "result": word})).repeat(2)).await;
    let mut events = alice.stream("/", &V1.stream("words")).await;
    events.gist().await;
    feed.crash().await;
    assert_eq!(events.gists().await.pop().unwrap(), "error: agent_failed");

    agent.leave_next(InputRequired);
    let task = alice.call("/", &V1.send("first")).await.task_id();
    let feed = agent.stream_next();
    feed.task(InputRequired).await;
    let mut events = alice.stream("/", &V1.stream("second").set("params.message.taskId", task)).await;
    events.gist().await;
    feed.crash().await;
    assert_eq!(events.gists().await, ["error: agent_failed"]);
}

#[tokio::test]
async fn an_http_error_after_a_keepalive_comes_as_an_error_event() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("streams.keepalive", "1s")).await;
    let (gate, reply) = Reply::json(&json!({"detail": "busy"})).with_status(429).held();
    agent.reply_next(reply);
    let mut events = alice.stream("/", &V1.stream("m1")).await;
    assert_eq!(events.line().await, ": keepalive");
    gate.open();
    let error = &events.rest().await[0]["error"];
    assert_eq!(error["message"], "the agent answered with HTTP status 429: busy");
}
