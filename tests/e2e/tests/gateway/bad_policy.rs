//! A bad policy or certificate file stops `check` and `run` alike, with its cause.

use e2e::{Authority, Folder, Gateway, HmacKey, Policy, Port, json};

/// Asserts that both commands exit with 1 and print all of `words`.
async fn assert_rejected(path: &str, words: &[&str]) {
    for command in ["check", "run"] {
        let outcome = Gateway::command(&[command, "-c", path]).await;
        assert_eq!(outcome.status.code(), Some(1), "{command}: {outcome:?}");
        for word in words {
            assert!(outcome.stderr.contains(word), "{command} does not name `{word}`: {}", outcome.stderr);
        }
    }
}

/// A good policy, whose one agent is at a port that refuses connections.
fn good(agent: &Port) -> Policy {
    Policy::default().endpoint("shop", &format!("http://{}", agent.address()))
}

fn good_yaml(agent: &Port) -> String {
    let lines = [
        "version: 1",
        "listeners: [{address: '127.0.0.1:0'}]",
        "admin: {address: '127.0.0.1:0'}",
        "auth: {anonymous: true}",
        "agents:",
        "  shop:",
        &format!("    endpoints: ['http://{}']\n", agent.address()),
    ];
    lines.join("\n")
}

#[tokio::test]
async fn a_good_policy_passes_check() {
    let (folder, agent) = (Folder::default(), Port::reserve());
    for path in [folder.write("good.yaml", good_yaml(&agent)), good(&agent).write()] {
        let outcome = Gateway::command(&["check", "-c", &path]).await;
        assert!(outcome.status.success(), "{outcome:?}");
    }
}

#[tokio::test]
async fn a_mistake_is_reported_with_its_file_and_line() {
    let (folder, agent) = (Folder::default(), Port::reserve());
    for (eighth_line, cause) in [
        ("    timeuot: 5s", "timeuot"),
        ("    timeout: soon", "soon"),
        ("    protocol: smtp", "smtp"),
        ("default_agent: nobody", "nobody"),
        ("routes: [{to: nobody}]", "nobody"),
        ("rate_limits: [{name: a, rate: fast}]", "fast"),
        ("public_url: ${NOT_SET}", "NOT_SET"),
        ("version: 1", "version"),
        ("cards: {name: a]", ""),
    ] {
        let path = folder.write("bad.yaml", format!("{}{eighth_line}\n", good_yaml(&agent)));
        assert_rejected(&path, &["bad.yaml:8:", cause]).await;
    }
}

#[tokio::test]
async fn a_missing_empty_or_binary_file_is_named() {
    let folder = Folder::default();
    assert_rejected(&folder.path("missing.yaml"), &["missing.yaml"]).await;
    assert_rejected(&folder.write("empty.yaml", ""), &["empty.yaml"]).await;
    assert_rejected(&folder.write("binary.yaml", b"\xff\xfe\x00"), &["binary.yaml"]).await;
}

#[tokio::test]
async fn settings_that_cannot_work_are_rejected() {
    let (agent, key) = (Port::reserve(), HmacKey::of("shopper"));
    let good = || good(&agent);
    for (policy, cause) in [
        (good().set("version", 2), "version"),
        (good().set("workers", 0), "workers"),
        (good().set("listeners", json!([])), "listener"),
        (good().set("agents.shop.endpoints", json!([])), "endpoints"),
        (good().endpoint("shop", &format!("ftp://{}", agent.address())), "must start with http"),
        (good().endpoint("messages", &format!("http://{}", agent.address())), "messages"),
        (good().hmac(&key).set("dedup.window", "1m"), "window"),
        (good().hmac(&key).hmac(&key), "shopper-key"),
        (good().add("auth.api_keys", json!({"key_file": "gone.key", "caller": "c"})), "gone.key"),
    ] {
        assert_rejected(&policy.write(), &[cause]).await;
    }
}

#[tokio::test]
async fn a_bad_certificate_key_or_authority_file_is_named() {
    let (agent, authority) = (Port::reserve(), Authority::default());
    let garbled = |label| format!("-----BEGIN {label}-----\nAAAA\n-----END {label}-----\n");
    let https = format!("https://{}", agent.address());
    for (file, content) in [
        ("gateway.pem", "not a certificate".to_owned()),
        ("gateway.pem", garbled("CERTIFICATE")),
        ("gateway.key", String::new()),
        ("gateway.key", garbled("PRIVATE KEY")),
        ("gateway.key", authority.server().key),
        ("ca.pem", String::new()),
        ("ca.pem", garbled("CERTIFICATE")),
        ("agent-ca.pem", "not a certificate".to_owned()),
    ] {
        let policy = good(&agent).endpoint("shop", &https).mtls(&authority);
        let policy = policy.file("agents.shop.tls.ca", "agent-ca.pem", authority.pem());
        policy.folder.write(file, content);
        assert_rejected(&policy.write(), &[file]).await;
    }
}

#[tokio::test]
async fn a_missing_certificate_file_is_named() {
    let agent = Port::reserve();
    let policy = good(&agent).tls(&Authority::default()).set("listeners.0.tls.cert", "gone.pem");
    assert_rejected(&policy.write(), &["gone.pem"]).await;
}

#[tokio::test]
async fn an_address_in_use_stops_run_and_is_named() {
    let (agent, taken) = (Port::reserve(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let address = taken.local_addr().unwrap().to_string();

    for key in ["listeners.0.address", "admin.address"] {
        let outcome = Gateway::command(&["run", "-c", &good(&agent).set(key, &*address).write()]).await;
        assert_eq!(outcome.status.code(), Some(1), "{outcome:?}");
        assert!(outcome.stderr.contains(&address), "{outcome:?}");
    }
}
