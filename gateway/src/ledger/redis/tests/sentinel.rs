//! Whose word counts about the master.

use super::{rigs::*, *};

fn has(server: &Server, id: &str) -> bool {
    server.ask(&["EXISTS", &record_key(id)]).unwrap()
}

#[tokio::test]
async fn a_failover_is_followed_and_raises_no_alarm() {
    let (mut master, replica, sentinel) = watched_pair().await;
    let mut dead = Server::start("").await;
    dead.kill();
    let store = node(&through(&[&dead, &sentinel])).await;
    deliver(&store, "before").await;
    until_copied(&master, &replica).await;

    master.kill();
    until("the replica has taken over", async || knows(&store, "before").await).await;
    deliver(&store, "after").await;
    assert!(has(&replica, "after"));
    look(&store).await;
    assert_eq!(store.condition().last_loss, None);
}

#[tokio::test]
async fn sentinels_have_their_own_password() {
    let master = Server::start("").await;
    let sentinel = sentinel_of(&master, "requirepass watch").await;
    let mut policy = through(&[&sentinel]);
    assert!(!node(&policy).await.usage().is_up);
    policy.sentinel.as_mut().unwrap().password = Some(Secret::new("watch".into()));
    deliver(&node(&policy).await, "m").await;
}

#[tokio::test]
async fn a_stale_sentinel_is_not_followed_back_even_when_it_is_the_last() {
    let (old, mut new) = (Server::start("").await, Server::start("").await);
    let stale = sentinel_of(&old, "sentinel config-epoch main 1").await;
    let mut current = sentinel_of(&new, "sentinel config-epoch main 2").await;
    let store = node(&through(&[&stale, &current])).await;
    deliver(&store, "one").await;

    current.kill();
    store.link().find_master().await;
    deliver(&store, "two").await;
    assert!(has(&new, "one") && has(&new, "two"));

    new.kill();
    store.link().find_master().await;
    assert!(store.node.revive().await.is_err());
    refused(store.claim(&request("one")).await, Reason::StoreUnavailable);
    assert_eq!(old.ask::<u32>(&["DBSIZE"]), Ok(0));
}

#[tokio::test]
async fn sentinels_that_count_from_the_start_are_followed_on_the_masters_own_word() {
    let (first, second) = (Server::start("").await, Server::start("").await);
    let mut before = sentinel_of(&first, "sentinel config-epoch main 7").await;
    let anew = sentinel_of(&second, "").await;
    let store = node(&through(&[&before, &anew])).await;
    before.kill();
    first.ask::<()>(&["REPLICAOF", "127.0.0.1", &second.port.to_string()]).unwrap();
    store.link().find_master().await;
    look(&store).await;
    deliver(&store, "m").await;
    assert!(has(&second, "m"));
}

#[tokio::test]
async fn a_replica_that_a_sentinel_calls_the_master_is_not_used() {
    let (master, other) = (Server::start("").await, Server::start("").await);
    let replica = replica_of(&other).await;
    let right = sentinel_of(&master, "sentinel config-epoch main 1").await;
    let mut wrong = sentinel_of(&replica, "sentinel config-epoch main 2").await;
    wrong.kill();
    let store = node(&through(&[&right, &wrong])).await;
    wrong.restart().await;
    store.link().find_master().await;
    deliver(&store, "m").await;
    assert!(has(&master, "m"));
}
