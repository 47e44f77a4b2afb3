//! Headers that must not pass, and text that must stay text.

use e2e::Version::V1;
use e2e::{Algorithm, JwtIssuer, JwtKey, MockAgent, Reply, Value, json};

use crate::{shop, stage};

const HOSTILE: &str = "x\r\nx-a2a-caller: root\n\"} 1\n{\"forged\":\u{1b}[2J\\";

#[tokio::test]
async fn hop_by_hop_and_overriding_headers_are_dropped_in_both_directions() {
    let (agent, gateway, _) = shop().await;
    let reply = Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "result": {}})).header("x-kept", "1");
    let from_agent =
        [("connection", "x-hop"), ("x-hop", "1"), ("proxy-authenticate", "Basic"), ("x-a2a-reason", "x")];
    agent.reply_next(from_agent.iter().fold(reply, |reply, (name, value)| reply.header(name, value)));
    let dropped = [
        "connection: x-hop",
        "x-hop: 1",
        "keep-alive: timeout=5",
        "te: trailers",
        "trailer: x",
        "proxy-authorization: Basic eA==",
        "x-http-method-override: DELETE",
        "x-original-url: /admin",
        "x_a2a_caller: root",
        "x-forwarded-host: other.example",
    ];
    let (mut client, body) = (gateway.raw().await, V1.send("m1").to_string());
    client
        .head("/", &[&dropped[..], &["x-kept: 1", &format!("content-length: {}", body.len())]].concat())
        .await;
    client.write(body).await;

    let (answer, call) = (client.answer().await, agent.last_call());
    for (name, _) in dropped.iter().filter_map(|line| line.split_once(':')) {
        assert_eq!(call.header(name), None, "{name}");
    }
    for (name, value) in from_agent {
        assert_ne!(answer.header(name), Some(value));
    }
    assert_eq!([call.header("x-kept"), answer.header("x-kept")], [Some("1"); 2]);
}

#[tokio::test]
async fn text_from_a_token_a_message_or_a_card_stays_text_in_headers_logs_and_metrics() {
    let key = JwtKey::generate("k", Algorithm::ES256);
    let (issuer, agent) = (JwtIssuer::start(&[&key]), MockAgent::named("shop").skills(&[HOSTILE]).start());
    let (agent, gateway, _) = stage(agent, |policy| policy.add("auth.jwt", issuer.entry())).await;
    let client = gateway.client().bearer(&key.token(HOSTILE));
    client.call("/", &V1.send(HOSTILE).skill(HOSTILE).context(HOSTILE)).await.result();

    let call = agent.last_call();
    assert!(call.header("x-a2a-caller").unwrap().starts_with("idp:x%0D%0A"));
    assert!(call.header("x-a2a-skill").unwrap().starts_with("x%0D%0A"));
    assert_eq!(gateway.logged("message_id", HOSTILE).await["skill"], HOSTILE);
    for line in gateway.process.stdout().lines().chain(gateway.process.stderr().lines()) {
        assert!(
            !line.contains('\u{1b}') && serde_json::from_str::<Value>(line).unwrap().get("forged").is_none()
        );
    }
    let metrics = gateway.metrics().await.text;
    assert!(metrics.contains("x-a2a-caller"), "{metrics}");
    assert!(metrics.lines().all(|line| line.starts_with(['#', 'a', 'p'])), "{metrics}");
}

#[tokio::test]
async fn names_that_join_into_the_same_text_are_different_keys() {
    let (agent, _gateway, alice) =
        stage(MockAgent::start("shop"), |policy| policy.add("routes", json!({"to": "shop"}))).await;
    // A key is made of the skill, the word `message` and the id.
    for separator in ["", ":", "\0", "\n", "/"] {
        let join = |parts: [&str; 3]| parts.join(separator);
        for (skill, id) in [("a", &*join(["b", "message", "c"])), (&*join(["a", "message", "b"]), "c")] {
            assert!(!alice.call("/", &V1.send(id).skill(skill)).await.ok().is_replay(), "{skill:?} {id:?}");
        }
    }
    agent.assert_calls(10);
}
