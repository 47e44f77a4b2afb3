//! Finding, rotating and revoking credentials, and those that the gateway itself presents or asks for.

use e2e::Version::V1;
use e2e::{Algorithm, Authority, Gateway, HmacKey, JwtIssuer, JwtKey, MockAgent, MockServer, Policy, Reply};
use e2e::{api_key, json, now, until, with};

use crate::{shop_with, stage};

/// An issuer that has its keys at `/keys/`, and not at `/keys`.
fn discoverable(key: &JwtKey) -> MockServer {
    let keys = json!({"keys": [key.jwk()]});
    MockServer::start(move |request| {
        let origin = format!("http://{}", request.header("host").unwrap());
        match request.path.as_str() {
            "/.well-known/openid-configuration" => {
                Reply::json(&json!({"issuer": origin, "jwks_uri": format!("{origin}/keys/")}))
            }
            "/keys/" => Reply::json(&keys),
            _ => Reply::status(404),
        }
    })
}

#[tokio::test]
async fn keys_are_found_from_the_issuer_alone_or_at_a_url_that_ends_in_a_slash() {
    let key = JwtKey::generate("k", Algorithm::ES256);
    let issuer = discoverable(&key);
    let entry = with(JwtIssuer::entry_without_keys(), "issuer", issuer.url());
    for entry in [entry.clone(), with(entry, "jwks_url", format!("{}/keys/", issuer.url()))] {
        let (agent, gateway, _) = shop_with(|policy| policy.add("auth.jwt", entry)).await;
        let token = key.sign(&with(JwtIssuer::claims("u"), "iss", issuer.url()));
        gateway.client().bearer(&token).call("/", &V1.send("m1")).await.result();
        assert_eq!(agent.last_call().header("x-a2a-caller"), Some("idp:u"));
    }
}

#[tokio::test]
async fn a_revoked_certificate_stops_working_also_on_a_connection_that_is_open() {
    let (agent, authority) = (MockAgent::start("shop"), Authority::default());
    let [carol, dave] = ["spiffe://t/carol", "spiffe://t/dave"].map(|san| authority.client(san));
    let policy = Policy::of([&agent]).mtls(&authority);
    let policy = policy.file("listeners.0.tls.crl", "crl.pem", authority.revoking(&[]));
    let gateway = policy.start().await;
    let pem = format!("{}{}", carol.cert, carol.key);
    let identity = reqwest::Identity::from_pem(pem.as_bytes()).unwrap();
    let open = [gateway.certified(&carol), gateway.client_with(|it| it.identity(identity).http1_only())];
    let bystander = gateway.certified(&dave);
    for client in open.iter().chain([&bystander]) {
        client.call("/", &V1.send("m1")).await.result();
    }

    policy.folder.write("crl.pem", authority.revoking(&[&carol]));
    until("the reload", async || gateway.process.stderr().contains("policy reloaded")).await;
    for client in open {
        client.call("/", &V1.send("m2")).await.refused(401, "invalid_certificate").naming("revoked");
    }
    assert!(gateway.certified(&carol).try_call("/", &V1.send("m2")).await.is_err());
    bystander.call("/", &V1.send("m2")).await.result();
    agent.assert_calls(3);
}

#[tokio::test]
async fn old_and_new_keys_are_one_caller_until_the_old_expire() {
    let agent = MockAgent::start("shop");
    let signer = HmacKey::of("alice");
    let policy = Policy::of([&agent])
        .hmac(&signer)
        .add("auth.api_keys", json!({"key": api_key("new"), "caller": "alice"}));
    let expiring = |at| policy.clone().set("auth.api_keys.0.expires", at).set("auth.hmac.0.expires", at);
    let gateway = expiring("2999-01-01T00:00:00Z").start().await;
    let (old, new, call) = (gateway.caller("alice"), gateway.caller("new"), V1.send("m1"));
    let signed = gateway.client().headers(signer.headers(now(), "POST", "/", &call.to_string()));
    old.call("/", &call).await.result();
    assert!(new.call("/", &call).await.is_replay() && signed.call("/", &call).await.is_replay());

    expiring("2001-01-01T00:00:00Z").write();
    until("the old key to expire", async || old.call("/", &call).await.status == 401).await;
    signed.call("/", &call).await.refused(401, "invalid_signature");
    assert!(new.call("/", &call).await.is_replay());
}

#[tokio::test]
async fn an_agent_gets_its_own_credential_in_place_of_the_clients_and_no_other_agent_does() {
    let (shop, depot) = (MockAgent::start("shop"), MockAgent::start("depot"));
    let (shop, _gateway, alice) = stage(shop, |policy| {
        (policy.endpoint("depot", &depot.url()).set("agents.shop.forward_credentials", true))
            .set("agents.shop.credential.value", "Bearer for-shop")
    })
    .await;
    for agent in ["shop", "depot"] {
        alice.bearer("mine").call(&format!("/a2a/{agent}"), &V1.send("m1")).await.result();
    }
    assert_eq!(shop.last_call().header("authorization"), Some("Bearer for-shop"));
    assert_eq!(shop.card_fetches()[0].header("authorization"), Some("Bearer for-shop"));
    assert_eq!(depot.last_call().header("authorization"), None);
}

#[tokio::test]
async fn check_warns_of_short_secrets_and_open_doors() {
    let good = || Policy::default().endpoint("shop", "http://127.0.0.1:1");
    let exposed = || good().set("admin.address", "0.0.0.0:9464");
    for (policy, warning) in [
        (good().set("auth.anonymous", true), None),
        (exposed().set("admin.token", api_key("admin")), None),
        (good().set("auth.api_keys.0.key", "hunter2"), Some("under 32 bytes")),
        (good().set("auth.anonymous", true).set("listeners.0.address", "0.0.0.0:8080"), Some("anonymous")),
        (exposed(), Some("admin port")),
    ] {
        let outcome = Gateway::command(&["check", "-c", &policy.write()]).await;
        assert!(outcome.status.success() && !outcome.stderr.contains("hunter2"), "{outcome:?}");
        assert_eq!(outcome.stderr.contains("warning"), warning.is_some(), "{outcome:?}");
        assert!(outcome.stderr.contains(warning.unwrap_or_default()), "{outcome:?}");
    }
}

#[tokio::test]
async fn the_admin_token_guards_all_but_the_probes() {
    let token = api_key("admin");
    let (_agent, gateway, _) = shop_with(|policy| policy.set("admin.token", token.as_str())).await;
    for stranger in [gateway.admin.clone(), gateway.admin.bearer(&api_key("alice"))] {
        for (path, status) in [("/metrics", 401), ("/metrics/", 401), ("/healthz", 200), ("/readyz", 200)] {
            assert_eq!(stranger.get(path).await.status, status, "{path}");
        }
    }
    assert!(gateway.admin.bearer(&token).get("/metrics").await.ok().text().contains("a2a_"));
}
