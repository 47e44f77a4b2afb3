//! Health checks, ejection, balancing, the concurrency cap and failover.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use e2e::Version::V1;
use e2e::{Client, Gateway, MockAgent, Policy, Reply, State, json, until};

use crate::shop_with;

async fn expect_up(gateway: &Gateway, replica: &MockAgent, up: u32) {
    gateway.expect_metric(&format!(r#"a2a_replica_up{{replica="{}"}}"#, replica.url()), up).await;
}

/// Sends new messages until `replica` has had one more.
async fn send_until_called(client: &Client, replica: &MockAgent) {
    let (before, mut message) = (replica.calls().len(), 0);
    until("a message to reach the replica", async || {
        message += 1;
        client.call("/", &V1.send(&format!("{before}-{message}"))).await;
        replica.calls().len() > before
    })
    .await;
}

/// `first` has all the weight, and `second` is its fallback.
async fn with_fallback(adjust: impl FnOnce(Policy) -> Policy) -> ([MockAgent; 2], Gateway, Client) {
    let agents = ["first", "second"].map(MockAgent::start);
    let route = json!({"skills": ["quote"], "to": {"first": 1, "second": 0}});
    let gateway = adjust(Policy::of(agents.each_ref()).add("routes", route)).start().await;
    let alice = gateway.caller("alice");
    (agents, gateway, alice)
}

#[tokio::test]
async fn checks_alone_eject_a_dead_replica_and_bring_it_back() {
    let [flaky, steady] = ["shop"; 2].map(MockAgent::start);
    let gateway = Policy::of([&flaky, &steady]).set("agents.shop.health.interval", "100ms").start().await;
    flaky.server.stop().await;
    expect_up(&gateway, &flaky, 0).await;
    expect_up(&gateway, &steady, 1).await;

    flaky.server.resume();
    expect_up(&gateway, &flaky, 1).await;
    send_until_called(&gateway.caller("alice"), &flaky).await;
}

#[tokio::test]
async fn a_replica_that_fails_its_health_path_gets_no_new_message_and_keeps_its_tasks() {
    let [ailing, steady] = ["shop"; 2].map(MockAgent::start);
    let is_well = Arc::new(AtomicBool::new(true));
    for (replica, is_well) in [(&ailing, is_well.clone()), (&steady, Arc::new(true.into()))] {
        replica.intercept_card(move |request| {
            (request.path == "/health").then(|| Reply::status(if is_well.load(Relaxed) { 200 } else { 500 }))
        });
    }
    let health = json!({"path": "/health", "interval": "100ms"});
    let gateway = Policy::of([&ailing, &steady]).set("agents.shop.health", health).start().await;
    let alice = gateway.caller("alice");
    send_until_called(&alice, &ailing).await;
    let task = alice.call("/", &e2e::Call { version: V1, body: ailing.last_call().json() }).await.task_id();

    is_well.store(false, Relaxed);
    expect_up(&gateway, &ailing, 0).await;
    alice.call("/", &V1.get(&task)).await.result();
    for message in 0..20 {
        alice.call("/", &V1.send(&message.to_string())).await.result();
    }
    assert_eq!(ailing.methods(), ["SendMessage", "GetTask"]);

    is_well.store(true, Relaxed);
    expect_up(&gateway, &ailing, 1).await;
}

#[tokio::test]
async fn failed_calls_eject_a_replica_that_takes_connections_and_it_is_tried_again_later() {
    let [failing, steady] = ["shop"; 2].map(MockAgent::start);
    let health = json!({"interval": "off", "failures": 2});
    let gateway = Policy::of([&failing, &steady]).set("agents.shop.health", health).start().await;
    let alice = gateway.caller("alice");
    for (reply, is_up) in [(Reply::hang_up(), 1), (Reply::status(502), 0)] {
        failing.reply_next(reply);
        send_until_called(&alice, &failing).await;
        expect_up(&gateway, &failing, is_up).await;
    }
    send_until_called(&alice, &failing).await;
    expect_up(&gateway, &failing, 1).await;
}

#[tokio::test]
async fn the_least_busy_replica_gets_the_message() {
    let [slow, quick] = ["shop"; 2].map(MockAgent::start);
    let gateway = Policy::of([&slow, &quick]).start().await;
    let alice = gateway.caller("alice");
    let feed = slow.stream_next();
    feed.task(State::Working).await;
    let (mut streams, mut message) = (Vec::new(), 0);
    while slow.calls().is_empty() {
        message += 1;
        let mut events = alice.stream("/", &V1.stream(&format!("s{message}"))).await;
        if slow.calls().is_empty() {
            events.rest().await;
        }
        streams.push(events);
    }
    gateway.expect_metric("a2a_replica_active_calls", 1).await;

    for message in 0..20 {
        alice.call("/", &V1.send(&message.to_string())).await.result();
        gateway.expect_metric("a2a_replica_active_calls", 1).await;
    }
    slow.assert_calls(1);
}

#[tokio::test]
async fn past_max_concurrent_new_messages_are_shed_while_tasks_and_retries_are_served() {
    let (agent, gateway, alice) = shop_with(|policy| policy.set("agents.shop.max_concurrent", 1)).await;
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    gateway.expect_metric("a2a_replica_active_calls", 0).await;
    let held = agent.hold_next();
    let running = alice.begin("/", &V1.send("m2"));
    agent.await_calls(2).await;

    let shed = alice.call("/", &V1.send("m3")).await;
    assert!(shed.refused(503, "agent_busy").naming("max_concurrent").header("retry-after").is_some());
    assert!(alice.call("/", &V1.send("m1")).await.is_replay());
    alice.call("/", &V1.cancel(&task)).await.result();

    held.open();
    running.await.unwrap().result();
    gateway.expect_metric("a2a_replica_active_calls", 0).await;
    assert!(!alice.call("/", &V1.send("m3")).await.ok().is_replay());
}

#[tokio::test]
async fn a_message_that_did_not_run_goes_to_another_agent_with_the_skill_and_stays_there() {
    let ([first, second], _gateway, alice) = with_fallback(|policy| policy).await;
    assert_eq!(alice.call("/skills/quote", &V1.send("m1")).await.agent(), "first");
    for status in [429, 503] {
        first.reply_next(Reply::status(status).header("retry-after", "1"));
        assert_eq!(alice.call("/skills/quote", &V1.send(&status.to_string())).await.agent(), "second");
    }
    first.server.stop().await;
    let task = alice.call("/skills/quote", &V1.send("m2")).await.task_id();
    alice.call("/a2a/first", &V1.send("m3")).await.refused(503, "agent_unavailable");

    first.server.resume();
    assert_eq!(alice.call("/skills/quote", &V1.send("m2")).await.task_id(), task);
    assert_eq!(alice.call("/skills/quote", &V1.get(&task)).await.agent(), "second");
    first.assert_calls(3);
    second.assert_calls(4);
}

#[tokio::test]
async fn a_full_agent_spills_over_to_another() {
    let ([first, _second], _gateway, alice) =
        with_fallback(|policy| policy.set("agents.first.max_concurrent", 1)).await;
    let _held = first.hold_next();
    let running = alice.begin("/skills/quote", &V1.send("m1"));
    first.await_calls(1).await;
    assert_eq!(alice.call("/skills/quote", &V1.send("m2")).await.agent(), "second");
    running.abort();
}

#[tokio::test]
async fn a_message_that_may_have_run_goes_to_no_other_agent() {
    let ([first, second], _gateway, alice) =
        with_fallback(|it| it.set("agents.first.health.failures", 9)).await;
    for (message, reply) in [("m1", Reply::hang_up()), ("m2", Reply::status(500)), ("m3", Reply::status(504))]
    {
        first.reply_next(reply);
        for _ in 0..2 {
            assert_ne!(alice.call("/skills/quote", &V1.send(message)).await.status, 200);
        }
    }
    first.assert_calls(3);
    second.assert_calls(0);
}

#[tokio::test]
async fn failover_passes_over_an_agent_that_the_caller_may_not_use() {
    let rule = json!({"name": "first-only", "effect": "allow", "agents": ["first"]});
    let ([first, second], _gateway, alice) = with_fallback(|policy| policy.add("access", rule)).await;
    first.server.stop().await;
    alice.call("/skills/quote", &V1.send("m1")).await.refused(503, "agent_unavailable");
    second.assert_calls(0);
}
