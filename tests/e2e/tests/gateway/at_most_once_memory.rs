//! How long, and how much, the memory store remembers.

use e2e::Version::V1;
use e2e::{Answer, Client, HmacKey, Policy, Reply, json, now, until};

use crate::shop_with;

/// Far more messages than a store of `SMALL` holds.
const FLOOD: usize = 3000;
const SMALL: &str = "64KiB";

/// Sends new messages until one is not answered with 200.
async fn flood(client: &Client) -> Option<Answer> {
    for message in 0..FLOOD {
        let answer = client.call("/", &V1.send(&format!("flood-{message}"))).await;
        if answer.status != 200 {
            return Some(answer);
        }
    }
    None
}

#[tokio::test]
async fn an_id_is_forgotten_after_the_window() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("dedup.window", "1s")).await;
    alice.call("/", &V1.send("m1")).await.result();
    until("the id to expire", async || !alice.call("/", &V1.send("m1")).await.ok().is_replay()).await;
    agent.assert_calls(2);
}

#[tokio::test]
async fn with_dedup_off_every_retry_runs() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("dedup.enabled", false)).await;
    for _attempt in 0..2 {
        alice.call("/", &V1.send("m1")).await.result();
    }
    agent.assert_calls(2);
}

#[tokio::test]
async fn a_retry_whose_answer_was_too_large_to_keep_gets_the_task() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("dedup.max_answer", "16B")).await;
    let first = alice.call("/", &V1.send("m1")).await.result();

    let retry = alice.call("/", &V1.send("m1").id(2)).await;
    assert_eq!((retry.result(), &retry.json()["id"]), (first, &json!(2)));
    assert_eq!(agent.methods(), ["SendMessage", "GetTask"]);
}

#[tokio::test]
async fn a_retry_with_neither_an_answer_nor_a_task_is_already_processed() {
    let (agent, gateway, alice) = shop_with(|policy| policy.set("dedup.max_answer", "16B")).await;
    agent.reply_next(Reply::json(
        &json!({"jsonrpc": "2.0", "id": 1, "result": {"message": {"messageId": "a1"}}}),
    ));
    alice.call("/", &V1.send("m1")).await.result();

    alice.call("/", &V1.send("m1")).await.refused(409, "already_processed");
    agent.assert_calls(1);
    gateway.expect_metric(r#"a2a_dedup_total{outcome="already_processed"}"#, 1).await;
}

#[tokio::test]
async fn a_full_store_drops_its_oldest_ids_warns_and_refuses_older_signatures() {
    let key = HmacKey::of("alice");
    let (_agent, gateway, alice) = shop_with(|policy| policy.set("dedup.memory", SMALL).hmac(&key)).await;
    let body = V1.send("signed").to_string();
    let signed = gateway.client().headers(key.headers(now() - 60, "POST", "/", &body));
    signed.post("/", body.clone()).await.result();
    gateway.caller("bob").call("/", &V1.send("m1")).await.result();

    assert!(flood(&alice).await.is_none());
    assert!(gateway.caller("bob").call("/", &V1.send("m1")).await.is_replay());
    assert!(alice.call("/", &V1.send(&format!("flood-{}", FLOOD - 1))).await.is_replay());
    signed.post("/", body).await.refused(401, "stale_signature");
    let warned = |line: &str| line.contains(r#""level":"warn""#) && line.contains("dedup");
    until("a warning", async || gateway.process.stderr().lines().any(warned)).await;
}

#[tokio::test]
async fn a_full_store_can_refuse_new_messages_and_keep_every_id() {
    let refusing = |policy: Policy| policy.set("dedup.memory", SMALL).set("dedup.when_full", "refuse");
    let (agent, _gateway, alice) = shop_with(refusing).await;
    let task = alice.call("/", &V1.send("oldest")).await.task_id();

    flood(&alice).await.expect("the store never filled").refused(503, "store_full");
    assert_eq!(alice.call("/", &V1.send("oldest")).await.task_id(), task);
    let runs =
        agent.calls().into_iter().filter(|call| call.json()["params"]["message"]["messageId"] == "oldest");
    assert_eq!(runs.count(), 1);
}
