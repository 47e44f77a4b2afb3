//! How notifications reach a receiver.

use e2e::{Authority, MockAgent, MockServer, Received, Reply, Value, json, now, until, with};
use jsonwebtoken::{Algorithm, DecodingKey, Validation, jwk::JwkSet};
use sha2::{Digest, Sha256};

use super::stage::{FAILURES, Stage, event, key, pairings, private_key};
use super::ways::{Way, Way::Rpc1};

#[tokio::test]
async fn a_notification_arrives_in_the_clients_dialect_with_its_token_and_credentials() {
    for (speaks, ways) in pairings() {
        let stage = Stage::with(speaks, |policy| policy).await;
        for (index, &way) in ways.iter().enumerate() {
            let task = format!("{way:?}");
            way.send(&stage.alice, &task, &way.guarded(&stage.receiver.url())).await.ok();
            stage.gateway.client().post(&stage.relay_path(), event(speaks, &task, 1).to_string()).await.ok();

            let request = stage.receiver.request(index).await;
            assert_eq!((&*request.path, request.json()), ("/hook?key=own", event(way, &task, 1)));
            assert_eq!(request.header("x-a2a-notification-token"), Some("own-token"));
            assert_eq!(request.header("authorization"), Some("Basic own-password"));
            assert_hmac(&request);
        }
    }
}

fn assert_hmac(request: &Received) {
    assert_eq!(request.header("x-a2a-signature"), Some(&*key().sign(str::from_utf8(&request.body).unwrap())));
}

#[tokio::test]
async fn an_update_reaches_an_older_client_as_a_task() {
    let stage = Stage::start().await;
    Way::Rpc03.send(&stage.alice, "t", &json!({"url": stage.receiver.url()})).await.result();
    let update = json!({"taskId": "t", "contextId": "t", "status": {"state": "TASK_STATE_COMPLETED"}});
    stage.gateway.client().post(&stage.relay_path(), json!({"statusUpdate": update}).to_string()).await.ok();
    let task = json!({"kind": "task", "id": "t", "contextId": "t", "status": {"state": "completed"}});
    assert_eq!(stage.receiver.request(0).await.json(), task);
}

#[tokio::test]
async fn without_credentials_of_the_clients_own_a_jwt_covers_the_body() {
    for keys_served in [1, 2] {
        let stage = Stage::with(Rpc1, |policy| match keys_served {
            1 => policy,
            _ => policy.file("push.signing_key", "push.key", private_key()),
        })
        .await;
        stage.notify(&stage.watch("t").await, "t", 1).await.ok();
        let request = stage.receiver.request(0).await;
        assert_hmac(&request);
        let jwt = request.header("authorization").unwrap().strip_prefix("Bearer ").unwrap();
        for base in ["", "/a2a/shop"] {
            let served = stage.gateway.client().get(&format!("{base}/.well-known/jwks.json")).await;
            let keys: JwkSet = serde_json::from_value(served.ok().json()).unwrap();
            assert_eq!(keys.keys.len(), keys_served);
            let jwk = keys.find(&jsonwebtoken::decode_header(jwt).unwrap().kid.unwrap()).unwrap();
            let (key, rules) = (DecodingKey::from_jwk(jwk).unwrap(), Validation::new(Algorithm::ES256));
            let claims = jsonwebtoken::decode::<Value>(jwt, &key, &rules).unwrap().claims;
            assert_eq!(claims["request_body_sha256"], hex::encode(Sha256::digest(&request.body)));
            assert_eq!(claims["webhook_url"], stage.receiver.url());
            assert!((0..300).contains(&(now() - claims["iat"].as_i64().unwrap())));
        }
    }
}

