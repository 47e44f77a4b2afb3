//! A new policy takes over while the gateway serves.

mod revocation;

use std::fs;
use std::io::Write;
use std::os::unix::fs::symlink;
use std::process::Command;

use e2e::Version::V1;
use e2e::{Authority, Client, Gateway, MockAgent, Policy, Signal, State, api_key, json, until};

const SUCCESSES: &str = r#"a2a_reloads_total{result="success"}"#;

async fn serving(adjust: impl FnOnce(Policy) -> Policy) -> (MockAgent, Policy, Gateway, Client) {
    let agent = MockAgent::start("shop");
    let policy = adjust(Policy::of([&agent]));
    let gateway = policy.start().await;
    let alice = gateway.caller("alice");
    (agent, policy, gateway, alice)
}

fn with_carol(policy: Policy) -> Policy {
    policy.add("auth.api_keys", json!({"key": api_key("carol"), "caller": "carol"}))
}

async fn until_admitted(client: &Client) {
    let is_admitted = async || client.try_call("/", &V1.get("any")).await.is_ok_and(|it| it.status == 200);
    until("the client to be admitted", is_admitted).await;
}

#[tokio::test]
async fn a_changed_file_adds_an_agent_and_removes_a_key() {
    let (_agent, policy, gateway, alice) = serving(|policy| policy).await;
    alice.call("/", &V1.send("m1")).await.result();
    let depot = MockAgent::start("depot");
    policy.endpoint("depot", &depot.url()).set("auth.api_keys.0.key", api_key("renewed")).write();
    gateway.expect_metric(SUCCESSES, 1).await;

    alice.call("/a2a/depot", &V1.send("m2")).await.refused(401, "invalid_api_key");
    assert_eq!(gateway.caller("renewed").call("/a2a/depot", &V1.send("m2")).await.agent(), "depot");
}

#[tokio::test]
async fn sighup_reloads_files_that_have_not_changed() {
    let (_agent, _policy, gateway, alice) = serving(|policy| policy).await;
    gateway.process.signal(Signal::HUP);
    gateway.expect_metric(SUCCESSES, 1).await;
    alice.call("/", &V1.send("m1")).await.result();
}

#[tokio::test]
async fn a_kubernetes_symlink_swap_is_seen() {
    let agent = MockAgent::start("shop");
    let policy = Policy::of([&agent]);
    let at = |name: &str| policy.folder.path(&format!("mount/{name}"));
    let publish = |version: &str, policy: &Policy| {
        fs::create_dir_all(at(version)).unwrap();
        fs::rename(policy.write(), at(&format!("{version}/gateway.yaml"))).unwrap();
        symlink(version, at("..data_tmp")).unwrap();
        fs::rename(at("..data_tmp"), at("..data")).unwrap();
    };
    publish("..1", &policy);
    symlink("..data/gateway.yaml", at("gateway.yaml")).unwrap();
    let by_folder = Gateway::start(&policy, &at(""), &[]).await;
    let by_file = Gateway::start(&policy, &at("gateway.yaml"), &[]).await;

    publish("..2", &with_carol(policy.clone()));
    fs::remove_dir_all(at("..1")).unwrap();
    until_admitted(&by_folder.caller("carol")).await;
    until_admitted(&by_file.caller("carol")).await;
}

#[tokio::test]
async fn a_key_file_is_read_again_when_it_alone_changes() {
    let (_agent, policy, gateway, _alice) = serving(|policy| {
        let policy = policy.add("auth.api_keys", json!({"caller": "carol"}));
        policy.file("auth.api_keys.2.key_file", "carol.secret", api_key("old"))
    })
    .await;
    policy.folder.write("carol.secret", api_key("new"));
    until_admitted(&gateway.caller("new")).await;
    gateway.caller("old").call("/", &V1.send("m1")).await.refused(401, "invalid_api_key");
}

#[tokio::test]
async fn a_change_that_comes_during_a_reload_is_not_missed() {
    let (_agent, policy, gateway, _alice) = serving(|policy| policy).await;
    // The reload stands still while it reads this pipe.
    let pipe = policy.folder.path("slow.secret");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    policy.clone().add("auth.api_keys", json!({"key_file": pipe, "caller": "slow"})).write();
    let options = tokio::net::unix::pipe::OpenOptions::new();
    let opened =
        e2e::eventually("the gateway to read the key", async || options.open_sender(&pipe).ok()).await;

    with_carol(policy).write();
    fs::File::from(opened.into_blocking_fd().unwrap()).write_all(api_key("slow").as_bytes()).unwrap();
    until_admitted(&gateway.caller("carol")).await;
}

#[tokio::test]
async fn a_renewed_certificate_is_served_and_open_connections_stay() {
    let (old, new) = (Authority::default(), Authority::default());
    let (_agent, policy, gateway, connected) = serving(|policy| policy.tls(&old)).await;
    connected.call("/", &V1.send("m1")).await.result();
    let trusts_new = reqwest::Certificate::from_pem(new.pem().as_bytes()).unwrap();
    let trusts_new = gateway.client_with(|builder| builder.tls_certs_only([trusts_new]));

    let renewed = new.server();
    policy.folder.write("gateway.pem", renewed.cert);
    gateway.expect_metric("a2a_last_reload_success", 0).await;
    gateway.caller("alice").call("/", &V1.send("m2")).await.result();
    policy.folder.write("gateway.key", renewed.key);
    gateway.expect_metric("a2a_last_reload_success", 1).await;

    trusts_new.header("x-api-key", api_key("alice")).call("/", &V1.send("m3")).await.result();
    connected.call("/", &V1.send("m4")).await.result();
    assert!(gateway.caller("alice").try_call("/", &V1.send("m5")).await.is_err());
}

