//! `explain` says what the gateway then does.

use e2e::Version::{V0_3, V1};
use e2e::{Call, Gateway, MockAgent, Policy, Value, json};

async fn explain(policy: &Policy, caller: &str, path: &str, call: &Call, more: &[&str]) -> Value {
    let (config, body) =
        (policy.folder.path("gateway.yaml"), policy.folder.write("body.json", call.body.to_string()));
    let arguments = ["explain", "-c", &config, "--caller", caller, "--path", path, "--json", &body];
    let outcome = Gateway::command(&[&arguments, more].concat()).await;
    let answer: Value = serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{outcome:?}"));
    assert_eq!(outcome.status.code(), Some(if answer["allowed"] == true { 0 } else { 3 }));
    answer
}

#[tokio::test]
async fn it_agrees_with_a_running_gateway() {
    let (shop, depot) =
        (MockAgent::start("shop"), MockAgent::named("depot").skills(&["ship", "quote"]).start());
    let policy = Policy::of([&shop, &depot])
        .set("store", json!({"kind": "disk", "path": "state"}))
        .add("routes", json!({"skills": ["quote"], "to": "depot"}))
        .add("access", json!({"name": "all", "effect": "allow", "callers": ["alice"]}))
        .add("access", json!({"name": "prices", "effect": "allow", "skills": ["quote"]}))
        .add(
            "access",
            json!({"name": "bulk", "effect": "deny", "skills": ["ship"], "when": "payload.qty > 9"}),
        );
    let gateway = policy.start().await;
    let ship = |id, qty| V1.send(id).skill("ship").data(json!({"qty": qty}));
    let hook = V1.send("m9").set("params.configuration.taskPushNotificationConfig.url", crate::HOOK);
    let cases = [
        ("alice", "/skills/reserve", V1.send("m1"), None),
        ("bob", "/", V0_3.send("m2").skill("quote"), None),
        ("alice", "/", ship("m3", 1), None),
        ("alice", "/a2a/shop", V1.call("ListTasks", json!({})), None),
        ("alice", "/", ship("m4", 10), Some("access_denied")),
        ("bob", "/a2a/shop", V1.send("m5"), Some("access_denied")),
        ("alice", "/", V1.send("m6"), Some("no_route")),
        ("alice", "/skills/fly", V1.send("m7"), Some("unknown_skill")),
        ("alice", "/skills/quote", V1.send("m8").skill("ship"), Some("conflicting_names")),
        ("alice", "/a2a/shop", hook, Some("push_notification_not_supported")),
        (
            "alice",
            "/a2a/shop",
            V1.send("x").set("params.message.messageId", Value::Null),
            Some("invalid_params"),
        ),
        ("anonymous", "/a2a/shop", V1.send("m10"), Some("missing_credentials")),
    ];
    for (index, (caller, path, call, reason)) in cases.into_iter().enumerate() {
        let said = explain(&policy, caller, path, &call, &[]).await;
        assert_eq!(said["refusal"]["reason"].as_str(), reason, "{said}");

        let client = if caller == "anonymous" { gateway.client() } else { gateway.caller(caller) };
        let trace = format!("{:032x}", index + 1);
        client.header("traceparent", format!("00-{trace}-00f067aa0ba902b7-01")).call(path, &call).await;
        let done = gateway.logged("trace_id", trace).await;
        assert_eq!(done["reason"].as_str(), reason, "{done}");
        for key in ["agent", "skill", "rule"] {
            assert_eq!(said[key], done[key], "{key}: {said} {done}");
        }
    }
}

#[tokio::test]
async fn it_lists_limits_and_alternatives_and_sends_only_card_fetches() {
    let (new, old) = (MockAgent::start("new"), MockAgent::named("old").version(V0_3).start());
    let policy = Policy::of([&new, &old])
        .add("routes", json!({"to": {"old": 1, "new": 0}}))
        .add(
            "access",
            json!({"name": "office", "effect": "allow", "scopes": ["buy"], "networks": ["10.0.0.0/8"]}),
        )
        .add("rate_limits", json!({"name": "all", "rate": "5/10s"}))
        .add("rate_limits", json!({"name": "each", "per": ["caller"], "rate": "1/h", "burst": 2}))
        .add("rate_limits", json!({"name": "other", "callers": ["bob"], "rate": "1/s"}));
    policy.write();
    let more = ["--claims", r#"{"scope": "read buy"}"#, "--address", "10.1.2.3"];

    let said = explain(&policy, "alice", "/", &V1.send("m1"), &more).await;
    assert_eq!(json!([said["agent"], said["alternatives"], said["route"]]), json!(["old", ["new"], "route"]));
    assert_eq!([&said["dialect"], &said["agent_dialect"]], ["A2A 1.0 JSON-RPC", "A2A 0.3 JSON-RPC"]);
    assert_eq!(
        said["limits"],
        json!([{"name": "each", "rate": "1/h", "burst": 2}, {"name": "all", "rate": "5/10s", "burst": 5}])
    );
    for half in more.chunks(2) {
        assert_eq!(explain(&policy, "alice", "/", &V1.send("m1"), half).await["refusal"]["status"], 403);
    }
    for agent in [new, old] {
        assert_eq!((agent.server.received().len(), agent.card_fetches().len()), (3, 3));
    }
}

#[tokio::test]
async fn a_private_or_missing_card_is_refused() {
    let agent = MockAgent::start("shop");
    let policy = Policy::of([&agent]).set("cards.public", false);
    let config = policy.write();
    for (caller, name, verdict) in [
        ("alice", "shop", "allowed"),
        ("alice", "depot", "refused: unknown_agent"),
        ("anonymous", "shop", "refused: missing_credentials"),
    ] {
        let path = format!("/a2a/{name}/.well-known/agent-card.json");
        let outcome =
            Gateway::command(&["explain", "-c", &config, "--caller", caller, "--path", &path]).await;
        assert!(outcome.stdout.starts_with(verdict), "{outcome:?}");
    }
}
