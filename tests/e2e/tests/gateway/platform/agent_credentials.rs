//! The gateway's own credentials at its agents.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use e2e::Version::{self, V1};
use e2e::{Algorithm, GrpcAgent, JwtIssuer, JwtKey, MockServer, Policy, Reply, Value, json};
use futures_util::future::join_all;
use jsonwebtoken::{DecodingKey, Validation, jwk::JwkSet};

use super::form;
use crate::shop_with;

/// Gives `secret-1`, `secret-2` and so on.
fn provider() -> MockServer {
    let count = AtomicU32::new(1);
    MockServer::start(move |_| {
        Reply::json(
            &json!({"access_token": format!("secret-{}", count.fetch_add(1, Relaxed)), "expires_in": "3600"}),
        )
    })
}

fn client_of(provider: &MockServer) -> Value {
    json!({"oauth2": {"token_url": provider.url(), "client_id": "gateway", "client_secret": "s", "scope": "a b"}})
}

#[tokio::test]
async fn a_token_is_fetched_once_and_replaced_after_a_401() {
    let provider = provider();
    let (agent, gateway, alice) =
        shop_with(|policy| policy.set("agents.shop.credential", client_of(&provider))).await;
    join_all((0..20).map(|id| alice.begin("/", &V1.send(&id.to_string())))).await;
    assert_eq!(agent.last_call().header("authorization"), Some("Bearer secret-1"));
    let [asked] = &provider.received()[..] else { panic!("not one request") };
    assert_eq!((&*form(asked)["grant_type"], &*form(asked)["scope"]), ("client_credentials", "a b"));

    agent.reply_next(Reply::status(401));
    alice.call("/", &V1.send("renewed")).await.result();
    assert_eq!(agent.last_call().header("authorization"), Some("Bearer secret-2"));
    agent.assert_calls(22);
    assert!(!(gateway.process.stdout() + &gateway.process.stderr()).contains("secret-"));
}

#[tokio::test]
async fn a_rejected_credential_is_the_gateways_fault_and_frees_the_id() {
    let provider = provider();
    for (credential, tries) in [(json!({"value": "Bearer fixed"}), 1), (client_of(&provider), 2)] {
        let (agent, _gateway, alice) =
            shop_with(|policy| policy.set("agents.shop.credential", credential)).await;
        (0..tries).for_each(|_| agent.reply_next(Reply::status(401).header("www-authenticate", "Bearer")));
        let answer = alice.call("/", &V1.send("m1")).await;
        assert_eq!(answer.refused(502, "agent_credential_rejected").header("www-authenticate"), None);
        alice.call("/", &V1.send("m1")).await.result();
        agent.assert_calls(tries + 1);
    }
}

#[tokio::test]
async fn a_401_after_a_proxys_retry_is_not_tried_again() {
    let provider = provider();
    let (agent, _gateway, alice) =
        shop_with(|policy| policy.set("agents.shop.credential", client_of(&provider))).await;
    agent.reply_next(Reply::status(401).header("x-envoy-attempt-count", "2"));
    alice.call("/", &V1.send("m1")).await.refused(502, "agent_credential_rejected");
    alice.call("/", &V1.send("m1")).await.refused(409, "outcome_unknown");
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_grpc_agents_unauthenticated_brings_a_new_token() {
    for (version, call) in
        Version::ALL.into_iter().flat_map(|it| [(it, V1.send("m1")), (it, V1.stream("m1"))])
    {
        let (provider, agent) = (provider(), GrpcAgent::start(version).await);
        let gateway = agent.policy().set("agents.shop.credential", client_of(&provider)).start().await;
        (0..2).for_each(|_| agent.server.script_next([GrpcAgent::error(16, "who?", None)]));
        gateway.caller("alice").call("/", &call).await.refused(502, "agent_credential_rejected");
        assert_eq!(agent.server.last().header("authorization"), Some("Bearer secret-2"));
        gateway.caller("alice").call("/", &V1.send("m1")).await.result();
    }
}

#[tokio::test]
async fn with_no_token_to_be_had_nothing_is_sent() {
    let provider = MockServer::start(|_| Reply::json(&json!({"error": "invalid_client"})).with_status(401));
    let (agent, _gateway, alice) =
        shop_with(|policy| policy.set("agents.shop.credential", client_of(&provider))).await;
    for _first_then_retried in 0..2 {
        alice
            .call("/", &V1.send("m1"))
            .await
            .refused(503, "agent_credential_unavailable")
            .naming("invalid_client");
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn an_exchange_takes_each_callers_own_token() {
    let (provider, key) = (provider(), JwtKey::generate("k", Algorithm::ES256));
    let issuer = JwtIssuer::start(&[&key]);
    let (agent, gateway, alice) = shop_with(|policy| {
        let policy =
            policy.add("auth.jwt", issuer.entry()).set("agents.shop.credential", client_of(&provider));
        policy.set("agents.shop.credential.oauth2.exchange", true)
    })
    .await;
    let tokens = [key.token("carol"), key.token("dave")];
    for (id, caller) in [0, 1, 0].into_iter().enumerate() {
        gateway.client().bearer(&tokens[caller]).call("/", &V1.send(&id.to_string())).await.result();
        assert_eq!(
            agent.last_call().header("authorization").unwrap(),
            format!("Bearer secret-{}", caller + 1)
        );
    }
    assert_eq!(
        Vec::from_iter(provider.received().iter().map(|it| form(it)["subject_token"].clone())),
        tokens
    );
    alice.call("/", &V1.send("m1")).await.refused(401, "missing_credentials");
}

#[tokio::test]
async fn the_gateways_jwt_names_the_caller_and_its_jwks_verifies_it() {
    let (agent, gateway, alice) =
        shop_with(|policy| policy.set("agents.shop.credential.jwt.audience", "shop")).await;
    let keys: JwkSet = serde_json::from_value(alice.get("/.well-known/jwks.json").await.json()).unwrap();
    let mut rules = Validation::new(Algorithm::ES256);
    rules.set_audience(&["shop"]);
    rules.set_issuer(&[gateway.url().trim_end_matches('/')]);
    for caller in ["alice", "bob"] {
        gateway.caller(caller).call("/", &V1.send("m1")).await.result();
        let token = agent.last_call().header("authorization").unwrap().replace("Bearer ", "");
        let key = DecodingKey::from_jwk(&keys.keys[0]).unwrap();
        assert_eq!(jsonwebtoken::decode::<Value>(&token, &key, &rules).unwrap().claims["sub"], caller);
    }
}

#[tokio::test]
async fn a_cookie_for_the_gateways_credential_reaches_no_caller() {
    let with_credential = |policy: Policy| policy.set("agents.shop.credential.value", "Bearer fixed");
    let (agent, _gateway, alice) = shop_with(with_credential).await;
    let task = json!({"id": "t1", "contextId": "c1", "status": {"state": "TASK_STATE_COMPLETED"}});
    agent.reply_next(
        Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "result": {"task": task}}))
            .header("set-cookie", "s=1"),
    );
    for _first_then_replayed in 0..2 {
        assert_eq!(alice.call("/", &V1.send("m1")).await.ok().header("set-cookie"), None);
    }
}
