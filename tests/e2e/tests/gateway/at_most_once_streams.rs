//! What the retry of a streamed message gets.

use e2e::Version::{self, V1};
use e2e::{Reply, State, json, with};

use crate::{shop, shop_speaking, shop_with};

#[tokio::test]
async fn a_finished_stream_is_replayed_with_the_retrys_id_in_each_event() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = shop_speaking(version).await;
        let first = alice.stream("/", &version.stream("m1")).await.rest().await;

        let mut retry = alice.stream("/", &version.stream("m1").id("again")).await;
        assert_eq!(retry.header("idempotent-replayed"), Some("true"));
        let expected: Vec<_> = first.into_iter().map(|event| with(event, "id", "again")).collect();
        assert_eq!((retry.rest().await, expected.len()), (expected, 3));
        agent.assert_calls(1);
    }
}

#[tokio::test]
async fn a_retry_of_a_running_stream_gets_what_it_missed_and_then_the_live_events() {
    let (agent, _gateway, alice) = shop().await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    feed.artifact("missed").await;
    let mut first = alice.stream("/", &V1.stream("m1")).await;
    assert_eq!([first.gist().await, first.gist().await], ["working", "missed"]);

    let mut retry = alice.stream("/", &V1.stream("m1").id(2)).await;
    assert_eq!([retry.gist().await, retry.gist().await], ["working", "missed"]);
    feed.artifact("live").await;
    assert_eq!(retry.event().await["id"], 2);
    feed.complete().await;
    assert_eq!(retry.gists().await, ["completed"]);
    assert_eq!(first.gists().await, ["live", "completed"]);
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_stream_goes_on_after_its_client_hangs_up() {
    let (agent, _gateway, alice) = shop().await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    alice.stream("/", &V1.stream("m1")).await.event().await;

    feed.artifact("unseen").await;
    let mut retry = alice.stream("/", &V1.stream("m1")).await;
    feed.complete().await;
    assert_eq!(retry.gists().await, ["working", "unseen", "completed"]);
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_retry_of_a_finished_stream_that_is_no_longer_held_gets_the_task() {
    for version in Version::ALL {
        let agent = e2e::MockAgent::named("shop").version(version).start();
        let (agent, _gateway, alice) =
            crate::stage(agent, |policy| policy.set("dedup.max_answer", "16B")).await;
        alice.stream("/", &version.stream("m1")).await.rest().await;

        // A 0.3 stream also ends with a status update that is marked final.
        let expected = version.pick(vec!["completed"], vec!["completed"; 2]);
        assert_eq!(alice.stream("/", &version.stream("m1")).await.gists().await, expected);
        assert_eq!(agent.methods()[1..], [version.pick("GetTask", "tasks/get")]);
    }
}

#[tokio::test]
async fn a_retry_of_a_running_stream_that_is_no_longer_held_gets_the_task_and_then_the_live_events() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("dedup.max_answer", "1KiB")).await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    feed.artifact(&"x".repeat(2000)).await;
    let mut first = alice.stream("/", &V1.stream("m1")).await;
    for _event in 0..2 {
        first.event().await;
    }

    let events = alice.stream("/", &V1.stream("m1").id(2)).await.rest().await;
    assert_eq!(events[0]["result"]["task"]["status"]["state"], "TASK_STATE_WORKING");
    assert_eq!(events.last().unwrap()["result"]["statusUpdate"]["status"]["state"], "TASK_STATE_COMPLETED");
    assert!(events.iter().all(|event| event["id"] == 2), "{events:?}");
    assert_eq!(agent.methods(), ["SendStreamingMessage", "GetTask", "SubscribeToTask"]);
}

#[tokio::test]
async fn a_retry_of_a_broken_stream_follows_the_task_and_does_not_run_again() {
    let (agent, _gateway, alice) = shop().await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut first = alice.stream("/", &V1.stream("m1")).await;
    first.event().await;
    feed.crash().await;
    first.rest().await;

    assert_eq!(alice.stream("/", &V1.stream("m1")).await.gists().await.last().unwrap(), "completed");
    assert_eq!(agent.methods(), ["SendStreamingMessage", "GetTask", "SubscribeToTask"]);
}

