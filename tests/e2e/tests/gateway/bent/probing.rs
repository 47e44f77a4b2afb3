//! Cards that are wrong about what their agent speaks, or where.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use e2e::Version::{V0_3, V1};
use e2e::{Folder, Gateway, MockServer, Policy, Received, Reply, json, until, with};

use super::{agent, calls, card_0_3, card_1_0, done, error, front, result, speak_1_0};

fn only_at(path: &'static str) -> impl Fn(&Received) -> Reply {
    move |request| if request.path == path { speak_1_0(request) } else { Reply::status(404) }
}

#[tokio::test]
async fn a_card_that_mixes_versions_is_checked_before_any_call() {
    let card =
        with(card_0_3("/"), "supportedInterfaces", json!([{"url": "/", "protocolBinding": "JSONRPC"}]));
    let agent = agent(card, speak_1_0);
    let (gateway, alice) = front(&agent, |policy| policy).await;
    for call in [V1.send("m1"), V0_3.send("m2")] {
        assert_eq!(alice.call("/", &call).await.task_id(), "t1");
    }
    assert_eq!(calls(&agent), ["/ SendMessage"; 2]);
    let card = &gateway.admin.get("/api/state").await.json()["agents"]["shown"][0]["card"];
    assert_eq!((&card["dialects"], &card["probed"]), (&json!(["A2A 1.0 JSON-RPC"]), &json!(true)));
    until("the log line", async || gateway.process.stderr().contains("found out what the agent speaks"))
        .await;
}

#[tokio::test]
async fn a_denied_method_brings_a_probe_and_the_message_runs_once() {
    let agent = agent(card_0_3("/"), speak_1_0);
    let (_gateway, alice) = front(&agent, |policy| policy).await;
    assert_eq!(alice.call("/", &V0_3.send("m1")).await.task()["status"]["state"], "completed");
    assert!(alice.call("/", &V0_3.send("m1")).await.is_replay());
    alice.call("/", &V0_3.send("m2")).await.result();
    assert_eq!(calls(&agent), ["/ message/send", "/ SendMessage", "/ SendMessage"]);
}

#[tokio::test]
async fn an_agent_that_speaks_what_its_card_says_is_not_probed_again_and_again() {
    let agent = agent(card_1_0("/"), |request| match request.is_probe() {
        true => speak_1_0(request),
        false => error(-32601, "A tool is missing"),
    });
    let (_gateway, alice) = front(&agent, |policy| policy).await;
    for id in ["m1", "m2", "m3"] {
        alice.call("/", &V1.send(id)).await.rpc_error(-32601);
    }
    assert_eq!(calls(&agent), ["/ SendMessage"; 3]);
    assert!(agent.received().iter().filter(|it| it.is_probe()).count() < 3);
}

#[tokio::test]
async fn an_agent_of_0_1_is_found_whatever_its_card_says() {
    let task = |call: &Received| json!({"id": call.json()["params"]["id"], "status": {"state": "completed"}});
    for (base, paths) in [("/", ["/", "/"]), ("/tasks/", ["/tasks/send", "/tasks/get"])] {
        let agent = agent(card_0_3("/"), move |request| match request.json()["method"].as_str() {
            Some("tasks/send") if request.path == paths[0] => result(task(request)),
            Some("tasks/get") if request.path == paths[1] => error(-32000, "Task not found").with_status(404),
            _ if base == "/" => error(-32601, "Method not found"),
            _ => Reply::status(405),
        });
        let (_gateway, alice) = front(&agent, |policy| policy).await;
        assert_eq!(alice.call("/", &V1.send("m1")).await.task()["status"]["state"], "TASK_STATE_COMPLETED");
        assert_eq!(calls(&agent), ["/ message/send".into(), format!("{} tasks/send", paths[0])]);
    }
}

#[tokio::test]
async fn a_card_with_a_public_url_does_not_lead_calls_astray() {
    for (url, own) in [
        ("https://gateway.example/a2a/shop/", "/"),
        ("https://gateway.example/a2a/shop/rpc", "/rpc"),
        ("https://agents.example/teams/shop", "/"),
        ("https://gateway.example/a2a/shop", "/a2a/shop"),
    ] {
        let agent = agent(card_1_0(url), only_at(own));
        let (_gateway, alice) = front(&agent, |policy| policy).await;
        assert_eq!(alice.call("/", &V1.send("m1")).await.task_id(), "t1", "{url}");
        assert_eq!(calls(&agent).pop().unwrap(), format!("{own} SendMessage"));
    }
}

