//! Several nodes on one Redis.

mod shards;
mod trouble;

use e2e::Version::V1;
use e2e::{Client, Gateway, MockAgent, Policy, Redis, Signal, State, eventually, json, stays_pending, text};
use futures_util::future::join_all;

use crate::TASK_NOT_FOUND;

async fn two_nodes(policy: Policy) -> (Redis, [Gateway; 2], [Client; 2]) {
    let redis = Redis::start().await;
    let (nodes, alice) = start_nodes(policy.set("store", redis.store())).await;
    (redis, nodes, alice)
}

async fn start_nodes(policy: Policy) -> ([Gateway; 2], [Client; 2]) {
    let path = policy.write();
    let nodes = [Gateway::start(&policy, &path, &[]).await, Gateway::start(&policy, &path, &[]).await];
    let alice = nodes.each_ref().map(|node| node.caller("alice"));
    (nodes, alice)
}

#[tokio::test]
async fn simultaneous_copies_through_two_nodes_run_once() {
    let agent = MockAgent::start("shop");
    let (_redis, _nodes, alice) = two_nodes(Policy::of([&agent])).await;
    let copies = join_all((0..40).map(|copy| alice[copy % 2].begin("/", &V1.send("m1")))).await;
    let tasks: Vec<_> = copies.into_iter().map(|answer| answer.unwrap().task_id()).collect();
    assert!(tasks.iter().all(|task| *task == tasks[0]), "{tasks:?}");
    alice[1].call("/", &V1.send("m1").text("other")).await.refused(422, "message_id_reused");
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_duplicate_on_another_node_waits_for_the_first_answer() {
    let agent = MockAgent::start("shop");
    let (_redis, _nodes, [here, there]) = two_nodes(Policy::of([&agent])).await;
    let held = agent.hold_next();
    let first = here.begin("/", &V1.send("m1"));
    agent.await_calls(1).await;
    let mut second = there.begin("/", &V1.send("m1").id("again"));
    assert!(stays_pending(&mut second).await);

    held.open();
    let (first, second) = (first.await.unwrap(), second.await.unwrap());
    assert_eq!((second.result(), &second.json()["id"]), (first.result(), &json!("again")));
    assert!(second.is_replay());
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_duplicate_on_another_node_joins_the_running_task_and_later_replays_the_stream() {
    let agent = MockAgent::start("shop");
    let (_redis, _nodes, [here, there]) = two_nodes(Policy::of([&agent])).await;
    let feeds = [agent.stream_next(), agent.stream_next()];
    let mut streams = Vec::new();
    for (feed, client) in feeds.iter().zip([&here, &there]) {
        feed.task(State::Working).await;
        let mut events = client.stream("/", &V1.stream("m1")).await;
        assert_eq!(events.gist().await, "working");
        streams.push(events);
    }
    for (feed, mut events) in feeds.into_iter().zip(streams) {
        feed.artifact("live").await;
        assert_eq!(events.gist().await, "live");
        feed.complete().await;
        assert_eq!(events.gists().await, ["completed"]);
    }
    assert_eq!(there.stream("/", &V1.stream("m1")).await.gists().await, ["working", "live", "completed"]);
    assert_eq!(agent.methods(), ["SendStreamingMessage", "GetTask", "SubscribeToTask"]);
}

#[tokio::test]
async fn a_dead_nodes_claim_becomes_unknown_and_its_answers_stay() {
    let agent = MockAgent::start("shop");
    let (_redis, [doomed, _other], [here, there]) = two_nodes(Policy::of([&agent])).await;
    let task = here.call("/", &V1.send("answered")).await.task_id();
    let _held = agent.hold_next();
    let first = here.begin("/", &V1.send("m1"));
    agent.await_calls(2).await;
    let waiting = there.begin("/", &V1.send("m1"));
    first.abort();
    doomed.stop(Signal::KILL).await;

    waiting.await.unwrap().refused(409, "outcome_unknown");
    assert_eq!(there.call("/", &V1.send("answered")).await.task_id(), task);
    agent.assert_calls(2);
}

#[tokio::test]
async fn nodes_share_owners_and_replicas() {
    let replicas = ["shop"; 3].map(MockAgent::start);
    let (_redis, nodes, [here, there]) = two_nodes(Policy::of(replicas.each_ref())).await;
    let bob = nodes[1].caller("bob");
    for message in 0..10 {
        let task = here.call("/", &V1.send(&message.to_string())).await.task();
        let (id, context) = (text(&task["id"]), text(&task["contextId"]));
        assert_eq!(there.call("/", &V1.get(&id)).await.task(), task);
        bob.call("/", &V1.cancel(&id)).await.rpc_error(TASK_NOT_FOUND);
        bob.call("/", &V1.send("m").context(&context)).await.refused(403, "context_forbidden");
    }
    let list = V1.call("ListTasks", json!({}));
    assert_eq!(there.call("/", &list).await.result()["totalSize"], 10);
    assert_eq!(bob.call("/", &list).await.result()["totalSize"], 0);
}

#[tokio::test]
async fn nodes_share_rate_limits() {
    let agent = MockAgent::start("shop");
    let limit = json!({"name": "slow", "per": ["caller"], "rate": "3/h"});
    let (_redis, nodes, alice) = two_nodes(Policy::of([&agent]).add("rate_limits", limit)).await;
    for message in 0..3 {
        alice[message % 2].call("/", &V1.send(&message.to_string())).await.result();
    }
    for client in &alice {
        client.call("/", &V1.send("over")).await.refused(429, "rate_limited");
    }
    nodes[1].caller("bob").call("/", &V1.send("m1")).await.result();
}

#[tokio::test]
async fn with_redis_down_messages_get_503_until_it_is_back() {
    let agent = MockAgent::start("shop");
    let (mut redis, nodes, [here, there]) = two_nodes(Policy::of([&agent])).await;
    let task = here.call("/", &V1.send("m1")).await.task_id();
    redis.kill().await;

    for call in [V1.send("m1"), V1.send("m2"), V1.get(&task)] {
        here.call("/", &call).await.refused(503, "store_unavailable");
    }
    nodes[0].expect_metric("a2a_store_up", 0).await;
    here.card("").await;
    agent.assert_calls(1);

    redis.resume().await;
    for (client, message) in [(&here, "m2"), (&there, "m3")] {
        let served = async || Some(client.call("/", &V1.send(message)).await).filter(|it| it.status != 503);
        eventually("the node to recover", served).await.result();
    }
    assert_eq!(there.call("/", &V1.send("m1")).await.task_id(), task);
    agent.assert_calls(3);
}

#[tokio::test]
async fn an_answer_that_comes_while_redis_is_down_is_delivered_and_recorded_later() {
    let agent = MockAgent::start("shop");
    let (mut redis, _nodes, [here, there]) = two_nodes(Policy::of([&agent])).await;
    let held = agent.hold_next();
    let first = here.begin("/", &V1.send("m1"));
    agent.await_calls(1).await;
    redis.kill().await;
    held.open();
    let task = first.await.unwrap().task_id();

    redis.resume().await;
    for call in [V1.send("m1"), V1.get(&task)] {
        let served = async || {
            Some(there.call("/", &call).await).filter(|answer| answer.header("x-a2a-reason").is_none())
        };
        assert_eq!(eventually("the record to reach Redis", served).await.task_id(), task);
    }
    assert_eq!(agent.methods(), ["SendMessage", "GetTask"]);
}

#[tokio::test]
async fn a_node_that_starts_without_redis_serves_once_it_comes() {
    let (agent, mut redis) = (MockAgent::start("shop"), Redis::start().await);
    redis.kill().await;
    let node = Policy::of([&agent]).set("store", redis.store()).start().await;
    node.caller("alice").call("/", &V1.send("m1")).await.refused(503, "store_unavailable");

    redis.resume().await;
    node.expect_metric("a2a_store_up", 1).await;
    node.caller("alice").call("/", &V1.send("m1")).await.result();
}

#[tokio::test]
async fn failing_open_deduplicates_on_the_node_and_keeps_tasks_private() {
    let (agent, mut redis) = (MockAgent::start("shop"), Redis::start().await);
    let policy = Policy::of([&agent]).set("store", redis.store()).set("store.when_down", "allow");
    let (nodes, [here, there]) = start_nodes(policy).await;
    redis.kill().await;
    nodes[0].expect_metric("a2a_store_up", 0).await;

    let task = here.call("/", &V1.send("m1")).await.task_id();
    assert!(here.call("/", &V1.send("m1")).await.is_replay());
    assert_eq!(here.call("/", &V1.get(&task)).await.task_id(), task);
    assert!(nodes[0].caller("bob").call("/", &V1.get(&task)).await.header("x-a2a-reason").is_some());
    for call in [V1.call("ListTasks", json!({})), V1.send("m2").context("chosen")] {
        here.call("/", &call).await.refused(503, "store_unavailable");
    }
    agent.assert_calls(2);

    redis.resume().await;
    nodes[0].expect_metric("a2a_store_up", 1).await;
    assert!(here.call("/", &V1.send("m1")).await.is_replay());
    let found = async || there.call("/", &V1.get(&task)).await.json().get("result").cloned();
    eventually("the owner to reach Redis", found).await;
}
