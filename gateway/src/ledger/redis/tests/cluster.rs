//! Redis Cluster, named as one or behind `store.url`.

use super::{rigs::*, *};
use crate::ledger::redis::link::slot;

async fn deliver_many(store: &Redis, stem: &str) -> Vec<String> {
    let ids: Vec<_> = (0..40).map(|number| format!("{{{stem}}}{number}")).collect();
    for id in &ids {
        deliver(store, id).await;
        assert!(knows(store, id).await, "{id}");
    }
    ids
}

#[tokio::test]
async fn a_cluster_spreads_the_keys_and_survives_a_failover() {
    let mut servers = cluster(3, 1).await;
    let stores = [node(&as_cluster(&servers)).await, node(&servers[0].policy()).await];
    let store = &stores[0];
    let ids = deliver_many(store, "same").await;
    assert!(servers[..3].iter().all(|server| server.ask::<u32>(&["DBSIZE"]).unwrap() > 5));

    let (narrow, wide) = (limit("narrow", "1/h"), limit("wide", "2/h"));
    let charges = [Charge { limit: &narrow, key: 1 }, Charge { limit: &wide, key: 2 }];
    won(store.claim(&ClaimRequest { charges: &charges, ..request("first") }).await);
    refused(store.claim(&ClaimRequest { charges: &charges, ..request("second") }).await, Reason::RateLimited);
    won(store.claim(&ClaimRequest { charges: &charges[1..], ..request("second") }).await);

    until_copied(&servers[0], &servers[3]).await;
    servers[0].kill();
    for store in &stores {
        for id in &ids {
            until("the replica has taken over", async || knows(store, id).await).await;
        }
        assert_eq!(store.tasks_of("ann", 99).await.unwrap().len(), 40);
        look(store).await;
        assert_eq!(store.condition().last_loss, None);
    }
    deliver(store, "after").await;
}

#[tokio::test]
async fn a_url_may_name_any_node_of_a_cluster_or_a_cluster_of_one() {
    for (masters, replicas) in [(1, 0), (2, 1)] {
        let servers = cluster(masters, replicas).await;
        for (index, server) in servers.iter().enumerate() {
            deliver_many(&node(&server.policy()).await, &index.to_string()).await;
        }
        let all = node(&as_cluster(&servers)).await;
        assert_eq!(all.tasks_of("ann", 999).await.unwrap().len(), 40 * servers.len());
    }
}

#[tokio::test]
async fn a_cluster_that_hides_its_slots_works_and_is_named_as_a_risk() {
    let servers = cluster(1, 0).await;
    assert!(!node(&servers[0].policy()).await.condition().risks.contains(&Risk::HiddenShards));
    servers[0].ask::<()>(&["ACL", "SETUSER", "default", "-cluster"]).unwrap();
    let store = node(&servers[0].policy()).await;
    deliver_many(&store, "m").await;
    assert!(store.condition().risks.contains(&Risk::HiddenShards));
}

#[tokio::test]
async fn slots_are_reckoned_as_redis_does() {
    let server = Server::start("cluster-enabled yes\ncluster-port $SPARE").await;
    for key in ["", "123456789", "a{b}c", "{}{b}", "a{{b}}", "a{b", "}{b}", "ü{p}:due"] {
        assert_eq!(server.ask(&["CLUSTER", "KEYSLOT", key]), Ok(slot(key.as_bytes())), "{key}");
    }
}

#[tokio::test]
async fn a_slot_is_followed_while_it_moves_and_after() {
    let servers = cluster(2, 0).await;
    let store = node(&as_cluster(&servers)).await;
    let (from, to, id) = (&servers[0], &servers[1], id_on(0, 2, "m"));
    let slot = slot(record_key(&id).as_bytes()).to_string();
    to.ask::<()>(&["CLUSTER", "SETSLOT", &slot, "IMPORTING", &id_of(from)]).unwrap();
    from.ask::<()>(&["CLUSTER", "SETSLOT", &slot, "MIGRATING", &id_of(to)]).unwrap();
    deliver(&store, &id).await;
    assert_eq!(to.ask(&["CLUSTER", "COUNTKEYSINSLOT", &slot]), Ok(1));

    for server in [to, from] {
        server.ask::<()>(&["CLUSTER", "SETSLOT", &slot, "NODE", &id_of(to)]).unwrap();
    }
    assert!(knows(&store, &id).await);
    let port = || {
        store
            .link()
            .layout()
            .shard(record_key(&id).as_bytes())
            .unwrap()
            .master
            .get_connection_info()
            .addr()
            .to_string()
    };
    until("the node has the new map", async || port().ends_with(&format!(":{}", to.port))).await;
    look(&store).await;
    assert_eq!(store.condition().last_loss, None);
}
