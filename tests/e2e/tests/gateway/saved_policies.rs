//! Policy files as people save them.

use e2e::Version::V1;
use e2e::{Gateway, MockAgent, Policy};

#[tokio::test]
async fn a_folder_from_a_windows_editor_serves_like_any_other() {
    let (agent, policy) = (MockAgent::start("shop"), Policy::default());
    policy.write();
    let lines = [
        "\u{feff}agents:",
        &format!("  shop: &shop {{endpoints: ['{}/'], timeout: 5 min}}", agent.url()),
        "  twin: {<<: *shop, timeout: 30s}",
        "---",
        "limits: {max_body: 1KB}",
    ];
    let utf16: Vec<_> = lines.join("\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for name in ["Agents.YML", "agents.yml~", "agents.yml.bak", ".#agents.yml"] {
        policy.folder.write(name, &utf16);
    }

    let gateway = Gateway::start(&policy, &policy.folder.path(""), &[]).await;
    let alice = gateway.caller("alice");
    for path in ["/a2a/shop", "/a2a/twin"] {
        alice.call(path, &V1.send("m1")).await.result();
        assert_eq!(agent.last_call().path, "/");
    }
    alice.post("/a2a/shop", " ".repeat(1001)).await.refused(413, "body_too_large");
}

#[tokio::test]
async fn a_copy_of_a_file_and_a_misspelt_agent_are_errors_with_a_fix() {
    let policy = Policy::default();
    policy.write();
    let agents = "# ours\r\nagents:\r\n  shop: {endpoints: ['http://shop.invalid']}\r\n";
    policy.folder.write("shop.yaml", agents);
    policy.folder.write("shop copy.yaml", format!("{agents}default_agent: shpo\r\n"));

    let outcome = Gateway::command(&["check", "-c", &policy.folder.path("")]).await;
    assert_eq!(outcome.status.code(), Some(1));
    for words in [
        "shop.yaml:3: `agents.shop` is defined twice",
        "shop copy.yaml:3; keep one",
        "shop copy.yaml:4: there is no agent `shpo`; did you mean `shop`?",
    ] {
        assert!(outcome.stderr.contains(words), "{}", outcome.stderr);
    }
}
