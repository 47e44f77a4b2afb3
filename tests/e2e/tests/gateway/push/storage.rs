//! Undelivered notifications across reloads, restarts and nodes.

use std::process::Command;

use e2e::{Folder, Port, Process, Signal, json, until};

use super::stage::{Stage, notify};
use super::ways::Way::Rpc1;

/// Leaves two notifications waiting for a receiver that is down.
async fn leave_waiting(stage: &Stage) -> String {
    let path = stage.watch("t").await;
    stage.receiver.server.stop().await;
    for step in 1..=2 {
        stage.notify(&path, "t", step).await.ok();
    }
    path
}

#[tokio::test]
async fn a_reload_keeps_the_queue_even_if_it_turns_the_relay_off() {
    let stage = Stage::start().await;
    leave_waiting(&stage).await;
    stage.reload(|policy| policy.set("push.relay", false)).await;
    stage.receiver.server.resume();
    assert_eq!(stage.receiver.steps_until(2).await, [1, 2]);

    Rpc1.send(&stage.alice, "direct", &json!({"url": stage.receiver.url()})).await.result();
    assert_eq!(stage.given()["url"], stage.receiver.url());
}

#[tokio::test]
async fn the_disk_store_keeps_webhooks_and_their_queues_across_a_crash() {
    let stage =
        Stage::with(Rpc1, |policy| policy.set("store", json!({"kind": "disk", "path": "state"}))).await;
    let path = leave_waiting(&stage).await;
    stage.gateway.stop(Signal::KILL).await;
    stage.receiver.server.resume();

    let gateway = stage.policy.start().await;
    notify(&gateway, &path, "t", 3).await.ok();
    assert_eq!(stage.receiver.steps_until(3).await, [1, 2, 3]);
    assert_eq!(Rpc1.get(&gateway.caller("alice"), "t").await.result()["url"], stage.receiver.url());
}

#[tokio::test]
async fn nodes_on_redis_deliver_each_notification_once_and_take_none_that_they_cannot_store() {
    let (port, folder) = (Port::reserve(), Folder::default());
    let settings = format!("bind 127.0.0.1\nport {}\nsave ''\n", port.address().port());
    let redis = Process::spawn(Command::new("redis-server").arg(folder.write("redis.conf", settings)));
    until("Redis listens", async || redis.stdout().contains("Ready to accept")).await;
    let store = json!({"kind": "redis", "url": format!("redis://{}", port.address()), "timeout": "10s"});
    let stage = Stage::with(Rpc1, |policy| policy.set("store", store)).await;
    let other = stage.policy.start().await;

    let path = leave_waiting(&stage).await;
    for step in 3..=20 {
        notify([&stage.gateway, &other][step as usize % 2], &path, "t", step).await.ok();
    }
    stage.receiver.server.resume();
    assert_eq!(stage.receiver.steps_until(20).await, Vec::from_iter(1..=20));

    redis.signal(Signal::KILL);
    redis.finish().await;
    notify(&other, &path, "t", 21).await.refused(503, "store_unavailable");
}
