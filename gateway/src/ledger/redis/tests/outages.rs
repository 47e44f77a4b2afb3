//! Redis goes away, stalls or forgets its scripts.

use std::time::Duration;

use futures_util::FutureExt;

use super::*;

const DURABLE: &str = "appendonly yes\nappendfsync always";

#[tokio::test]
async fn calls_are_refused_at_once_while_redis_is_down_and_owed_writes_follow() {
    let mut server = Server::start(DURABLE).await;
    let early = node(&server.policy()).await;
    let (answer, unsent) =
        (won(early.claim(&request("m")).await), won(early.claim(&request("unsent")).await));
    server.kill();
    refused(early.update(answer, &answered(), &[task("m", "ann")]).await, Reason::StoreUnavailable);
    refused(early.release(unsent).await, Reason::StoreUnavailable);
    let late = node(&server.policy()).await;
    for store in [&early, &late] {
        refused(store.claim(&request("new")).now_or_never().expect("no waiting"), Reason::StoreUnavailable);
        assert!(!store.usage().is_up);
    }

    server.restart().await;
    until("the answer is written", async || knows(&late, "m").await).await;
    until("the claim is released", async || matches!(late.record(key("unsent")).await, Ok(None))).await;
    deliver(&early, "new").await;
}

#[tokio::test]
async fn a_claim_whose_reply_is_lost_does_not_block_its_message() {
    let server = Server::start("").await;
    let store = node(&policy::Store { timeout: Span(Duration::from_millis(500)), ..server.policy() }).await;
    until("the store is up", async || store.record(key("m")).await.is_ok()).await;
    // One poll sends the claim, and nobody reads the reply.
    assert!(store.claim(&request("dropped")).now_or_never().is_none());
    let name = format!("a2a:m:{}", hex::encode(key("dropped").digest));
    until("it is released", async || server.ask::<String>(&["GETRANGE", &name, "1", "1"]).unwrap() == "X")
        .await;

    server.ask::<()>(&["CLIENT", "PAUSE", "60000", "WRITE"]).unwrap();
    refused(store.claim(&request("stalled")).await, Reason::StoreUnavailable);
    server.ask::<()>(&["CLIENT", "UNPAUSE"]).unwrap();
    for id in ["dropped", "stalled"] {
        until("it can be claimed", async || matches!(store.claim(&request(id)).await, Ok(Claimed::Won(..))))
            .await;
    }
}

#[tokio::test]
async fn lost_scripts_and_closed_connections_go_unnoticed() {
    let server = Server::start("").await;
    let store = node(&server.policy()).await;
    server.ask::<()>(&["SCRIPT", "FLUSH"]).unwrap();
    deliver(&store, "one").await;
    server.ask::<()>(&["CLIENT", "KILL", "TYPE", "normal"]).unwrap();
    deliver(&store, "two").await;
    assert!(knows(&store, "one").await && knows(&store, "two").await);
}

#[tokio::test]
async fn failing_open_deduplicates_locally_and_keeps_tasks_private() {
    let mut server = Server::start(DURABLE).await;
    let store = node(&policy::Store { when_down: policy::WhenDown::Allow, ..server.policy() }).await;
    deliver(&store, "before").await;
    server.kill();
    deliver(&store, "during").await;
    assert_eq!(known(store.claim(&request("during")).await), answered());
    assert!(knows(&store, "during").await);
    refused(store.ownerships(IdKind::Task, "before").await, Reason::StoreUnavailable);
    refused(store.reserve(&task("before", "bob")).await, Reason::StoreUnavailable);
    let limit = limit("all", "1/h");
    store.charge(&[Charge { limit: &limit, key: 1 }]).await.unwrap();
    refused(store.charge(&[Charge { limit: &limit, key: 1 }]).await, Reason::RateLimited);

    server.restart().await;
    until("Redis is back", async || knows(&store, "before").await).await;
    assert_eq!(known(store.claim(&request("during")).await), answered());
    assert_eq!(store.reserve(&task("during", "bob")).await.unwrap(), [task("during", "ann")]);
    assert_eq!(store.tasks_of("ann", 9).await.unwrap().len(), 2);
    let other = node(&server.policy()).await;
    until("others know the owner", async || other.tasks_of("ann", 9).await.unwrap().len() == 2).await;
}

#[tokio::test]
async fn a_node_that_cannot_keep_a_write_does_not_leave_its_claim_running() {
    let mut server = Server::start(DURABLE).await;
    let store = node(&server.policy()).await;
    let ticket = won(store.claim(&request("m")).await);
    server.kill();
    let mut huge = answered();
    huge.answer.as_mut().unwrap().content = Content::Whole(Payload::opaque(vec![0; 65 << 20].into()));
    refused(store.update(ticket, &huge, &[]).await, Reason::StoreUnavailable);
    server.restart().await;
    let progress = async || Some(store.record(key("m")).await.ok()??.progress);
    until("the outcome is unknown", async || progress().await == Some(Progress::Unknown)).await;
}

#[tokio::test]
async fn a_node_is_not_taken_for_dead_just_after_an_outage() {
    let mut server = Server::start(DURABLE).await;
    let (runner, other) = (node(&server.policy()).await, node(&server.policy()).await);
    let _running = won(runner.claim(&request("m")).await);
    server.kill();
    refused(other.record(key("m")).await, Reason::StoreUnavailable);
    drop(runner);
    tokio::time::sleep(super::super::steps::NODE_LIFE).await;

    server.restart().await;
    until("the store is up", async || other.usage().is_up).await;
    let progress = async || other.record(key("m")).await.unwrap().unwrap().progress;
    assert_eq!(progress().await, Progress::Running);
    until("its time is over", async || progress().await == Progress::Unknown).await;
}
