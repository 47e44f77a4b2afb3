//! Settings with which Redis can lose records.

use super::{rigs::*, *};

const SAFE: &str = "appendonly yes\nappendfsync always";

async fn until_risks(store: &Redis, expected: &[Risk]) {
    until(&format!("the risks are {expected:?}"), async || store.condition().risks == expected).await;
}

#[tokio::test]
async fn unsafe_settings_are_known_on_connecting() {
    let forbid = |commands| {
        format!(
            "appendonly yes\nmaxmemory-policy volatile-lru\nuser default on nopass ~* &* +@all {commands}"
        )
    };
    for (settings, expected) in [
        (SAFE, &[][..]),
        ("", &[Risk::NoAppendOnlyFile]),
        (&forbid(""), &[Risk::Eviction, Risk::DelayedFsync]),
        (&forbid("-config"), &[Risk::Eviction]),
        (&forbid("-config -info"), &[Risk::NoInfo]),
    ] {
        let server = Server::start(settings).await;
        let store = node(&server.policy()).await;
        assert_eq!(store.condition().risks, expected, "{settings}");
        deliver(&store, "m").await;
    }
}

#[tokio::test]
async fn a_change_of_settings_is_noticed() {
    let server = Server::start(SAFE).await;
    let store = node(&server.policy()).await;
    server.set("maxmemory-policy", "allkeys-lru");
    server.set("appendfsync", "everysec");
    until_risks(&store, &[Risk::Eviction, Risk::DelayedFsync]).await;
    server.set("maxmemory-policy", "noeviction");
    server.set("appendonly", "no");
    until_risks(&store, &[Risk::NoAppendOnlyFile]).await;
}

#[tokio::test]
async fn every_replica_must_be_waited_for() {
    let master = Server::start(SAFE).await;
    let (none, one) =
        (node(&master.policy()).await, node(&policy::Store { replicas: 1, ..master.policy() }).await);
    let _first = replica_of(&master).await;
    until_risks(&none, &[Risk::UnawaitedReplicas]).await;
    until_risks(&one, &[]).await;
    let _second = replica_of(&master).await;
    until_risks(&one, &[Risk::UnawaitedReplicas]).await;
}
