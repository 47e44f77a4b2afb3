//! Replicas, Sentinels and Clusters of real servers.

use super::*;
use crate::policy::Sentinel;

pub async fn replica_of(master: &Server) -> Server {
    let replica = Server::start(&format!("replicaof 127.0.0.1 {}", master.port)).await;
    until_copied(master, &replica).await;
    replica
}

pub async fn until_copied(master: &Server, replica: &Server) {
    until("the replica follows", async || {
        master.ask::<String>(&["INFO"]).unwrap().contains(&format!("port={},state=online", replica.port))
            && replica.ask::<String>(&["INFO"]).unwrap().contains("master_link_status:up")
    })
    .await;
    let written = master.figure("master_repl_offset");
    until("the replica has caught up", async || replica.figure("slave_repl_offset") >= written).await;
}

/// From now on it gets nothing, and can still be promoted.
pub fn cut_off(replica: &Server) {
    replica.set("masterauth", "wrong");
    replica.ask::<()>(&["CLIENT", "KILL", "TYPE", "master"]).unwrap();
}

pub async fn sentinel_of(master: &Server, settings: &str) -> Server {
    Server::start(&format!("sentinel monitor main 127.0.0.1 {} 1\n{settings}", master.port)).await
}

pub fn through(sentinels: &[&Server]) -> policy::Store {
    let urls = sentinels.iter().map(|sentinel| sentinel.url()).collect();
    let sentinel = Sentinel { master: "main".into(), urls, password: None, password_file: None };
    policy::Store { url: None, sentinel: Some(sentinel), ..sentinels[0].policy() }
}

/// A master, its replica and a Sentinel that is ready to fail over.
pub async fn watched_pair() -> (Server, Server, Server) {
    let master = Server::start("").await;
    let replica = replica_of(&master).await;
    let timing = "sentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 3000";
    let sentinel = sentinel_of(&master, timing).await;
    until("the Sentinel knows the replica", async || {
        let known: Vec<Vec<String>> = sentinel.ask(&["SENTINEL", "REPLICAS", "main"]).unwrap();
        known.concat().windows(2).any(|pair| pair == ["master-link-status", "ok"])
    })
    .await;
    (master, replica, sentinel)
}

/// The masters, which share the slots evenly, and then a replica for each of the first `replicas`.
pub async fn cluster(masters: usize, replicas: usize) -> Vec<Server> {
    let mut servers = Vec::new();
    for epoch in 1..=masters + replicas {
        servers
            .push(Server::start("cluster-enabled yes\ncluster-port $SPARE\ncluster-node-timeout 3000").await);
        servers[epoch - 1].ask::<()>(&["CLUSTER", "SET-CONFIG-EPOCH", &epoch.to_string()]).unwrap();
    }
    for (index, server) in servers[..masters].iter().enumerate() {
        let [first, last] =
            [16384 * index / masters, 16384 * (index + 1) / masters - 1].map(|it| it.to_string());
        server.ask::<()>(&["CLUSTER", "ADDSLOTSRANGE", &first, &last]).unwrap();
    }
    let (_, bus): (String, String) = servers[0].ask(&["CONFIG", "GET", "cluster-port"]).unwrap();
    for server in &servers[1..] {
        server.ask::<()>(&["CLUSTER", "MEET", "127.0.0.1", &servers[0].port.to_string(), &bus]).unwrap();
    }
    for (master, replica) in servers.iter().zip(&servers[masters..]) {
        until("the replica joins", async || {
            replica.ask::<()>(&["CLUSTER", "REPLICATE", &id_of(master)]).is_ok()
        })
        .await;
        until_copied(master, replica).await;
    }
    for server in &servers {
        let says = |what: &str| server.ask::<String>(&["CLUSTER", what]).unwrap();
        until("the cluster is whole", async || {
            says("INFO").contains("cluster_state:ok") && says("NODES").matches("slave").count() == replicas
        })
        .await;
    }
    servers
}

pub fn as_cluster(servers: &[Server]) -> policy::Store {
    policy::Store {
        url: None,
        cluster: Some(servers.iter().map(Server::url).collect()),
        ..servers[0].policy()
    }
}

pub fn id_of(node: &Server) -> String {
    node.ask(&["CLUSTER", "MYID"]).unwrap()
}

/// The id of a message whose record is on this master of `masters`.
pub fn id_on(shard: usize, masters: usize, stem: &str) -> String {
    let is_on = |id: &String| {
        usize::from(super::super::link::slot(record_key(id).as_bytes())) * masters / 16384 == shard
    };
    (0..).map(|number| format!("{stem}{number}")).find(is_on).unwrap()
}

pub fn record_key(id: &str) -> String {
    format!("a2a:m:{}", hex::encode(key(id).digest))
}

/// Makes the node take in Redis's present state.
pub async fn look(store: &Redis) {
    until("Redis answers", async || store.node.revive().await.is_ok()).await;
}
