//! `certs`, and how `run` starts and stops.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use e2e::Version::V1;
use e2e::{Folder, Gateway, Identity, MockAgent, Policy, Signal, api_key, json};

use crate::shop;

async fn certs(folder: &Folder, client: &str) {
    let outcome = Gateway::command(&["certs", "--dir", &folder.path(""), "--client", client]).await;
    assert!(outcome.status.success(), "{outcome:?}");
}

#[tokio::test]
async fn certs_makes_what_mtls_needs_and_a_later_run_adds_to_it() {
    let agent = MockAgent::start("shop");
    let policy = Policy::of([&agent]);
    let folder = policy.folder.clone();
    certs(&folder, "carol").await;
    let authority = folder.read("ca.pem");
    certs(&folder, "dave").await;

    let tls = json!({"cert": "gateway.pem", "key": "gateway.key", "client_ca": "ca.pem"});
    let gateway = policy.set("listeners.0.tls", tls).trusting(authority).start().await;
    for name in ["carol", "dave"] {
        let identity =
            Identity { cert: folder.read(&format!("{name}.pem")), key: folder.read(&format!("{name}.key")) };
        gateway.certified(&identity).call("/", &V1.send("m1")).await.result();
        assert_eq!(
            agent.last_call().header("x-a2a-caller"),
            Some(&*format!("cert:spiffe://a2a.local/{name}"))
        );
    }
}

#[tokio::test]
async fn certs_keeps_private_keys_from_other_users() {
    let folder = Folder::default();
    certs(&folder, "carol").await;
    for key in ["ca.key", "gateway.key", "carol.key"] {
        assert_eq!(fs::metadata(folder.path(key)).unwrap().permissions().mode() & 0o077, 0, "{key}");
    }
}

#[tokio::test]
async fn the_yaml_files_of_a_folder_merge() {
    let (shop, depot) = (MockAgent::start("shop"), MockAgent::start("depot"));
    let policy = Policy::of([&shop]);
    policy.write();
    policy.folder.write("depot.yml", format!("agents:\n  depot:\n    endpoints: [{}]\n", depot.url()));
    policy.folder.write("notes.txt", "no policy");

    let gateway = Gateway::start(&policy, &policy.folder.path(""), &[]).await;
    for agent in ["shop", "depot"] {
        assert_eq!(
            gateway.caller("alice").call(&format!("/a2a/{agent}"), &V1.send("m1")).await.agent(),
            agent
        );
    }
}

#[tokio::test]
async fn values_read_the_environment_and_may_have_a_default() {
    let agent = MockAgent::start("shop");
    let policy =
        Policy::of([&agent]).add("auth.api_keys", json!({"key": "${KEY}", "caller": "${WHO:-carol}"}));
    let gateway = policy.start_with(&[("KEY", &api_key("carol"))]).await;

    gateway.caller("carol").call("/", &V1.send("m1")).await.result();
    assert_eq!(agent.last_call().header("x-a2a-caller"), Some("carol"));
}

#[tokio::test]
async fn sigterm_stops_the_gateway_cleanly() {
    let (_agent, gateway, alice) = shop().await;
    alice.call("/", &V1.send("m1")).await.result();
    assert_eq!(gateway.stop(Signal::TERM).await.status.code(), Some(0));
}
