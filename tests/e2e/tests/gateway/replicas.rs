//! Balancing over replicas, and finding the one that has a task.

use std::collections::HashSet;
use std::time::Duration;

use e2e::Version::V1;
use e2e::{Client, Gateway, MockAgent, Policy, Reply, text, until};

use crate::{HOOK, allowing_push, shop, stage};

async fn two_replicas() -> ([MockAgent; 2], Gateway, Client) {
    let replicas = ["shop"; 2].map(MockAgent::start);
    let gateway = allowing_push(Policy::of(replicas.each_ref())).start().await;
    let alice = gateway.caller("alice");
    (replicas, gateway, alice)
}

/// The replica that was called, then the other.
fn called_first(replicas: &[MockAgent; 2]) -> (&MockAgent, &MockAgent) {
    let [a, b] = replicas;
    if a.calls().is_empty() { (b, a) } else { (a, b) }
}

#[tokio::test]
async fn new_messages_are_spread_over_the_replicas() {
    let (replicas, _gateway, alice) = two_replicas().await;
    for message in 0..100 {
        alice.call("/", &V1.send(&message.to_string())).await.result();
    }
    let counts = replicas.each_ref().map(|replica| replica.calls().len());
    assert!(counts.iter().all(|count| *count >= 20) && counts[0] + counts[1] == 100, "{counts:?}");
}

#[tokio::test]
async fn every_later_call_about_a_task_goes_to_its_replica() {
    let (replicas, _gateway, alice) = two_replicas().await;
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    let (holder, other) = called_first(&replicas);

    let calls = [V1.get(&task), V1.send("m2").task(&task), V1.cancel(&task)];
    for call in calls.into_iter().chain(V1.push_calls(&task, HOOK)) {
        alice.call("/", &call).await.result();
    }
    alice.stream("/", &V1.subscribe(&task)).await.rest().await;
    holder.assert_calls(9);
    other.assert_calls(0);
}

#[tokio::test]
async fn new_tasks_of_a_context_go_to_its_replica() {
    let (replicas, _gateway, alice) = two_replicas().await;
    let context = text(&alice.call("/", &V1.send("first")).await.task()["contextId"]);
    let (holder, _) = called_first(&replicas);

    for message in 0..10 {
        alice.call("/", &V1.send(&message.to_string()).context(&context)).await.result();
    }
    holder.assert_calls(11);
}

#[tokio::test]
async fn a_task_that_began_in_a_stream_is_found_on_its_replica() {
    let (_replicas, _gateway, alice) = two_replicas().await;
    for message in 0..10 {
        let first = alice.stream("/", &V1.stream(&message.to_string())).await.event().await;
        let task = text(&first["result"]["task"]["id"]);
        assert_eq!(alice.call("/", &V1.get(&task)).await.task_id(), task);
    }
}

#[tokio::test]
async fn a_dead_replica_is_passed_over() {
    let ([dead, alive], _gateway, alice) = two_replicas().await;
    dead.server.stop().await;
    for message in 0..10 {
        alice.call("/", &V1.send(&message.to_string())).await.result();
    }
    alive.assert_calls(10);
}

#[tokio::test]
async fn a_task_whose_replica_is_dead_is_unavailable_rather_than_missing() {
    let (replicas, _gateway, alice) = two_replicas().await;
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    let (holder, other) = called_first(&replicas);

    holder.server.stop().await;
    alice.call("/", &V1.get(&task)).await.refused(503, "replica_unavailable");
    other.assert_calls(0);
}

#[tokio::test]
async fn a_message_that_may_have_run_is_not_tried_on_another_replica() {
    let (replicas, _gateway, alice) = two_replicas().await;
    replicas.iter().for_each(|replica| replica.reply_next(Reply::hang_up()));

    alice.call("/", &V1.send("m1")).await.refused(502, "agent_failed");
    called_first(&replicas).1.assert_calls(0);
}

#[tokio::test]
async fn a_declined_attempt_does_not_keep_its_message_from_the_last_free_slot() {
    let replicas = ["shop"; 2].map(MockAgent::start);
    let gateway = Policy::of(replicas.each_ref()).set("agents.shop.max_concurrent", 1).start().await;
    replicas.iter().for_each(|replica| replica.reply_next(Reply::status(429)));

    assert_eq!(gateway.caller("alice").call("/", &V1.send("m1")).await.status, 429);
    replicas.iter().for_each(|replica| replica.assert_calls(1));
}

#[tokio::test]
async fn connections_to_an_agent_are_reused() {
    let (agent, _gateway, alice) = shop().await;
    // The gateway first has to learn how long the agent keeps an idle connection.
    until("twenty calls in a row to share a connection", async || {
        let before = agent.calls().len();
        for message in before..before + 20 {
            alice.call("/", &V1.send(&message.to_string())).await.result();
        }
        agent.calls()[before..].iter().map(|call| call.peer).collect::<HashSet<_>>().len() == 1
    })
    .await;
}

#[tokio::test]
async fn a_connection_that_the_agent_closed_while_idle_fails_no_send() {
    let agent = MockAgent::named("shop").closing_idle_connections_after(Duration::from_secs(1)).start();
    let (agent, _gateway, alice) = stage(agent, |policy| policy).await;

    for message in ["m1", "m2", "m3"] {
        until("the agent to close its connections", async || agent.server.open_connections() == 0).await;
        alice.call("/", &V1.send(message)).await.result();
    }
    agent.assert_calls(3);
}