#[tokio::test]
async fn a_stream_that_never_opened_has_an_unknown_outcome() {
    let (agent, _gateway, alice) = shop().await;
    agent.reply_next(Reply::hang_up());
    alice.call("/", &V1.stream("m1")).await.refused(502, "agent_failed");
    alice.call("/", &V1.stream("m1")).await.refused(409, "outcome_unknown");
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_stream_that_the_agent_turned_away_may_be_tried_again() {
    let (agent, _gateway, alice) = shop().await;
    agent.reply_next(Reply::status(503).header("retry-after", "1"));
    assert_eq!(alice.call("/", &V1.stream("m1")).await.status, 503);
    assert_eq!(alice.stream("/", &V1.stream("m1")).await.gists().await, ["working", "done", "completed"]);
}

#[tokio::test]
async fn a_streamed_id_with_other_content_is_refused() {
    let (agent, _gateway, alice) = shop().await;
    alice.stream("/", &V1.stream("m1")).await.rest().await;
    alice.call("/", &V1.stream("m1").text("something else")).await.refused(422, "message_id_reused");
    agent.assert_calls(1);
}

#[tokio::test]
async fn switching_between_send_and_stream_does_not_run_a_message_again() {
    let (agent, _gateway, alice) = shop().await;
    for (first, retry) in [(V1.send("m1"), V1.stream("m1")), (V1.stream("m2"), V1.send("m2"))] {
        alice.call("/", &first).await.ok();
        let retry = alice.call("/", &retry).await;
        assert!(retry.ok().text().contains("TASK_STATE_COMPLETED"), "{retry:?}");
    }
    assert_eq!(agent.methods().into_iter().filter(|method| method != "GetTask").count(), 2);
}

#[tokio::test]
async fn a_retry_that_falls_behind_is_caught_up_without_a_second_task_event() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("dedup.max_answer", "1KiB")).await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut first = alice.stream("/", &V1.stream("m1")).await;
    first.event().await;
    let mut retry = alice.stream("/", &V1.stream("m1")).await;
    assert!(retry.event().await["result"]["task"].is_object());

    feed.artifact(&"x".repeat(2000)).await;
    let rest = retry.rest().await;
    assert!(rest.iter().all(|event| event["result"].get("task").is_none()), "{rest:?}");
    assert_eq!(rest.last().unwrap()["result"]["statusUpdate"]["status"]["state"], "TASK_STATE_COMPLETED");
}

#[tokio::test]
async fn what_an_old_agent_makes_just_before_the_subscription_is_not_lost() {
    let version = Version::V0_3;
    let (agent, _gateway, alice) = shop_speaking(version).await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut first = alice.stream("/", &version.stream("m1")).await;
    let task = first.event().await["result"].clone();
    feed.crash().await;
    first.rest().await;

    let answer = |result| json!({"jsonrpc": "2.0", "id": 1, "result": result});
    let artifact = json!({"artifactId": "a", "parts": [{"kind": "text", "text": "in the gap"}]});
    agent.reply_next(Reply::json(&answer(task.clone())));
    let subscription = agent.stream_next();
    agent.reply_next(Reply::json(&answer(with(task, "artifacts", json!([artifact])))));
    subscription.complete().await;
    let gists = alice.stream("/", &version.stream("m1")).await.gists().await;
    assert_eq!(gists, ["working", "in the gap", "completed"]);
}

#[tokio::test]
async fn past_events_give_way_to_live_traffic() {
    let (agent, gateway, alice) = shop_with(|policy| policy.set("limits.body_memory", "256KiB")).await;
    let mut open = Vec::new();
    for message in 0..12 {
        let feed = agent.stream_next();
        feed.artifact(&"x".repeat(30_000)).await;
        let mut events = alice.stream("/", &V1.stream(&message.to_string())).await;
        assert_eq!([events.gist().await.len(), events.gist().await.len()], ["working".len(), 30_000]);
        open.push((feed, events));
    }
    gateway.caller("bob").call("/", &V1.send("m").text(&"x".repeat(60_000))).await.result();
}
