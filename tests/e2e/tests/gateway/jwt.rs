//! Bearer tokens, and the keys that check them.

use e2e::Algorithm::{ES256, EdDSA, PS256, RS256};
use e2e::Version::V1;
use e2e::{Answer, Gateway, JwtIssuer, JwtKey, MockAgent, json, now, until, with};

use crate::shop_with;

const SECRET: &str = "a-shared-secret-for-tests-0123456789";

async fn shop_trusting(issuer: &JwtIssuer) -> (MockAgent, Gateway) {
    let (agent, gateway, _) = shop_with(|policy| policy.add("auth.jwt", issuer.entry())).await;
    (agent, gateway)
}

async fn send(gateway: &Gateway, token: &str) -> Answer {
    gateway.client().bearer(token).call("/", &V1.send("m1")).await
}

#[tokio::test]
async fn each_public_key_algorithm_is_accepted_from_a_jwks() {
    let keys = [("rs", RS256), ("ps", PS256), ("es", ES256), ("ed", EdDSA)];
    let keys = keys.map(|(id, algorithm)| JwtKey::generate(id, algorithm));
    let issuer = JwtIssuer::start(&keys.each_ref());
    let (agent, gateway) = shop_trusting(&issuer).await;

    for (user, key) in keys.iter().enumerate() {
        send(&gateway, &key.token(&format!("user{user}"))).await.result();
        assert_eq!(agent.last_call().header("x-a2a-caller"), Some(&*format!("idp:user{user}")));
        assert_eq!(agent.last_call().header("authorization"), None);
    }
    assert_eq!(issuer.server.received().len(), 1, "the JWKS is cached");
}

#[tokio::test]
async fn hs256_is_accepted_with_the_shared_secret_alone() {
    let entry = with(JwtIssuer::entry_without_keys(), "secret", SECRET);
    let (_agent, gateway, _) = shop_with(|policy| policy.add("auth.jwt", entry)).await;

    send(&gateway, &JwtKey::shared("k", SECRET).token("carol")).await.result();
    send(&gateway, &JwtKey::shared("k", &SECRET[1..]).token("carol")).await.refused(401, "invalid_token");
}

#[tokio::test]
async fn keys_may_come_from_a_file() {
    let key = JwtKey::generate("k", ES256);
    let (_agent, gateway, _) = shop_with(|policy| {
        let jwks = json!({"keys": [key.jwk()]}).to_string();
        policy.add("auth.jwt", JwtIssuer::entry_without_keys()).file(
            "auth.jwt.0.jwks_file",
            "jwks.json",
            jwks,
        )
    })
    .await;
    send(&gateway, &key.token("carol")).await.result();
}