#[tokio::test]
async fn an_endpoints_prefix_and_query_are_kept() {
    let agent = agent(card_1_0("http://localhost:9999/a2a"), only_at("/shop/a2a?code=k"));
    let gateway = Policy::default().endpoint("shop", &format!("{}/shop?code=k", agent.url())).start().await;
    gateway.caller("alice").call("/", &V1.send("m1")).await.result();
    assert_eq!(calls(&agent), ["/shop/a2a?code=k SendMessage"]);
    assert!(agent.received().iter().all(|request| request.path.ends_with("?code=k")));
}

#[tokio::test]
async fn a_policy_states_what_is_spoken_with_any_card_or_none() {
    let speaks = |policy: Policy| policy.set("agents.shop.speaks", ["jsonrpc-1.0"]);
    let (wrong, none) = (agent(card_0_3("/"), speak_1_0), MockServer::start(only_at("/")));
    for agent in [wrong, none] {
        let (_gateway, alice) = front(&agent, speaks).await;
        assert_eq!(alice.call("/", &V0_3.send("m1")).await.task_id(), "t1");
        assert_eq!(calls(&agent), ["/ SendMessage"]);
        assert!(!agent.received().iter().any(Received::is_probe));
    }
}

#[tokio::test]
async fn a_card_comes_from_a_file_and_needs_no_interface() {
    let agent = MockServer::start(|request| match request.json()["method"].as_str() {
        Some("message/send") => result(with(done(), "status.state", "completed")),
        Some("tasks/get") => error(-32001, "No"),
        _ => error(-32601, "No"),
    });
    let card = json!({"name": "Shop", "skills": [{"id": "quote"}]}).to_string();
    let (_gateway, alice) =
        front(&agent, |policy| policy.file("agents.shop.card.file", "card.json", card)).await;
    alice.call("/skills/quote", &V1.send("m1")).await.result();
    assert_eq!(alice.card("/a2a/shop").await["name"], "Shop");
    assert_eq!(calls(&agent), ["/ message/send"]);
}

#[tokio::test]
async fn check_refuses_a_binding_that_the_endpoints_lack_and_a_file_that_is_no_card() {
    let policy = || Policy::default().endpoint("shop", "http://127.0.0.1:1");
    for (policy, words) in [
        (policy().set("agents.shop.speaks", ["grpc-1.0"]), "grpc://"),
        (policy().set("agents.shop.speaks", ["rest-0.1"]), "rest-0.3"),
        (policy().file("agents.shop.card.file", "card.json", "[]"), "not a JSON object"),
    ] {
        let outcome = Gateway::command(&["check", "-c", &policy.write()]).await;
        assert!(!outcome.status.success() && format!("{outcome:?}").contains(words), "{outcome:?}");
    }
}

#[tokio::test]
async fn init_takes_any_cards_url_and_after_a_404_says_what_it_tried() {
    let card = "/api/.well-known/echo/agent-card.json";
    let agent = MockServer::start(move |request| match &*request.path {
        path if path == card || path == "/api/card" => Reply::json(&card_1_0("/api/a2a/echo")),
        _ => only_at("/api/a2a/echo")(request),
    });
    let folder = Folder::default();
    let init = async |name: &str, path: &str| {
        let url = format!("{}{path}", agent.url());
        Gateway::command(&["init", "--dir", &folder.path(name), "--agent", &url]).await
    };
    for (name, path) in [("one", card), ("two", "/api/card")] {
        assert!(init(name, path).await.status.success());
        let policy = std::fs::read_to_string(folder.path(&format!("{name}/gateway.yaml"))).unwrap();
        let (endpoint, url) = (agent.url(), format!("{}{path}", agent.url()));
        assert!(
            policy.contains(&format!("endpoints: [{endpoint:?}]\n    card: {{url: {url:?}}}")),
            "{policy}"
        );
    }
    let said = init("three", "/api").await.stderr;
    for words in ["/api/.well-known/agent-card.json: answered 404", "/.well-known/agent.json", "card.url"] {
        assert!(said.contains(words) && !said.contains("Is it running"), "{said}");
    }
}