#[tokio::test]
async fn failures_are_counted_and_retried_in_order() {
    let stage = Stage::start().await;
    let path = stage.watch("t").await;
    stage.receiver.answer_with(503);
    for step in 1..=3 {
        stage.notify(&path, "t", step).await.ok();
    }
    let (first, again) = (stage.receiver.request(0).await, stage.receiver.request(1).await);
    assert_eq!(
        first.header("x-a2a-notification-id").unwrap(),
        again.header("x-a2a-notification-id").unwrap()
    );
    stage.receiver.answer_with(200);

    let steps = stage.receiver.steps_until(3).await;
    let failures = steps.len() - 3;
    assert_eq!(steps, [vec![1; failures], vec![1, 2, 3]].concat());
    assert!(failures >= 2);
    stage.gateway.expect_metric(&format!(r#"{FAILURES}{{agent="shop"}}"#), failures as u32).await;
}

#[tokio::test]
async fn a_notification_is_given_up_after_retry_for() {
    let stage = Stage::with(Rpc1, |policy| policy.set("push.retry_for", "1s")).await;
    let path = stage.watch("t").await;
    stage.receiver.answer_with(500);
    stage.notify(&path, "t", 1).await.ok();
    stage.logged("was dropped").await;
    let tries = stage.receiver.server.received().len();
    stage.receiver.answer_with(200);
    stage.notify(&path, "t", 2).await.ok();
    assert_eq!(stage.receiver.steps_until(2).await[tries..], [2]);
}

#[tokio::test]
async fn a_redirect_is_not_followed() {
    let stage = Stage::start().await;
    let target = stage.receiver.url();
    let mover = MockServer::start(move |_| Reply::status(307).header("location", &target));
    stage.reload(|policy| policy.add("push.allow", mover.url())).await;
    stage.notify(&stage.watch_at("t", &mover.url()).await, "t", 1).await.ok();
    stage.logged("answered 307").await;
    stage.gateway.expect_metric(FAILURES, 1).await;
    assert_eq!((mover.received().len(), stage.receiver.server.received().len()), (1, 0));
}

#[tokio::test]
async fn the_address_is_checked_against_the_policy_in_force_at_delivery() {
    let stage = Stage::start().await;
    let path = stage.watch("t").await;
    stage.reload(|policy| policy.set("push.allow", ["http://*:*"])).await;
    stage.notify(&path, "t", 1).await.ok();
    stage.logged("private address").await;
    stage.gateway.expect_metric(FAILURES, 1).await;
    assert_eq!(stage.receiver.server.received().len(), 0);
}

#[tokio::test]
async fn a_receiver_that_never_answers_holds_up_nobody_else() {
    let silent = MockAgent::start("silent");
    let _gates: Vec<_> = (0..40).map(|_| silent.hold_next()).collect();
    let stage =
        Stage::with(Rpc1, |policy| policy.add("push.allow", silent.url()).set("push.timeout", "10m")).await;
    let path = stage.watch_at("slow", &silent.url()).await;
    for task in 0..40 {
        stage.notify(&path, &format!("slow-{task}"), 1).await.ok();
    }
    silent.await_calls(32).await;
    stage.notify(&stage.watch("t").await, "t", 1).await.ok();
    assert_eq!(stage.receiver.steps_until(1).await, [1]);
    silent.assert_calls(32);
}

#[tokio::test]
async fn a_receiver_on_https_is_trusted_only_through_the_ca() {
    let authority = Authority::default();
    let receiver = MockAgent::named("receiver").tls(authority.server().serving(None)).start();
    let stage = Stage::with(Rpc1, |policy| policy.add("push.allow", receiver.url())).await;
    stage.notify(&stage.watch_at("t", &receiver.url()).await, "t", 1).await.ok();
    stage.logged("certificate").await;
    receiver.assert_calls(0);
    stage.reload(|policy| policy.file("push.ca", "ca.pem", authority.pem())).await;
    until("the delivery", async || receiver.calls().len() == 1).await;
}

#[tokio::test]
async fn bodies_and_queues_are_bounded() {
    let limited = |policy: e2e::Policy| policy.set("push.max_queue", 2).set("push.max_notification", "1KiB");
    let stage = Stage::with(Rpc1, limited).await;
    let path = stage.watch("t").await;
    let large = with(event(Rpc1, "t", 1), "task.metadata.filler", "x".repeat(1024)).to_string();
    stage.gateway.client().post(&path, large).await.refused(413, "body_too_large").naming("max_notification");

    stage.receiver.server.stop().await;
    for step in 1..=2 {
        stage.notify(&path, "t", step).await.ok();
    }
    stage.notify(&path, "t", 3).await.refused(503, "store_full").naming("push.max_queue");
    stage.receiver.server.resume();
    assert_eq!(stage.receiver.steps_until(2).await, [1, 2]);
}
