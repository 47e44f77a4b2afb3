//! What SIGTERM lets finish.

use e2e::Version::V1;
use e2e::{Gateway, MockAgent, Policy, Redis, Signal, State, json, until};

use crate::shop_with;

async fn terminate(gateway: &Gateway) {
    gateway.process.signal(Signal::TERM);
    until("readiness to fail", async || gateway.admin.get("/readyz").await.status == 503).await;
}

#[tokio::test]
async fn running_calls_and_streams_finish_while_new_connections_are_refused() {
    let (agent, gateway, alice) = shop_with(|policy| policy.set("shutdown.grace", "10m")).await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut events = alice.stream("/", &V1.stream("m1")).await;
    let held = agent.hold_next();
    let running = alice.begin("/", &V1.send("m2"));
    agent.await_calls(2).await;

    terminate(&gateway).await;
    gateway.admin.get("/healthz").await.ok();
    let is_refused = async || gateway.client().try_call("/", &V1.get("any")).await.is_err();
    until("new connections to be refused", is_refused).await;
    held.open();
    running.await.unwrap().result();
    feed.complete().await;
    assert_eq!(events.gists().await, ["working", "completed"]);
    assert!(gateway.process.finish().await.status.success());
}

#[tokio::test]
async fn idle_connections_do_not_hold_the_gateway_up() {
    let (_agent, gateway, alice) = shop_with(|policy| policy.set("shutdown.grace", "10m")).await;
    alice.call("/", &V1.send("m1")).await.result();
    let _silent = gateway.raw().await;
    assert!(gateway.stop(Signal::TERM).await.status.success());
}

#[tokio::test]
async fn during_the_delay_readiness_fails_and_messages_are_still_taken() {
    let (_agent, gateway, _alice) = shop_with(|policy| policy.set("shutdown.delay", "10m")).await;
    terminate(&gateway).await;
    gateway.caller("alice").call("/", &V1.send("m1")).await.result();
}

#[tokio::test]
async fn a_second_interrupt_ends_the_wait() {
    for key in ["shutdown.delay", "shutdown.grace"] {
        let (agent, gateway, alice) = shop_with(|policy| policy.set(key, "10m")).await;
        let _held = agent.hold_next();
        let running = alice.begin("/", &V1.send("m1"));
        agent.await_calls(1).await;
        running.abort();
        terminate(&gateway).await;
        assert!(gateway.stop(Signal::INT).await.status.success());
    }
}

#[tokio::test]
async fn a_call_whose_client_left_is_finished_and_recorded() {
    let redis = Redis::start().await;
    for store in [json!({"kind": "disk", "path": "state"}), redis.store()] {
        let agent = MockAgent::start("shop");
        let policy = Policy::of([&agent]).set("store", store);
        let gateway = policy.start().await;
        let held = agent.hold_next();
        let running = gateway.caller("alice").begin("/", &V1.send("m1"));
        agent.await_calls(1).await;
        running.abort();
        terminate(&gateway).await;
        held.open();
        assert!(gateway.process.finish().await.status.success());

        let gateway = policy.start().await;
        assert!(gateway.caller("alice").call("/", &V1.send("m1")).await.ok().is_replay());
        agent.assert_calls(1);
    }
}

#[tokio::test]
async fn a_call_that_outlasts_the_grace_is_cut_off_and_never_run_again() {
    let agent = MockAgent::start("shop");
    let policy = Policy::of([&agent]).set("store", json!({"kind": "disk", "path": "state"}));
    let gateway = policy.clone().set("shutdown.grace", "200ms").start().await;
    let (_held, alice, call) = (agent.hold_next(), gateway.caller("alice"), V1.send("m1"));
    let (cut, ended) = tokio::join!(alice.try_call("/", &call), async {
        agent.await_calls(1).await;
        gateway.stop(Signal::TERM).await
    });
    assert!(cut.is_err() && ended.status.success(), "{cut:?} {ended:?}");
    assert!(ended.stderr.contains("shutdown.grace is over"), "{ended:?}");

    let gateway = policy.start().await;
    gateway.caller("alice").call("/", &call).await.refused(409, "outcome_unknown");
    agent.assert_calls(1);
}
