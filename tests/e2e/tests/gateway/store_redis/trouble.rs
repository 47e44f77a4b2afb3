//! What callers and operators see of a Redis that is full, unsafe, or has lost records.

use e2e::Version::V1;
use e2e::{Gateway, HmacKey, MockAgent, Policy, Redis, Signal, State, Value, eventually, json, now, until};

async fn state(node: &Gateway) -> Value {
    node.admin.get("/api/state").await.json()["store"].take()
}

async fn until_logged(node: &Gateway, words: &str) {
    until(words, async || node.process.stderr().contains(words)).await;
}

#[tokio::test]
async fn a_full_redis_refuses_only_new_messages() {
    let (agent, redis) = (MockAgent::start("shop"), Redis::start().await);
    let limit = json!({"name": "all", "per": ["caller"], "rate": "1000/s"});
    let node = Policy::of([&agent]).set("store", redis.store()).add("rate_limits", limit).start().await;
    let alice = node.caller("alice");
    agent.leave_next(State::Working);
    let task = alice.call("/", &V1.send("before")).await.task_id();
    let held = agent.hold_next();
    let running = alice.begin("/", &V1.send("running"));
    agent.await_calls(2).await;
    redis.ask("CONFIG SET maxmemory 1").await;

    for new in [V1.send("new"), V1.send("new").context("chosen")] {
        alice.call("/", &new).await.refused(503, "store_full").naming("maxmemory");
    }
    agent.assert_calls(2);
    node.expect_metric("a2a_redis_full", 1).await;
    until_logged(&node, "Redis is full").await;
    held.open();
    let later = running.await.unwrap().task_id();
    for path in ["/", "/a2a/shop"] {
        assert_eq!(alice.call(path, &V1.send("before")).await.task_id(), task);
    }
    for (call, id) in [(V1.send("running"), &later), (V1.get(&later), &later), (V1.cancel(&task), &task)] {
        assert_eq!(alice.call("/", &call).await.task_id(), *id);
    }
    assert_eq!(alice.call("/", &V1.call("ListTasks", json!({}))).await.result()["totalSize"], 2);
    assert_eq!(agent.methods().iter().filter(|method| *method == "SendMessage").count(), 2);
    assert_eq!(state(&node).await["redis"]["full"], true);
    assert!(!node.process.stderr().contains("Redis is down"));

    redis.ask("CONFIG SET maxmemory 0").await;
    node.expect_metric("a2a_redis_full", 0).await;
    alice.call("/", &V1.send("new")).await.result();
}

#[tokio::test]
async fn a_loss_is_logged_shown_and_makes_older_signatures_stale() {
    let (agent, key, mut redis) =
        (MockAgent::start("shop"), HmacKey::of("shopper"), Redis::with("--appendonly no").await);
    let policy = Policy::of([&agent]).envelope_agent("shop", &["quote"]).hmac(&key);
    let node = policy.set("store", redis.store()).start().await;
    let (client, envelope) = (node.client(), key.envelope("m1", "quote").dated(now() - 100).signed(&key));
    client.deliver(&envelope).await.ok();
    until_logged(&node, "set its appendonly to yes").await;
    node.expect_metric(r#"a2a_redis_risk{risk="no_append_only_file"}"#, 1).await;
    node.expect_metric("a2a_redis_risk", 1).await;
    node.expect_metric("a2a_redis_last_loss_timestamp_seconds", 0).await;
    node.expect_metric("a2a_dedup_window_seconds", 3600).await;

    let before = now();
    redis.kill().await;
    redis.resume().await;
    let served = async || Some(client.deliver(&envelope).await).filter(|answer| answer.status != 503);
    eventually("the node to recover", served).await.refused(401, "stale_signature").naming("lost");
    agent.assert_calls(1);
    client.deliver(&key.envelope("m2", "quote").dated(now() + 2).signed(&key)).await.ok();

    until_logged(&node, "Redis has lost records").await;
    let (metrics, state) = (node.metrics().await, state(&node).await);
    assert!(metrics.sum("a2a_redis_last_loss_timestamp_seconds").unwrap() >= before as f64);
    assert!(metrics.sum("a2a_dedup_window_seconds").unwrap() <= (now() + 1 - before) as f64);
    assert!(state["window_seconds"].as_i64().unwrap() <= now() - before);
    assert!(state["redis"]["loss_time"].as_i64().unwrap() >= before);
}

#[tokio::test]
async fn a_message_that_no_replica_confirms_does_not_reach_the_agent() {
    let (agent, master) = (MockAgent::start("shop"), Redis::with("--repl-diskless-sync-delay 0").await);
    let replica = Redis::with(&format!("--replicaof 127.0.0.1 {}", master.port.address().port())).await;
    let policy = Policy::of([&agent]).set("store", master.store()).set("store.replicas", 1);
    let node = policy.set("store.timeout", "2s").start().await;
    let alice = node.caller("alice");
    let send = async |id: &str| {
        let served = async || Some(alice.call("/", &V1.send(id)).await).filter(|answer| answer.status != 503);
        eventually("a replica to confirm", served).await
    };
    send("before").await.result();

    replica.signal(Signal::STOP);
    alice.call("/", &V1.send("m1")).await.refused(503, "store_unavailable").naming("store.replicas");
    node.expect_metric(r#"a2a_redis_risk{risk="missing_replicas"}"#, 1).await;
    assert!(alice.call("/", &V1.send("before")).await.is_replay());
    agent.assert_calls(1);

    replica.signal(Signal::CONT);
    assert!(!send("m1").await.is_replay());
    agent.assert_calls(2);
}
