//! `store.replicas`.

use futures_util::future::join_all;

use super::{rigs::*, *};

fn waiting(store: policy::Store) -> policy::Store {
    policy::Store { replicas: 1, timeout: Span::seconds(2), ..store }
}

fn unconfirmed<T>(result: Result<T, Refusal>) {
    let refusal = refused(result, Reason::StoreUnavailable);
    assert!(refusal.cause.contains("store.replicas"), "{refusal:?}");
}

/// A replica confirms nothing for up to a second after it has joined.
async fn deliver_once_confirmed(store: &Redis, id: &str) {
    let mut ticket = None;
    until("a claim is confirmed", async || {
        ticket = store.claim(&request(id)).await.ok().map(|claimed| won(Ok(claimed)));
        ticket.is_some()
    })
    .await;
    store.update(ticket.unwrap(), &answered(), &[task(id, "ann")]).await.unwrap();
}

#[tokio::test]
async fn what_no_replica_confirms_is_refused_and_its_id_stays_free() {
    let master = Server::start("").await;
    let replica = replica_of(&master).await;
    let store = node(&waiting(master.policy())).await;
    deliver_once_confirmed(&store, "before").await;
    let running = won(store.claim(&request("running")).await);
    // Without its looks, only `WAIT` can tell the node.
    store.upkeep.abort();

    replica.signal("STOP");
    unconfirmed(store.claim(&request("m")).await);
    assert_eq!(store.record(key("m")).await.unwrap(), None);
    for _ in 0..2 {
        unconfirmed(store.reserve(&task("chosen", "ann")).await);
    }
    assert_eq!(known(store.claim(&request("before")).await), answered());
    store.update(running, &answered(), &[task("running", "ann")]).await.unwrap();
    assert!(knows(&store, "running").await && store.usage().is_up);

    replica.signal("CONT");
    deliver_once_confirmed(&store, "m").await;
}

#[tokio::test]
async fn an_owner_is_held_back_until_a_replica_has_it_and_reads_are_not() {
    let master = Server::start("").await;
    let replica = replica_of(&master).await;
    let store = node(&policy::Store { replicas: 1, ..master.policy() }).await;
    let ticket = won(store.claim(&request("m")).await);
    replica.signal("STOP");
    let (record, owner) = (answered(), [task("m", "ann")]);
    let mut update = store.update(ticket, &record, &owner);
    let waits = until("the master has it and waits", async || {
        master.figure("blocked_clients") == 1 && knows(&store, "m").await
    });
    tokio::select! {
        _ = &mut update => panic!("the update did not wait"),
        () = waits => replica.signal("CONT"),
    }
    update.await.unwrap();
}

#[tokio::test]
async fn without_its_replicas_redis_takes_no_new_message_and_is_not_waited_for() {
    let master = Server::start("").await;
    deliver(&node(&master.policy()).await, "before").await;
    let store = node(&waiting(master.policy())).await;
    assert!(store.condition().risks.contains(&Risk::MissingReplicas));
    unconfirmed(store.claim(&request("m")).await);
    unconfirmed(store.reserve(&task("chosen", "ann")).await);
    assert_eq!(known(store.claim(&request("before")).await), answered());
    store.record_owners(&[task("before", "ann")]).await.unwrap();
    assert!(!master.ask::<String>(&["INFO", "commandstats"]).unwrap().contains("cmdstat_wait"));

    let _replica = replica_of(&master).await;
    deliver_once_confirmed(&store, "m").await;
}

#[tokio::test]
async fn a_redis_that_refuses_wait_is_named() {
    let master = Server::start("user default on nopass ~* &* +@all -wait -info").await;
    let store = node(&waiting(master.policy())).await;
    assert!(refused(store.claim(&request("m")).await, Reason::StoreUnavailable).cause.contains("WAIT"));
    assert_eq!(store.record(key("m")).await.unwrap(), None);
}

