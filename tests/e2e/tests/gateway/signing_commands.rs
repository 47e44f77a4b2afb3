//! What `sign` and `token` print, the gateway accepts.

use e2e::Version::V1;
use e2e::{Folder, Gateway, HmacKey, MockAgent, Outcome, Policy, Process, json};

async fn sign(key: &HmacKey, arguments: &[&str]) -> Outcome {
    let arguments = [&["sign", "--key-id", &key.id], arguments].concat();
    Process::start("a2a-gateway", &arguments, &[("A2A_SECRET", &key.secret)]).finish().await
}

#[tokio::test]
async fn a_request_with_no_body_is_signed_with_its_query() {
    let (agent, key) = (MockAgent::start("shop"), HmacKey::of("shopper"));
    let gateway = Policy::of([&agent]).hmac(&key).start().await;
    let printed = sign(&key, &["--path", &format!("{}/tasks?pageSize=1", gateway.url())]).await.stdout;
    let values = printed.lines().map(|line| line.split_once(": ").unwrap().1);
    let client = gateway
        .client()
        .headers(["x-a2a-key-id", "x-a2a-timestamp", "x-a2a-signature"].into_iter().zip(values));

    client.get("/tasks?pageSize=1").await.ok();
    client.get("/tasks?pageSize=2").await.refused(401, "invalid_signature");
}

#[tokio::test]
async fn an_envelope_keeps_its_numbers_and_its_id_when_it_is_signed_again() {
    let (agent, key, folder) = (MockAgent::start("shop"), HmacKey::of("shopper"), Folder::default());
    let gateway = Policy::of([&agent]).envelope_agent("shop", &["quote"]).hmac(&key).start().await;
    let draft =
        r#"{"verb": "quote", "sender": "shopper", "payload": {"z": 1.50, "é": 12345678901234567890123}}"#;

    let first =
        sign(&key, &["--envelope", &folder.write("draft.json", format!("\u{feff}{draft}"))]).await.stdout;
    assert!(first.contains(r#""payload":{"z":1.50,"\u00e9":12345678901234567890123}"#), "{first}");
    gateway.client().post("/a2a/messages", first.clone()).await.ok();
    let again = sign(&key, &["--envelope", &folder.write("first.json", first)]).await.stdout;
    assert!(gateway.client().post("/a2a/messages", again).await.ok().is_replay());

    for (bad, cause) in [("[]", "JSON object"), ("{", "not JSON"), (r#"{"sender": "s"}"#, "`verb`")] {
        let outcome = sign(&key, &["--envelope", &folder.write("bad.json", bad)]).await;
        assert!(outcome.stderr.contains(cause) && outcome.stdout.is_empty(), "{outcome:?}");
    }
    assert!(Gateway::command(&["sign", "--key-id", "k"]).await.stderr.contains("no secret"));
}

#[tokio::test]
async fn a_token_has_the_issuer_scopes_and_claims_asked_for() {
    let agent = MockAgent::start("shop");
    let issuer =
        |name: &str| json!({"name": name, "issuer": name, "audience": "a2a", "secret": name.repeat(16)});
    let rule = json!({"name": "gold", "effect": "allow", "scopes": ["buy"], "when": "claims.tier == 'gold'"});
    let policy =
        Policy::of([&agent]).add("auth.jwt", issuer("dev")).add("auth.jwt", issuer("ci")).add("access", rule);
    let (gateway, config) = (policy.start().await, policy.folder.path("gateway.yaml"));
    let token = async |more: &[&str]| {
        Gateway::command(&[&["token", "-c", &config, "--subject", "ann"], more].concat()).await
    };

    assert!(token(&[]).await.stderr.contains("dev, ci"));
    let plain = token(&["--issuer", "ci"]).await.stdout;
    gateway.client().bearer(plain.trim()).call("/", &V1.send("m1")).await.refused(403, "access_denied");
    let gold =
        token(&["--issuer", "ci", "--scope", "read", "buy", "--claims", r#"{"tier": "gold"}"#]).await.stdout;
    gateway.client().bearer(gold.trim()).call("/", &V1.send("m1")).await.result();
    assert_eq!(agent.last_call().header("x-a2a-caller"), Some("ci:ann"));
}
