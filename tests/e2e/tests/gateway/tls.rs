//! TLS, mTLS and HTTP/2 on the gateway's listeners.

use e2e::Version::V1;
use e2e::{Authority, Client, Policy, State, api_key, json};
use reqwest::{ClientBuilder, Version as Http, tls};

use crate::shop_with;

const SAN: &str = "spiffe://example.com/shop";

fn naming_the_certificate(policy: Policy) -> Policy {
    policy.add("auth.mtls", json!({"san": SAN, "caller": "shopper"}))
}

#[tokio::test]
async fn a_tls_listener_speaks_http_2_and_http_1_1() {
    let (agent, gateway, alice) = shop_with(|policy| policy.tls(&Authority::default())).await;
    let old = gateway.client_with(ClientBuilder::http1_only).header("x-api-key", api_key("alice"));

    assert_eq!(alice.call("/", &V1.send("m1")).await.ok().version, Http::HTTP_2);
    assert_eq!(old.call("/", &V1.send("m2")).await.ok().version, Http::HTTP_11);
    agent.assert_calls(2);
}

#[tokio::test]
async fn tls_1_2_is_accepted() {
    let (_agent, gateway, _) = shop_with(|policy| policy.tls(&Authority::default())).await;
    let client = gateway.client_with(|builder| builder.tls_version_max(tls::Version::TLS_1_2));
    client.header("x-api-key", api_key("alice")).call("/", &V1.send("m1")).await.result();
}

#[tokio::test]
async fn an_open_stream_does_not_hold_up_other_calls_on_its_http_2_connection() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.tls(&Authority::default())).await;
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let mut events = alice.stream("/", &V1.stream("m1")).await;
    assert_eq!(events.gist().await, "working");

    alice.call("/", &V1.send("m2")).await.result();
    feed.complete().await;
    assert_eq!(events.gists().await, ["completed"]);
}

#[tokio::test]
async fn a_large_body_crosses_http_2_unchanged() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.tls(&Authority::default())).await;
    let call = V1.send("m1").text(&"x".repeat(3 << 20));
    alice.call("/", &call).await.result();
    assert!(agent.last_call().body == call.to_string());
}

#[tokio::test]
async fn plain_http_to_a_tls_listener_fails_and_harms_nothing() {
    let (agent, gateway, alice) = shop_with(|policy| policy.tls(&Authority::default())).await;
    let plain = Client::new(&gateway.url().replace("https:", "http:")).header("x-api-key", api_key("alice"));

    assert!(plain.try_call("/", &V1.send("m1")).await.is_err());
    alice.call("/", &V1.send("m2")).await.result();
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_plain_and_a_tls_listener_share_one_record_of_messages() {
    let plain = json!({"address": "127.0.0.1:0"});
    let (agent, gateway, alice) =
        shop_with(|policy| policy.tls(&Authority::default()).add("listeners", plain)).await;

    alice.call("/", &V1.send("m1")).await.result();
    let over_http = Client::new(&gateway.urls[1]).header("x-api-key", api_key("alice"));
    assert!(over_http.call("/", &V1.send("m1")).await.is_replay());
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_client_certificate_names_the_caller() {
    let authority = Authority::default();
    let (agent, gateway, _) = shop_with(|policy| naming_the_certificate(policy.mtls(&authority))).await;

    for (identity, caller) in [
        (authority.client(SAN), "shopper"),
        (authority.client("spiffe://example.com/other"), "cert:spiffe://example.com/other"),
        (authority.named(&["shopper"]), "cert:shopper"),
    ] {
        gateway.certified(&identity).call("/", &V1.send("m1")).await.result();
        assert_eq!(agent.last_call().header("x-a2a-caller"), Some(caller));
    }
}

#[tokio::test]
async fn required_mtls_turns_away_missing_foreign_and_expired_certificates() {
    let authority = Authority::default();
    let (agent, gateway, alice) = shop_with(|policy| policy.mtls(&authority)).await;
    let foreign = gateway.certified(&Authority::default().client(SAN));
    let expired = gateway.certified(&authority.expired_client(SAN));

    for client in [alice, foreign, expired] {
        assert!(client.try_call("/", &V1.send("m1")).await.is_err());
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn optional_mtls_takes_a_certificate_or_another_credential() {
    let authority = Authority::default();
    let optional = |policy: Policy| policy.mtls(&authority).set("listeners.0.tls.client_auth", "optional");
    let (agent, gateway, alice) = shop_with(optional).await;

    alice.call("/", &V1.send("m1")).await.result();
    gateway.certified(&authority.client(SAN)).call("/", &V1.send("m2")).await.result();
    gateway.client().call("/", &V1.send("m3")).await.refused(401, "missing_credentials");
    let foreign = gateway.certified(&Authority::default().client(SAN));
    assert!(foreign.try_call("/", &V1.send("m4")).await.is_err());
    agent.assert_calls(2);
}

#[tokio::test]
async fn a_credential_outranks_the_certificate_and_a_bad_one_is_not_excused_by_it() {
    let authority = Authority::default();
    let (agent, gateway, _) = shop_with(|policy| naming_the_certificate(policy.mtls(&authority))).await;
    let shopper = gateway.certified(&authority.client(SAN));

    shopper.header("x-api-key", api_key("bob")).call("/", &V1.send("m1")).await.result();
    assert_eq!(agent.last_call().header("x-a2a-caller"), Some("bob"));
    shopper.header("x-api-key", "wrong").call("/", &V1.send("m2")).await.refused(401, "invalid_api_key");
    agent.assert_calls(1);
}
