//! HTTP as servers and clients really send it.

use std::io::Write;

use e2e::Version::{V0_3, V1};
use e2e::{MockAgent, Reply, json, until};
use flate2::{Compression, write::GzEncoder};
use reqwest::Method;

use super::{agent, calls, card_1_0, done, front, result, speak_1_0};
use crate::{shop, shop_speaking, shop_with};

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn answer() -> String {
    json!({"jsonrpc": "2.0", "id": 1, "result": {"task": done()}}).to_string()
}

#[tokio::test]
async fn a_307_or_308_within_the_origin_is_followed() {
    let agent = agent(card_1_0("/a2a"), |request| match &*request.path {
        "/a2a" => {
            Reply::status(307).header("location", &format!("http://{}/b", request.header("host").unwrap()))
        }
        "/b" => Reply::status(308).header("location", "b/"),
        _ => speak_1_0(request),
    });
    let (_gateway, alice) = front(&agent, |policy| policy).await;
    alice.call("/", &V1.send("m1")).await.result();
    assert_eq!(calls(&agent), ["/a2a SendMessage", "/b SendMessage", "/b/ SendMessage"]);
}

#[tokio::test]
async fn any_other_redirect_is_explained() {
    let ((agent, gateway, alice), elsewhere) = (shop().await, MockAgent::start("elsewhere"));
    let task = alice.call("/", &V1.send("first")).await.task_id();
    let away = || Reply::status(307).header("location", &elsewhere.url());
    for call in [V1.send("m1"), V1.get(&task)] {
        agent.reply_next(away());
        alice.call("/", &call).await.refused(503, "agent_unavailable").naming("redirect");
    }
    until("the log line", async || gateway.process.stderr().contains(&elsewhere.url())).await;
    assert!(elsewhere.server.received().is_empty());

    agent.reply_next(Reply::status(303).header("location", "/done"));
    alice.call("/", &V1.send("m2")).await.refused(502, "agent_failed").naming("redirect");
    (0..6).for_each(|_| agent.reply_next(Reply::status(307).header("location", "/")));
    alice.call("/", &V1.send("m3")).await.refused(503, "agent_unavailable");
    agent.assert_calls(10);
}

#[tokio::test]
async fn a_card_may_be_redirected_and_compressed() {
    let agent = e2e::MockServer::start(|request| match &*request.path {
        "/card" => Reply::bytes(gzip(&card_1_0("/").to_string())).header("content-encoding", "gzip"),
        _ => Reply::status(301).header("location", "/card"),
    });
    let (_gateway, alice) = front(&agent, |policy| policy).await;
    assert_eq!(alice.card("/a2a/shop").await["name"], "shop");
}

#[tokio::test]
async fn the_gateway_names_itself_and_asks_for_no_compression() {
    let (agent, _gateway, alice) = shop().await;
    alice.header("accept-encoding", "br").call("/", &V1.send("m1")).await.result();
    for request in agent.server.received() {
        assert!(request.header("user-agent").unwrap().starts_with("a2a-gateway/"));
        assert_eq!(request.header("accept-encoding"), Some("identity"));
    }
    alice.header("user-agent", "mine").call("/", &V1.send("m2")).await.result();
    assert_eq!(agent.last_call().header("user-agent"), Some("mine"));
}

#[tokio::test]
async fn an_answer_is_read_whatever_it_says_of_its_encoding() {
    let (agent, _gateway, alice) = shop().await;
    for (encoding, body) in [("none", answer().into()), ("UTF-8", answer().into()), ("gzip", gzip(&answer()))]
    {
        agent.reply_next(Reply::bytes(body).header("content-encoding", encoding));
        let got = alice.call("/", &V1.send(encoding)).await;
        assert_eq!((got.text(), got.header("content-encoding")), (answer(), None));
    }
    let stream = Reply::bytes(gzip(&format!("data: {}\n\n", answer())));
    agent.reply_next(stream.header("content-encoding", "gzip").header("content-type", "text/event-stream"));
    assert_eq!(alice.stream("/", &V1.stream("stream")).await.gists().await, ["completed"]);
}

#[tokio::test]
async fn a_compressed_answer_is_held_to_the_limits_and_must_be_whole() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("limits.max_answer", "1MiB")).await;
    let whole = gzip(&answer());
    for (body, reason) in
        [(gzip(&" ".repeat(2 << 20)), "answer_too_large"), (whole[..whole.len() - 9].into(), "agent_failed")]
    {
        agent.reply_next(Reply::bytes(body).header("content-encoding", "gzip"));
        alice.call("/", &V1.send(reason)).await.refused(502, reason);
        alice.call("/", &V1.send(reason)).await.refused(409, "outcome_unknown");
    }
}

#[tokio::test]
async fn harmless_extras_and_other_spellings_are_taken() {
    let (agent, _gateway, alice) = shop().await;
    let paths = ["//message:send", "/a2a/shop//message:send", "/message%3Asend", "/message:send?utm=1&x"];
    for (number, path) in paths.into_iter().enumerate() {
        let params = &V1.send(&number.to_string()).body["params"];
        let task = alice.post(path, params.to_string()).await.ok().json()["task"]["id"].clone();
        let path = format!("/tasks/{}?_=1", e2e::text(&task).replace('-', "%2D"));
        assert_eq!(alice.request(Method::GET, &path, "").await.ok().json()["id"], task);
    }
    alice.call("/", &V1.extended_card().set("params", json!([]))).await.result();
    agent.assert_calls(9);
}

#[tokio::test]
async fn with_deduplication_off_a_message_needs_no_id() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("dedup.enabled", false)).await;
    for version in [V1, V0_3] {
        alice.call("/", &version.send("")).await.result();
    }
    assert_eq!(agent.last_call().json()["params"]["message"]["messageId"].as_str().unwrap().len(), 36);
}

#[tokio::test]
async fn a_frameworks_own_explanation_survives_translation() {
    let (agent, _gateway, alice) = shop_speaking(V0_3).await;
    agent.reply_next(Reply::json(&json!({"detail": "contextId is required"})).with_status(400));
    alice.call("/", &V1.send("m1")).await.naming("400: contextId is required");
    agent.reply_next(result(json!("nonsense")));
    alice.call("/", &V1.send("m2")).await.rpc_error(-32006);
}