#[tokio::test]
async fn init_does_not_take_another_agent_for_the_one_whose_card_it_was_given() {
    let agent = agent(card_1_0("/"), |request| match &*request.path {
        "/shop/card.json" => Reply::json(&card_1_0("http://localhost:1/")),
        _ => Reply::status(404),
    });
    let folder = Folder::default();
    for (name, path, words) in [
        ("proxied", "/shop/card.json", format!("endpoints: [\"{}/shop/\"]", agent.url())),
        ("misspelled", "/shopp/.well-known/agent-card.json", "answered 404".into()),
    ] {
        let url = format!("{}{path}", agent.url());
        let said = Gateway::command(&["init", "--dir", &folder.path(name), "--agent", &url]).await.stderr;
        let policy =
            std::fs::read_to_string(folder.path(&format!("{name}/gateway.yaml"))).unwrap_or_default();
        assert!(said.contains(&words) || policy.contains(&words), "{said}{policy}");
    }
}

/// An agent of 0.3 with sends and `tasks/get` alone, which is all that shows of 0.1 to a probe.
fn speak_little(request: &Received) -> Reply {
    match request.json()["method"].as_str().filter(|_| request.path == "/") {
        Some("message/send") => match request.json()["params"]["message"]["messageId"].as_str() {
            Some("404") => Reply::json(&json!({"detail": "charged, but no such address"})).with_status(404),
            Some("denied") => error(-32601, "A tool is missing"),
            _ => result(with(done(), "status.state", "completed")),
        },
        Some("tasks/get") => error(-32001, "No"),
        Some(_) => error(-32601, "No"),
        None => Reply::status(404),
    }
}

#[tokio::test]
async fn a_small_agent_is_not_taken_for_one_of_0_1() {
    let agent = agent(card_0_3("/"), speak_little);
    let (_gateway, alice) = front(&agent, |policy| policy).await;
    alice.call("/", &V0_3.stream("m1")).await;
    assert_eq!(alice.call("/", &V0_3.send("404")).await.status, 404);
    alice.call("/", &V0_3.send("m2")).await.result();
    assert_eq!(calls(&agent), ["/ message/stream", "/ message/send", "/ message/send"]);

    alice.call("/", &V0_3.send("denied")).await.rpc_error(-32601);
    alice.call("/", &V0_3.send("m3")).await.result();
    assert_eq!(calls(&agent).pop().unwrap(), "/ message/send");
}

#[tokio::test]
async fn calls_never_move_to_a_neighbour_of_an_agent_that_is_down_or_locked() {
    for status in [404, 401] {
        let is_up = Arc::new(AtomicBool::new(status == 404));
        let agent = agent(card_1_0("http://localhost:1/shop"), {
            let is_up = is_up.clone();
            move |request| match &*request.path {
                "/" => speak_1_0(request),
                "/shop" if is_up.load(Relaxed) => speak_1_0(request),
                "/shop" if request.is_probe() => Reply::status(status),
                _ => Reply::status(404),
            }
        });
        let (_gateway, alice) = front(&agent, |policy| policy).await;
        alice.call("/", &V1.send("m1")).await;
        is_up.store(false, Relaxed);
        assert_eq!(alice.call("/", &V1.send("m2")).await.status, 404);
        assert_eq!(calls(&agent), ["/shop SendMessage"; 2]);
    }
}

#[tokio::test]
async fn a_probe_that_is_refused_changes_nothing() {
    let card =
        with(card_0_3("/"), "supportedInterfaces", json!([{"url": "/", "protocolBinding": "JSONRPC"}]));
    let agent = agent(card, |request| match request.is_probe() {
        true => error(-32000, "Unauthorized").with_status(401),
        false => speak_little(request),
    });
    let (gateway, alice) = front(&agent, |policy| policy).await;
    alice.call("/", &V0_3.send("m1")).await.result();
    assert_eq!(calls(&agent), ["/ message/send"]);
    until("the warning", async || gateway.process.stderr().contains("set `speaks`")).await;
}
