//! The disk store, across the end of its process.

use e2e::Version::V1;
use e2e::{Gateway, MockAgent, Policy, Signal, State, json, text};

use crate::TASK_NOT_FOUND;

fn on_disk<const N: usize>(agents: [&MockAgent; N]) -> Policy {
    Policy::of(agents).set("store", json!({"kind": "disk", "path": "state"}))
}

#[tokio::test]
async fn after_a_kill_an_answer_or_a_stream_is_replayed() {
    for fsync in [false, true] {
        let agent = MockAgent::start("shop");
        let policy = on_disk([&agent]).set("store.fsync", fsync);
        let gateway = policy.start().await;
        let answer = gateway.caller("alice").call("/", &V1.send("m1")).await;
        let events = gateway.caller("alice").stream("/", &V1.stream("m2")).await.rest().await;
        gateway.stop(Signal::KILL).await;

        let gateway = policy.start().await;
        let alice = gateway.caller("alice");
        let again = alice.call("/", &V1.send("m1")).await;
        assert_eq!((again.is_replay(), again.result()), (true, answer.result()));
        assert_eq!(alice.stream("/", &V1.stream("m2")).await.rest().await, events);
        alice.call("/", &V1.send("m1").text("other")).await.refused(422, "message_id_reused");
        agent.assert_calls(2);
    }
}

#[tokio::test]
async fn after_a_kill_a_message_in_flight_is_unknown_unless_its_agent_is_idempotent() {
    let agent = MockAgent::start("shop");
    let policy = on_disk([&agent]);
    let gateway = policy.start().await;
    let _held = agent.hold_next();
    let first = gateway.caller("alice").begin("/", &V1.send("m1"));
    agent.await_calls(1).await;
    first.abort();
    gateway.stop(Signal::KILL).await;

    let gateway = policy.start().await;
    gateway.caller("alice").call("/", &V1.send("m1")).await.refused(409, "outcome_unknown");
    agent.assert_calls(1);
    gateway.stop(Signal::TERM).await;

    let gateway = policy.set("agents.shop.idempotent", true).start().await;
    gateway.caller("alice").call("/", &V1.send("m1")).await.result();
    agent.assert_calls(2);
}

#[tokio::test]
async fn after_a_kill_a_retry_of_an_open_stream_follows_its_task() {
    let agent = MockAgent::start("shop");
    let policy = on_disk([&agent]);
    let gateway = policy.start().await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut first = gateway.caller("alice").stream("/", &V1.stream("m1")).await;
    assert_eq!(first.gist().await, "working");
    gateway.stop(Signal::KILL).await;

    let gateway = policy.start().await;
    let gists = gateway.caller("alice").stream("/", &V1.stream("m1")).await.gists().await;
    assert_eq!(gists, ["working", "done", "completed"]);
    assert_eq!(agent.methods(), ["SendStreamingMessage", "GetTask", "SubscribeToTask"]);
}

#[tokio::test]
async fn after_a_kill_tasks_keep_their_owner_and_replica() {
    let replicas = ["shop"; 3].map(MockAgent::start);
    let policy = on_disk(replicas.each_ref());
    let gateway = policy.start().await;
    let mut tasks = Vec::new();
    for message in 0..10 {
        tasks.push(gateway.caller("alice").call("/", &V1.send(&message.to_string())).await.task());
    }
    gateway.stop(Signal::KILL).await;

    let gateway = policy.start().await;
    let (alice, bob) = (gateway.caller("alice"), gateway.caller("bob"));
    for task in &tasks {
        let (id, context) = (text(&task["id"]), text(&task["contextId"]));
        assert_eq!(alice.call("/", &V1.get(&id)).await.task(), *task);
        bob.call("/", &V1.get(&id)).await.rpc_error(TASK_NOT_FOUND);
        bob.call("/", &V1.send("m").context(&context)).await.refused(403, "context_forbidden");
    }
    assert_eq!(alice.call("/", &V1.call("ListTasks", json!({}))).await.result()["totalSize"], 10);
}

#[tokio::test]
async fn a_second_process_on_the_folder_is_refused_and_the_first_serves_on() {
    let agent = MockAgent::start("shop");
    let policy = on_disk([&agent]);
    let gateway = policy.start().await;

    let second = Gateway::command(&["run", "-c", &policy.folder.path("gateway.yaml")]).await;
    assert_eq!(second.status.code(), Some(1));
    assert!(second.stderr.contains(&policy.folder.path("state")), "{second:?}");
    assert!(second.stderr.contains("another process"), "{second:?}");
    gateway.caller("alice").call("/", &V1.send("m1")).await.result();
}

#[tokio::test]
async fn a_folder_from_a_later_format_is_refused() {
    let agent = MockAgent::start("shop");
    let policy = on_disk([&agent]);
    policy.start().await.stop(Signal::TERM).await;
    policy.folder.write("state/format", "99\n");

    let refused = Gateway::command(&["run", "-c", &policy.write()]).await;
    assert_eq!(refused.status.code(), Some(1));
    assert!(refused.stderr.contains("format") && refused.stderr.contains("99"), "{refused:?}");
}
