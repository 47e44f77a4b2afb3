use e2e::messages::Event;
use e2e::{Algorithm, Authority, HmacKey, JwtIssuer, JwtKey, json, now};
use prost::Message;

use super::*;
use crate::{shop, shop_with};

#[tokio::test]
async fn a_missing_or_wrong_key_is_unauthenticated() {
    let (agent, gateway, _) = shop().await;
    let stranger = gateway.client().grpc();
    stranger.call(SEND, &send("m1")).await.refused(UNAUTHENTICATED, "missing_credentials").await;
    stranger
        .header("x-api-key", "wrong")
        .call(SEND, &send("m1"))
        .await
        .refused(UNAUTHENTICATED, "invalid_api_key")
        .await;
    agent.assert_calls(0);
}

#[tokio::test]
async fn a_token_names_its_caller() {
    let key = JwtKey::generate("k", Algorithm::ES256);
    let issuer = JwtIssuer::start(&[&key]);
    let (agent, gateway, _) = shop_with(|policy| policy.add("auth.jwt", issuer.entry())).await;
    gateway.client().bearer(&key.token("carol")).grpc().call(SEND, &send("m1")).await.only::<Event>().await;
    assert!(agent.last_call().header("x-a2a-caller").unwrap().contains("carol"));
}

#[tokio::test]
async fn a_certificate_names_its_caller() {
    const SAN: &str = "spiffe://example.com/shop";
    let authority = Authority::default();
    let (agent, gateway, _) = shop_with(|policy| {
        policy.mtls(&authority).add("auth.mtls", json!({"san": SAN, "caller": "shopper"}))
    })
    .await;
    gateway.certified(&authority.client(SAN)).grpc().call(SEND, &send("m1")).await.only::<Event>().await;
    assert_eq!(agent.last_call().header("x-a2a-caller"), Some("shopper"));
}

#[tokio::test]
async fn a_signature_covers_the_method_and_the_protobuf() {
    let key = HmacKey::of("carol");
    let (agent, gateway, _) = shop_with(|policy| policy.hmac(&key)).await;
    let protobuf = String::from_utf8(send("m1").encode_to_vec()).unwrap();
    let signed = gateway.client().headers(key.headers(now(), "POST", SEND, &protobuf)).grpc();

    signed.call(SEND, &send("m2")).await.refused(UNAUTHENTICATED, "invalid_signature").await;
    signed.call(STREAM, &send("m1")).await.refused(UNAUTHENTICATED, "invalid_signature").await;
    signed.call(SEND, &send("m1")).await.only::<Event>().await;
    assert_eq!(agent.last_call().header("x-a2a-caller"), Some("carol"));
}