#[tokio::test]
async fn a_new_client_ca_admits_its_clients_and_shuts_out_the_old_ones() {
    let (old, new) = (Authority::default(), Authority::default());
    let (_agent, policy, gateway, _alice) = serving(|policy| policy.mtls(&old)).await;
    let [veteran, newcomer] = [&old, &new].map(|authority| authority.client("spiffe://test/shop"));
    // It keeps no connection, but may resume its TLS session.
    let identity = reqwest::Identity::from_pem((veteran.cert + &veteran.key).as_bytes()).unwrap();
    let veteran = gateway.client_with(|builder| builder.identity(identity).pool_max_idle_per_host(0));
    veteran.call("/", &V1.send("m1")).await.result();
    assert!(gateway.certified(&newcomer).try_call("/", &V1.send("m2")).await.is_err());

    policy.folder.write("ca.pem", new.pem());
    until_admitted(&gateway.certified(&newcomer)).await;
    assert!(veteran.try_call("/", &V1.send("m3")).await.is_err());
}

#[tokio::test]
async fn running_calls_and_streams_outlive_a_reload_that_removes_their_agent() {
    let (agent, policy, gateway, alice) = serving(|policy| policy).await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut events = alice.stream("/", &V1.stream("m1")).await;
    let held = agent.hold_next();
    let running = alice.begin("/", &V1.send("m2"));
    agent.await_calls(2).await;

    let depot = MockAgent::start("depot");
    policy.set("agents", json!({})).endpoint("depot", &depot.url()).write();
    gateway.expect_metric(SUCCESSES, 1).await;
    let retry = alice.begin("/", &V1.send("m2"));
    held.open();
    assert_eq!(running.await.unwrap().task_id(), retry.await.unwrap().task_id());
    feed.complete().await;
    assert_eq!(events.gists().await, ["working", "completed"]);
    depot.assert_calls(0);
}

#[tokio::test]
async fn answers_owners_and_used_allowances_outlive_a_reload() {
    let limit = json!({"name": "slow", "per": ["caller"], "rate": "3/h"});
    let (agent, policy, gateway, alice) = serving(|policy| policy.add("rate_limits", limit)).await;
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    with_carol(policy).write();
    gateway.expect_metric(SUCCESSES, 1).await;

    assert!(alice.call("/", &V1.send("m1")).await.is_replay());
    alice.call("/", &V1.get(&task)).await.result();
    alice.call("/", &V1.send("m2")).await.refused(429, "rate_limited");
    agent.assert_calls(2);
}

#[tokio::test]
async fn a_task_whose_replica_left_the_policy_gets_503() {
    let (_agent, policy, gateway, alice) = serving(|policy| policy).await;
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    let successor = MockAgent::start("shop");
    policy.set("agents.shop.endpoints", json!([successor.url()])).write();
    gateway.expect_metric(SUCCESSES, 1).await;

    alice
        .call("/", &V1.get(&task))
        .await
        .refused(503, "replica_unavailable")
        .naming("no longer in the policy");
    successor.assert_calls(0);
}

#[tokio::test]
async fn a_bad_or_missing_file_leaves_the_old_policy_serving_until_it_is_mended() {
    let (_agent, policy, gateway, alice) = serving(|policy| policy).await;
    let failures = r#"a2a_reloads_total{result="failure"}"#;
    let path = with_carol(policy.clone()).set("dedup.windw", "1h").write();
    gateway.expect_metric(failures, 1).await;
    gateway.expect_metric("a2a_last_reload_success", 0).await;
    until("the log to name the mistake", async || gateway.process.stderr().contains("windw")).await;
    fs::remove_file(path).unwrap();
    gateway.expect_metric(failures, 2).await;
    alice.call("/", &V1.send("m1")).await.result();
    gateway.caller("carol").call("/", &V1.send("m1")).await.refused(401, "invalid_api_key");

    with_carol(policy).write();
    until_admitted(&gateway.caller("carol")).await;
    gateway.expect_metric("a2a_last_reload_success", 1).await;
}

#[tokio::test]
async fn settings_that_need_a_restart_are_named_and_the_rest_applies() {
    let (_agent, policy, gateway, alice) = serving(|policy| policy).await;
    alice.call("/", &V1.send("m1")).await.result();
    let policy = with_carol(policy).set("workers", 1).set("store", json!({"kind": "disk", "path": "state"}));
    policy.add("listeners", json!({"address": "127.0.0.2:0"})).write();

    until_admitted(&gateway.caller("carol")).await;
    let is_warning =
        |line: &str| line.contains("need a restart") && line.contains("workers, store, listeners");
    until("a warning", async || gateway.process.stderr().lines().any(is_warning)).await;
    assert!(alice.call("/", &V1.send("m1")).await.is_replay());
}