#[tokio::test]
async fn claims_that_come_together_share_their_waits() {
    let master = Server::start("").await;
    let _replica = replica_of(&master).await;
    let store = node(&policy::Store { replicas: 1, ..master.policy() }).await;
    let requests: Vec<_> = (0..200).map(|id| request(&id.to_string())).collect();
    join_all(requests.iter().map(|request| store.claim(request)))
        .await
        .into_iter()
        .for_each(|it| _ = won(it));
    let counts: String = master.ask(&["INFO", "commandstats"]).unwrap();
    let waits = counts.split_once("cmdstat_wait:calls=").unwrap().1.split(',').next().unwrap();
    assert!(waits.parse::<u32>().unwrap() <= 50, "{waits}");
}

#[tokio::test]
async fn a_connection_that_is_replaced_does_not_vouch_for_the_old_ones_write() {
    let master = Server::start("").await;
    let replica = replica_of(&master).await;
    let store = node(&policy::Store { replicas: 1, ..master.policy() }).await;
    deliver(&store, "before").await;
    replica.signal("STOP");
    let cut = async {
        until("the claim waits", async || master.figure("blocked_clients") == 1).await;
        master.ask::<()>(&["CLIENT", "KILL", "TYPE", "normal"]).unwrap();
    };
    let message = request("m");
    unconfirmed(tokio::join!(store.claim(&message), cut).0);
    assert_eq!(store.record(key("m")).await.unwrap(), None);
}

#[tokio::test]
async fn a_sentinel_failover_to_a_replica_that_lagged_loses_no_claim() {
    let (mut master, replica, sentinel) = watched_pair().await;
    let store = node(&waiting(through(&[&sentinel]))).await;
    deliver_once_confirmed(&store, "before").await;
    cut_off(&replica);
    unconfirmed(store.claim(&request("m")).await);

    master.kill();
    until("the replica has taken over", async || replica.ask::<()>(&["DEL", "none"]).is_ok()).await;
    let _second = replica_of(&replica).await;
    deliver_once_confirmed(&store, "m").await;
    assert!(knows(&store, "before").await);
    look(&store).await;
    assert_eq!(store.condition().last_loss, None);
}

#[tokio::test]
async fn on_a_cluster_the_replica_of_the_claims_own_shard_confirms() {
    let servers = cluster(2, 2).await;
    let store = node(&waiting(as_cluster(&servers))).await;
    let ids = [0, 1].map(|shard| id_on(shard, 2, "before"));
    for id in &ids {
        deliver_once_confirmed(&store, id).await;
    }
    store.upkeep.abort();
    cut_off(&servers[3]);
    let id = id_on(1, 2, "m");
    unconfirmed(store.claim(&request(&id)).await);
    assert_eq!(store.record(key(&id)).await.unwrap(), None);
}

#[tokio::test]
async fn a_cluster_failover_amid_claims_loses_none_that_was_won_and_raises_no_alarm() {
    let mut servers = cluster(3, 3).await;
    let store = node(&waiting(as_cluster(&servers))).await;
    let (wins, is_over) = (parking_lot::Mutex::new(Vec::new()), std::cell::Cell::new(false));
    let claim_on = async |worker: usize| {
        for id in (0..).map(|number| format!("{worker}-{number}")).take_while(|_| !is_over.get()) {
            match store.claim(&request(&id)).await {
                Ok(claimed) => wins.lock().push((id, won(Ok(claimed)))),
                Err(_) => tokio::task::yield_now().await,
            }
        }
    };
    let fail = async {
        until("many claims are won", async || wins.lock().len() > 200).await;
        store.upkeep.abort();
        // Whatever the master takes from here on, its replica lacks.
        cut_off(&servers[3]);
        until("a claim waits for it", async || servers[0].figure("blocked_clients") > 0).await;
        servers[0].kill();
        is_over.set(true);
    };
    tokio::join!(join_all((0..16).map(claim_on)), fail);

    look(&store).await;
    for (id, _) in wins.into_inner() {
        assert!(store.record(key(&id)).await.unwrap().is_some(), "{id}");
    }
    assert_eq!(store.condition().last_loss, None);
}
