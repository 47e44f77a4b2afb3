//! Passwords, TLS, Sentinel and Cluster.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::*;
use crate::policy::{FilePath, RedisTls, Sentinel};

fn secret(text: &str) -> Option<Secret> {
    Some(Secret::new(text.into()))
}

#[tokio::test]
async fn a_password_comes_from_the_url_or_its_own_key() {
    let server = Server::start("requirepass p@ss\nuser ann on >other ~a2a:* +@all").await;
    let url = secret(&format!("redis://:p%40ss@127.0.0.1:{}/3", server.port));
    deliver(&node(&policy::Store { url, ..server.policy() }).await, "m").await;
    let user = policy::Store { username: Some("ann".into()), password: secret("other"), ..server.policy() };
    // Database 0 has not seen it.
    deliver(&node(&user).await, "m").await;
    for password in [None, secret("wrong")] {
        let store = node(&policy::Store { password, ..server.policy() }).await;
        refused(store.claim(&request("n")).await, Reason::StoreUnavailable);
    }
}

#[tokio::test]
async fn tls_checks_both_ends() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, pem: String| {
        std::fs::write(folder.path().join(name), pem).unwrap();
        Some(FilePath(folder.path().join(name)))
    };
    let authority = || {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "test authority");
        CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
    };
    let (ca, pair) = (authority(), KeyPair::generate().unwrap());
    let cert = CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&pair, &ca).unwrap();
    let tls = RedisTls {
        ca: write("ca", ca.pem()),
        cert: write("cert", cert.pem()),
        key: write("key", pair.serialize_pem()),
    };
    let at = folder.path().display();
    let files = format!("tls-ca-cert-file {at}/ca\ntls-cert-file {at}/cert\ntls-key-file {at}/key");
    let server = Server::start(&format!("port 0\ntls-port $PORT\n{files}")).await;
    let url = secret(&format!("rediss://127.0.0.1:{}", server.port));
    let with = |tls| policy::Store { url: url.clone(), tls, ..server.policy() };

    deliver(&node(&with(tls.clone())).await, "m").await;
    let stranger = RedisTls { ca: write("other", authority().pem()), ..tls.clone() };
    for tls in [stranger, RedisTls { cert: None, key: None, ..tls.clone() }] {
        refused(node(&with(tls)).await.claim(&request("n")).await, Reason::StoreUnavailable);
    }
    let wrong_key = RedisTls { key: write("wrong", KeyPair::generate().unwrap().serialize_pem()), ..tls };
    assert!(super::super::validate(&with(wrong_key)).unwrap_err().contains("store.tls."));
}

async fn until_copied(master: &Server, replica: &Server) {
    let offset = |server: &Server, name: &str| {
        server.ask::<redis::InfoDict>(&["INFO", "replication"]).unwrap().get::<i64>(name).unwrap_or(0)
    };
    until("the replica follows", async || offset(replica, "slave_repl_offset") > 1).await;
    let written = offset(master, "master_repl_offset");
    until("the replica has caught up", async || offset(replica, "slave_repl_offset") >= written).await;
}

#[tokio::test]
async fn a_sentinel_failover_is_followed() {
    let mut master = Server::start("repl-diskless-sync-delay 0").await;
    let replica = Server::start(&format!("replicaof 127.0.0.1 {}", master.port)).await;
    // Its heartbeats give the replica something to copy.
    let direct = node(&master.policy()).await;
    until_copied(&master, &replica).await;
    drop(direct);
    let watch = format!("sentinel monitor main 127.0.0.1 {} 1", master.port);
    let timing = "sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000";
    let sentinel = Server::start(&format!("requirepass watch\n{watch}\n{timing}")).await;
    let mut dead = Server::start("").await;
    dead.kill();
    let urls = vec![dead.url(), sentinel.url()];
    let sentinels = Sentinel { master: "main".into(), urls, password: secret("watch"), password_file: None };
    let store = node(&policy::Store { url: None, sentinel: Some(sentinels), ..master.policy() }).await;
    deliver(&store, "before").await;
    until_copied(&master, &replica).await;
    until("the Sentinel knows the replica", async || {
        replica.ask::<String>(&["CLIENT", "LIST"]).unwrap().contains("name=sentinel")
    })
    .await;

    master.kill();
    until("the replica has taken over", async || knows(&store, "before").await).await;
    deliver(&store, "after").await;
    assert!(knows(&node(&replica.policy()).await, "after").await);
}

#[tokio::test]
async fn a_cluster_spreads_the_keys_and_survives_a_failover() {
    let settings =
        "cluster-enabled yes\ncluster-port $SPARE\ncluster-node-timeout 2000\nrepl-diskless-sync-delay 0";
    let mut servers = Vec::new();
    for epoch in 1..=4 {
        servers.push(Server::start(settings).await);
        servers[epoch - 1].ask::<()>(&["CLUSTER", "SET-CONFIG-EPOCH", &epoch.to_string()]).unwrap();
    }
    for (server, [from, to]) in servers.iter().zip([["0", "5000"], ["5001", "11000"], ["11001", "16383"]]) {
        server.ask::<()>(&["CLUSTER", "ADDSLOTSRANGE", from, to]).unwrap();
    }
    let (_, bus): (String, String) = servers[0].ask(&["CONFIG", "GET", "cluster-port"]).unwrap();
    for server in &servers[1..] {
        server.ask::<()>(&["CLUSTER", "MEET", "127.0.0.1", &servers[0].port.to_string(), &bus]).unwrap();
    }
    let first: String = servers[0].ask(&["CLUSTER", "MYID"]).unwrap();
    until("the replica joins", async || servers[3].ask::<()>(&["CLUSTER", "REPLICATE", &first]).is_ok())
        .await;
    for server in &servers {
        let says = |what: &str, text: &str| server.ask::<String>(&["CLUSTER", what]).unwrap().contains(text);
        until("the cluster is whole", async || says("INFO", "cluster_state:ok") && says("NODES", "slave"))
            .await;
    }
    let cluster = Some(servers.iter().map(Server::url).collect());
    let store = node(&policy::Store { url: None, cluster, ..servers[0].policy() }).await;
    let ids: Vec<_> = (0..40).map(|number| format!("{{same}}{number}")).collect();
    for id in &ids {
        deliver(&store, id).await;
    }
    assert!(servers[..3].iter().all(|server| server.ask::<u32>(&["DBSIZE"]).unwrap() > 5));

    let (narrow, wide) = (limit("narrow", "1/h"), limit("wide", "2/h"));
    let charges = [Charge { limit: &narrow, key: 1 }, Charge { limit: &wide, key: 2 }];
    won(store.claim(&ClaimRequest { charges: &charges, ..request("first") }).await);
    refused(store.claim(&ClaimRequest { charges: &charges, ..request("second") }).await, Reason::RateLimited);
    won(store.claim(&ClaimRequest { charges: &charges[1..], ..request("second") }).await);

    until_copied(&servers[0], &servers[3]).await;
    servers[0].kill();
    for id in &ids {
        until("the replica has taken over", async || knows(&store, id).await).await;
    }
    assert_eq!(store.tasks_of("ann", 99).await.unwrap().len(), 40);
    deliver(&store, "after").await;
}