#[tokio::test]
async fn a_wrong_issuer_audience_or_time_is_refused_by_name() {
    let key = JwtKey::generate("k", ES256);
    let issuer = JwtIssuer::start(&[&key]);
    let (agent, gateway) = shop_trusting(&issuer).await;

    for (claim, value, cause) in [
        ("iss", json!("https://other.example.com"), "issuer"),
        ("aud", json!("billing"), "audience"),
        ("exp", json!(now() - 600), "expired"),
        ("nbf", json!(now() + 600), "yet"),
    ] {
        let answer = send(&gateway, &key.sign(&with(JwtIssuer::claims("carol"), claim, value))).await;
        answer.refused(401, "invalid_token").naming(cause);
        assert!(answer.header("www-authenticate").unwrap().contains("Bearer"));
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn a_token_needs_an_issuer_an_audience_an_expiry_and_a_subject() {
    let key = JwtKey::generate("k", ES256);
    let issuer = JwtIssuer::start(&[&key]);
    let (agent, gateway) = shop_trusting(&issuer).await;

    for claim in ["iss", "aud", "exp", "sub"] {
        let mut claims = JwtIssuer::claims("carol");
        claims.as_object_mut().unwrap().remove(claim);
        send(&gateway, &key.sign(&claims)).await.refused(401, "invalid_token");
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn forged_tokens_are_refused_also_after_a_good_one_was_seen() {
    const ALG_NONE: &str = "eyJhbGciOiJub25lIiwia2lkIjoiayJ9";
    let key = JwtKey::generate("k", ES256);
    let issuer = JwtIssuer::start(&[&key]);
    let (agent, gateway) = shop_trusting(&issuer).await;
    let (good, admin) = (key.token("carol"), key.token("admin"));
    let [header, _, signature] = good.split('.').collect::<Vec<_>>()[..] else { panic!("no JWT") };
    let admin_claims = admin.split('.').nth(1).unwrap();
    send(&gateway, &good).await.result();

    for token in [
        format!("{header}.{admin_claims}.{signature}"),
        format!("{ALG_NONE}.{admin_claims}."),
        JwtKey::generate("k", ES256).token("admin"),
        JwtKey::shared("k", &key.jwk().to_string()).token("admin"),
        "not-a-token".to_owned(),
    ] {
        send(&gateway, &token).await.refused(401, "invalid_token");
    }
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_subject_cannot_pose_as_a_configured_caller() {
    let key = JwtKey::generate("k", ES256);
    let issuer = JwtIssuer::start(&[&key]);
    let (_agent, gateway) = shop_trusting(&issuer).await;

    let task = gateway.caller("alice").call("/", &V1.send("m1")).await.task_id();
    let poser = gateway.client().bearer(&key.token("alice"));
    poser.call("/", &V1.get(&task)).await.rpc_error(crate::TASK_NOT_FOUND);
}

#[tokio::test]
async fn an_unknown_kid_refreshes_the_keys() {
    let (old, new) = (JwtKey::generate("old", ES256), JwtKey::generate("new", ES256));
    let issuer = JwtIssuer::start(&[&old]);
    let (_agent, gateway) = shop_trusting(&issuer).await;
    send(&gateway, &old.token("carol")).await.result();

    issuer.publish(&new);
    send(&gateway, &new.token("dave")).await.result();
    assert_eq!(issuer.server.received().len(), 2);
}

#[tokio::test]
async fn a_flood_of_unknown_kids_refreshes_the_keys_once_in_five_seconds() {
    let issuer = JwtIssuer::start(&[&JwtKey::generate("k", ES256)]);
    let (_agent, gateway) = shop_trusting(&issuer).await;

    let started = std::time::Instant::now();
    for kid in 0..30 {
        let token = JwtKey::generate(&format!("made-up-{kid}"), ES256).token("carol");
        send(&gateway, &token).await.refused(401, "invalid_token");
    }
    let refreshes = issuer.server.received().len() as u64 - 1;
    assert!(refreshes <= 1 + started.elapsed().as_secs() / 5, "{refreshes} refreshes");
}

#[tokio::test]
async fn cached_keys_outlive_their_issuer() {
    let key = JwtKey::generate("k", ES256);
    let issuer = JwtIssuer::start(&[&key]);
    let (_agent, gateway) = shop_trusting(&issuer).await;
    send(&gateway, &key.token("carol")).await.result();

    issuer.server.stop().await;
    assert_ne!(send(&gateway, &JwtKey::generate("unknown", ES256).token("dave")).await.status, 200);
    send(&gateway, &key.token("erin")).await.result();
}

#[tokio::test]
async fn an_issuer_that_is_down_at_start_gives_503_until_it_comes() {
    let key = JwtKey::generate("k", ES256);
    let issuer = JwtIssuer::start(&[&key]);
    issuer.server.stop().await;
    let (_agent, gateway) = shop_trusting(&issuer).await;
    let token = key.token("carol");
    send(&gateway, &token).await.refused(503, "keys_unavailable");

    issuer.server.resume();
    until("the token to be accepted", async || send(&gateway, &token).await.status == 200).await;
}
