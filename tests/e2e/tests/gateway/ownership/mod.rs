//! Only its owner sees a task.

mod renames;
mod reused_ids;

use e2e::Version::{self, V1};
use e2e::{Call, MockAgent, State, json, text};

use crate::{HOOK, TASK_NOT_FOUND, allowing_push, shop, stage};

fn calls_about(version: Version, task: &str) -> Vec<Call> {
    let mut calls = vec![
        version.get(task),
        version.cancel(task),
        version.subscribe(task),
        version.send("m2").task(task),
        version.stream("m3").task(task),
        version.send("m4").set("params.message.task_id", task),
        version.send("m5").set("params.message.referenceTaskIds", json!([task])),
    ];
    calls.extend(version.push_calls(task, HOOK));
    calls
}

#[tokio::test]
async fn another_callers_task_looks_exactly_like_a_missing_one() {
    for version in Version::ALL {
        let (agent, gateway, alice) =
            stage(MockAgent::named("shop").version(version).start(), allowing_push).await;
        let task = alice.call("/", &version.send("m1")).await.task_id();
        let bob = gateway.caller("bob");

        for (foreign, missing) in calls_about(version, &task).iter().zip(calls_about(version, "no-such-task"))
        {
            for path in ["/", "/a2a/shop", "/skills/quote"] {
                let answer = bob.call(path, foreign).await;
                assert_eq!(answer.rpc_error(TASK_NOT_FOUND).body, bob.call(path, &missing).await.body);
            }
        }
        agent.assert_calls(1);
    }
}

#[tokio::test]
async fn a_task_is_its_owners_from_the_first_event_of_its_stream() {
    let (agent, gateway, alice) = shop().await;
    let feed = agent.stream_next();
    feed.task(State::Submitted).await;
    let mut events = alice.stream("/", &V1.stream("m1")).await;
    let task = text(&events.event().await["result"]["task"]["id"]);

    assert_eq!(alice.call("/", &V1.get(&task)).await.task_id(), task);
    gateway.caller("bob").call("/", &V1.get(&task)).await.rpc_error(TASK_NOT_FOUND);
}

#[tokio::test]
async fn a_caller_may_refer_to_its_own_tasks() {
    let (_agent, _gateway, alice) = shop().await;
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    alice.call("/", &V1.send("m2").set("params.message.referenceTaskIds", json!([task]))).await.result();
}

#[tokio::test]
async fn another_callers_context_cannot_be_joined() {
    let (agent, gateway, alice) = shop().await;
    let given = text(&alice.call("/", &V1.send("m1")).await.task()["contextId"]);
    alice.call("/", &V1.send("m2").context("chosen")).await.result();

    for context in [&given, "chosen"] {
        gateway
            .caller("bob")
            .call("/", &V1.send("m3").context(context))
            .await
            .refused(403, "context_forbidden");
    }
    agent.assert_calls(2);
}

#[tokio::test]
async fn a_task_that_the_gateway_never_saw_is_missing() {
    let (agent, _gateway, alice) = shop().await;
    let task = e2e::Client::new(&agent.url()).call("/", &V1.send("m1")).await.task_id();
    alice.call("/", &V1.get(&task)).await.rpc_error(TASK_NOT_FOUND);
    agent.assert_calls(1);
}
