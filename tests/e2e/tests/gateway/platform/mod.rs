//! Providers, hosts, browsers and authorizers around the gateway. `tests/platform` has real ones.

mod agent_credentials;
mod authorizer;
mod browsers;
mod sessions;
mod tokens;

use std::collections::HashMap;

use e2e::Version::V1;
use e2e::{Gateway, MockAgent, Policy, Received, json};
use percent_encoding::percent_decode_str;

use crate::{TRACEPARENT, shop_with};

fn form(request: &Received) -> HashMap<String, String> {
    let body = String::from_utf8_lossy(&request.body).replace('+', " ");
    let pairs = body.split('&').filter_map(|pair| pair.split_once('='));
    pairs.map(|(key, value)| (key.into(), percent_decode_str(value).decode_utf8_lossy().into())).collect()
}

#[tokio::test]
async fn a_limit_for_each_trace_ends_a_loop_and_spares_other_traces() {
    let limit = json!({"name": "loops", "per": ["trace"], "rate": "5/1h"});
    let (agent, gateway, alice) = shop_with(|policy| policy.add("rate_limits", limit)).await;
    alice.call("/", &V1.send("hop0")).await.result();
    for hop in 1..=5 {
        let parent = agent.last_call().header("traceparent").unwrap().to_owned();
        let answer = gateway
            .caller(["alice", "bob"][hop % 2])
            .header("traceparent", parent)
            .call("/", &V1.send(&format!("hop{hop}")))
            .await;
        assert_eq!(answer.status, if hop < 5 { 200 } else { 429 });
    }
    alice.header("traceparent", TRACEPARENT).call("/", &V1.send("other")).await.result();
}

#[tokio::test]
async fn check_and_explain_tell_of_what_is_on() {
    let agent = MockAgent::start("shop");
    let policy = Policy::of([&agent])
        .set("agents.shop.credential.jwt.audience", "shop")
        .set("agents.shop.session_header", "X-Session")
        .set("authorizer.url", format!("{}/allow?key=hidden", agent.url()))
        .set("egress", json!({"proxy": "http://me:hidden@127.0.0.1:1", "except": ["127.0.0.0/8"]}))
        .add("cors.origins", "https://app.example");
    let body = policy.folder.write("body.json", V1.send("m1").body.to_string());
    let checked = Gateway::command(&["check", "-c", &policy.write()]).await.stdout;
    let explained =
        Gateway::command(&["explain", "-c", &policy.write(), "--caller", "alice", &body]).await.stdout;
    for said in [&checked, &explained] {
        for words in ["a JWT for `shop`", "X-Session", "authorizer", "https://app.example"] {
            assert!(said.contains(words) && !said.contains("hidden"), "{words}: {said}");
        }
    }
    assert!(checked.contains("through http://127.0.0.1:1"), "{checked}");
    agent.assert_calls(0);
}

#[tokio::test]
async fn check_refuses_settings_that_cannot_work() {
    let oauth2 =
        json!({"token_url": "http://127.0.0.1:1", "client_id": "a", "client_secret": "b", "exchange": true});
    for (key, value, words) in [
        ("agents.shop.credential", json!({"value": "a", "jwt": {"audience": "a"}}), "only one of"),
        ("agents.shop.credential.oauth2", oauth2, "callers with tokens"),
        ("agents.shop.session_header", json!("Content-Length"), "another use"),
        ("agents.shop.discover", json!("dns"), "IP address"),
        ("listeners.0.proxy_protocol", json!(true), "trusted_proxies"),
        ("egress.proxy", json!("socks5://proxy:1080"), "http://proxy:3128"),
        ("cors", json!({"origins": ["*"], "credentials": true}), "list the origins"),
        ("cors.origins", json!(["https://app.example/page"]), "no path"),
        ("authorizer", json!({"url": "http://127.0.0.1:1", "agents": ["shpo"]}), "no agent `shpo`"),
    ] {
        let policy = Policy::default().endpoint("shop", "http://127.0.0.1:1").set(key, value);
        let outcome = Gateway::command(&["check", "-c", &policy.write()]).await;
        assert!(!outcome.status.success() && outcome.stderr.contains(words), "{key}: {outcome:?}");
    }
}
