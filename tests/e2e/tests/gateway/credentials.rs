//! API keys, signed requests, anonymous callers, and what an agent learns of the caller.

use e2e::Version::V1;
use e2e::{HmacKey, api_key, json, now};
use sha2::{Digest, Sha256};

use crate::{shop, shop_with};

#[tokio::test]
async fn a_call_with_no_credential_gets_a_challenge() {
    let (agent, gateway, _) = shop().await;
    let answer = gateway.client().call("/", &V1.send("m1")).await;
    assert!(answer.refused(401, "missing_credentials").header("www-authenticate").is_some());
    agent.assert_calls(0);
}

#[tokio::test]
async fn an_api_key_names_its_caller_whether_given_plainly_hashed_or_in_a_file() {
    let [hashed, filed] = ["hashed", "filed"].map(api_key);
    let (agent, gateway, _) = shop_with(|policy| {
        policy.folder.write("filed.key", format!("{filed}\n"));
        policy
            .add("auth.api_keys", json!({"sha256": hex::encode(Sha256::digest(hashed)), "caller": "hashed"}))
            .add("auth.api_keys", json!({"key_file": "filed.key", "caller": "filed"}))
    })
    .await;

    for caller in ["alice", "hashed", "filed"] {
        gateway.caller(caller).call("/", &V1.send("m1")).await.result();
        assert_eq!(agent.last_call().header("x-a2a-caller"), Some(caller));
    }
}

#[tokio::test]
async fn a_wrong_api_key_is_refused() {
    let (agent, gateway, _) = shop().await;
    let key = api_key("alice");
    for wrong in ["wrong", &key[..key.len() - 1], &format!("{key}0"), &key.to_uppercase()] {
        let client = gateway.client().header("x-api-key", wrong);
        client.call("/", &V1.send("m1")).await.refused(401, "invalid_api_key");
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn anonymous_access_admits_no_credential_but_not_a_bad_one() {
    let (agent, gateway, _) = shop_with(|policy| policy.set("auth.anonymous", true)).await;

    gateway.client().call("/", &V1.send("m1")).await.result();
    assert_eq!(agent.last_call().header("x-a2a-caller"), Some("anonymous"));
    gateway.caller("mallory").call("/", &V1.send("m2")).await.refused(401, "invalid_api_key");
}

#[tokio::test]
async fn a_signed_request_names_its_keys_caller() {
    let key = HmacKey::of("shopper");
    let (agent, gateway, _) = shop_with(|policy| policy.hmac(&key)).await;
    let (path, body) = ("/skills/quote?x=1", V1.send("m1").to_string());

    gateway.client().headers(key.headers(now(), "POST", path, &body)).post(path, body).await.result();
    assert_eq!(agent.last_call().header("x-a2a-caller"), Some("shopper"));
    assert_eq!(agent.last_call().header("x-a2a-signature"), None);
}

#[tokio::test]
async fn a_signature_covers_the_method_path_query_body_and_time() {
    let key = HmacKey::of("shopper");
    let (agent, gateway, _) = shop_with(|policy| policy.hmac(&key)).await;
    let (path, body) = ("/skills/quote?x=1", V1.send("m1").to_string());
    let signed = |method, path, body| gateway.client().headers(key.headers(now(), method, path, body));
    let good = signed("POST", path, &body);

    for client in [
        signed("PUT", path, &body),
        signed("POST", "/skills/reserve?x=1", &body),
        signed("POST", "/skills/quote", &body),
        signed("POST", path, &body.replace("hello", "hallo")),
        good.header("x-a2a-timestamp", (now() - 60).to_string()),
        good.header("x-a2a-timestamp", "yesterday"),
        good.header("x-a2a-key-id", "unknown"),
        good.header("x-a2a-signature", "not hex"),
        good.header("x-a2a-signature", "ab"),
    ] {
        client.post(path, body.clone()).await.refused(401, "invalid_signature");
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn a_signature_holds_for_five_minutes_either_side_of_now() {
    let key = HmacKey::of("shopper");
    let (_agent, gateway, _) = shop_with(|policy| policy.hmac(&key)).await;
    let send = async |time: i64| {
        let body = V1.send(&time.to_string()).to_string();
        gateway.client().headers(key.headers(time, "POST", "/", &body)).post("/", body).await
    };

    for sign in [1, -1] {
        send(now() + sign * 240).await.result();
        send(now() + sign * 360).await.refused(401, "stale_signature");
    }
    send(i64::MAX).await.refused(401, "stale_signature");
}

#[tokio::test]
async fn credentials_of_two_callers_in_one_request_are_refused() {
    let key = HmacKey::of("shopper");
    let (agent, _gateway, alice) = shop_with(|policy| policy.hmac(&key)).await;
    let body = V1.send("m1").to_string();

    let both = alice.headers(key.headers(now(), "POST", "/", &body));
    both.post("/", body).await.refused(401, "conflicting_credentials");
    agent.assert_calls(0);
}

#[tokio::test]
async fn the_agent_gets_neither_credentials_nor_a_clients_own_identity_headers() {
    let (agent, _gateway, alice) = shop().await;
    let client =
        alice.headers([("x-a2a-caller", "admin"), ("x-a2a-skill", "refund"), ("cookie", "session=1")]);
    client.call("/", &V1.send("m1")).await.result();

    let call = agent.last_call();
    assert_eq!(call.header("x-a2a-caller"), Some("alice"));
    for name in ["x-a2a-skill", "x-api-key", "cookie"] {
        assert_eq!(call.header(name), None, "{name}");
    }
}

#[tokio::test]
async fn credentials_reach_an_agent_whose_policy_forwards_them() {
    let (agent, _gateway, alice) =
        shop_with(|policy| policy.set("agents.shop.forward_credentials", true)).await;
    alice.header("x-a2a-caller", "admin").call("/", &V1.send("m1")).await.result();

    assert_eq!(agent.last_call().header("x-api-key"), Some(&*api_key("alice")));
    assert_eq!(agent.last_call().header("x-a2a-caller"), Some("alice"));
}
