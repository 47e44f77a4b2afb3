//! Redis loses records, or only looks as if it might have.

use super::{rigs::*, *};
use crate::base::clock;

fn signed(id: &str, at: u64) -> ClaimRequest<'static> {
    ClaimRequest { signed_at: Some(at), ..request(id) }
}

/// `since` is from before the loss, in Unix seconds.
async fn assert_noticed(store: &Redis, since: u64) {
    until("the loss is noticed", async || store.condition().last_loss.is_some() && store.usage().is_up).await;
    assert!(store.usage().window.as_secs() <= clock::unix_seconds() - since);
    let id = fastrand::u64(..).to_string();
    assert_eq!(store.claim(&signed(&id, since)).await.err().unwrap().reason, Reason::StaleSignature);
    won(store.claim(&signed(&id, clock::unix_seconds() + 2)).await);
}

async fn assert_whole(store: &Redis, since: u64) {
    look(store).await;
    assert_eq!((store.condition().last_loss, store.usage().window), (None, Dedup::default().window.0));
    won(store.claim(&signed(&fastrand::u64(..).to_string(), since - 200)).await);
}

#[tokio::test]
async fn a_flush_is_noticed_by_busy_idle_and_later_nodes() {
    for flush in ["FLUSHALL", "FLUSHDB"] {
        let (server, since) = (Server::start("").await, clock::unix_seconds());
        let (busy, idle) = (node(&server.policy()).await, node(&server.policy()).await);
        assert_whole(&busy, since).await;
        server.ask::<()>(&[flush]).unwrap();
        assert_noticed(&idle, since).await;
        assert_noticed(&busy, since).await;
        drop((busy, idle));
        assert_noticed(&node(&server.policy()).await, since).await;
    }
}

#[tokio::test]
async fn a_signed_message_does_not_run_again_before_the_next_look() {
    let (server, now) = (Server::start("").await, clock::unix_seconds());
    let (first, other) = (node(&server.policy()).await, node(&server.policy()).await);
    first.upkeep.abort();
    other.upkeep.abort();
    won(first.claim(&signed("m", now)).await);
    won(first.claim(&signed("early", now + 200)).await);
    server.ask::<()>(&["FLUSHALL"]).unwrap();
    for (store, request) in [(&other, signed("m", now)), (&first, signed("early", now + 200))] {
        assert_eq!(store.claim(&request).await.err().unwrap().reason, Reason::StaleSignature);
        assert_eq!(store.record(request.key).await.unwrap(), None);
    }
}

#[tokio::test]
async fn a_restart_without_data_is_noticed_also_without_info() {
    let mut server = Server::start("save ''\nrename-command INFO ''").await;
    let (store, since) = (node(&server.policy()).await, clock::unix_seconds());
    deliver(&store, "m").await;
    server.restart().await;
    assert_noticed(&store, since).await;
}

#[tokio::test]
async fn an_older_snapshot_is_noticed_also_when_the_node_that_lost_is_gone() {
    for is_gone in [false, true] {
        let (mut server, since) = (Server::start("save ''").await, clock::unix_seconds());
        let mut stores = vec![node(&server.policy()).await, node(&server.policy()).await];
        deliver(&stores[1], "kept").await;
        server.ask::<()>(&["SAVE"]).unwrap();
        deliver(&stores[1], "lost").await;
        if is_gone {
            look(&stores[1]).await;
            look(&stores[0]).await;
            stores.pop();
        }
        server.restart().await;
        for store in &stores {
            assert_noticed(store, since).await;
            assert_eq!(known(store.claim(&signed("kept", since)).await), answered());
        }
    }
}

#[tokio::test]
async fn a_restart_that_keeps_everything_raises_no_alarm() {
    let mut server = Server::start("appendonly yes\nappendfsync always").await;
    let (store, since) = (node(&server.policy()).await, clock::unix_seconds());
    deliver(&store, "m").await;
    server.restart().await;
    assert_whole(&store, since).await;
    assert_whole(&node(&server.policy()).await, since).await;
}

#[tokio::test]
async fn an_eviction_is_noticed_also_by_a_later_node_and_one_from_before_the_gateway_is_not() {
    let (server, since) = (Server::start("maxmemory-policy volatile-ttl").await, clock::unix_seconds());
    let evict = || {
        server.ask::<()>(&["SET", "other", &"x".repeat(4 << 20), "EX", "4"]).unwrap();
        let before = server.figure("evicted_keys");
        server.set("maxmemory", "4mb");
        server.set("maxmemory", "0");
        assert!(server.figure("evicted_keys") > before);
    };
    evict();
    let store = node(&server.policy()).await;
    assert_whole(&store, since).await;
    drop(store);
    evict();
    assert_noticed(&node(&server.policy()).await, since).await;
}

#[tokio::test]
async fn a_failover_that_loses_one_claim_is_noticed() {
    let (mut master, replica, sentinel) = watched_pair().await;
    let (store, since) = (node(&through(&[&sentinel])).await, clock::unix_seconds());
    deliver(&store, "kept").await;
    until_copied(&master, &replica).await;
    cut_off(&replica);
    won(store.claim(&request("lost")).await);
    master.kill();
    assert_noticed(&store, since).await;
    assert!(knows(&store, "kept").await);
}

#[tokio::test]
async fn a_loss_on_any_shard_is_noticed_by_running_and_later_nodes() {
    let servers = cluster(3, 0).await;
    for (index, server) in servers.iter().enumerate() {
        let policy = |name| policy::Store { prefix: format!("{name}{index}:"), ..as_cluster(&servers) };
        let (running, since) = (node(&policy("running")).await, clock::unix_seconds());
        assert_whole(&node(&policy("later")).await, since).await;
        assert_whole(&node(&policy("later")).await, since).await;
        server.ask::<()>(&["FLUSHALL"]).unwrap();
        assert_noticed(&running, since).await;
        assert_noticed(&node(&policy("later")).await, since).await;
    }
}

#[tokio::test]
async fn a_claim_whose_answer_was_lost_becomes_unknown_and_a_running_one_does_not() {
    let mut server = Server::start("save ''").await;
    let (runner, other) = (node(&server.policy()).await, node(&server.policy()).await);
    let (ended, _running) =
        (won(runner.claim(&request("ended")).await), won(runner.claim(&request("running")).await));
    server.ask::<()>(&["SAVE"]).unwrap();
    runner.update(ended, &answered(), &[]).await.unwrap();
    server.restart().await;
    for store in [&other, &runner] {
        let progress = async |id| Some(store.record(key(id)).await.ok()??.progress);
        until("the outcome is unknown", async || progress("ended").await == Some(Progress::Unknown)).await;
        assert_eq!(progress("running").await, Some(Progress::Running));
    }
}
