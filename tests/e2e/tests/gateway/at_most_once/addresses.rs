//! One message is one message, whatever URL or dialect its retry uses.

use e2e::Version::{V0_3, V1};
use e2e::{Call, MockAgent, Policy, Redis, Reply, json, stays_pending};
use futures_util::future::join_all;

use crate::{shop, shop_with};

fn rest(version: e2e::Version, id: &str) -> Call {
    let message =
        json!({"messageId": id, "role": "ROLE_USER", version.pick("parts", "content"): [{"text": "hello"}]});
    Call { version, body: json!({"message": message}) }
}

fn every_way(id: &str) -> Vec<(String, Call)> {
    let ways = |base: &str| {
        [
            (format!("{base}/"), V1.send(id)),
            (format!("{base}/"), V1.send(id).skill("quote")),
            (format!("{base}/"), V0_3.send(id)),
            (format!("{base}/message:send"), rest(V1, id)),
            (format!("{base}/v1/message:send"), rest(V0_3, id)),
        ]
    };
    ["", "/a2a/shop", "/skills/quote"].into_iter().flat_map(ways).collect()
}

#[tokio::test]
async fn a_message_runs_once_by_every_url_and_dialect_on_every_store() {
    let redis = Redis::start().await;
    for store in [json!({"kind": "memory"}), json!({"kind": "disk", "path": "state"}), redis.store()] {
        let (agent, _gateway, alice) = shop_with(|policy| policy.set("store", store)).await;
        let count = every_way("").len();
        for first in 0..count {
            let mut ways = every_way(&format!("in-turn-{first}"));
            ways.rotate_left(first);
            for (number, (path, call)) in ways.iter().enumerate() {
                assert_eq!(alice.call(path, call).await.ok().is_replay(), number > 0, "{path} {call}");
            }
            let copies = every_way(&format!("at-once-{first}"));
            for answer in join_all(copies.iter().map(|(path, call)| alice.begin(path, call))).await {
                assert!(answer.unwrap().ok().text().contains(&format!("-{}\"", 2 * first + 1)));
            }
        }
        agent.assert_calls(2 * count);
    }
}

#[tokio::test]
async fn a_retry_by_another_url_shares_the_first_attempts_fate() {
    let (agent, _gateway, alice) = shop().await;
    let gate = agent.hold_next();
    let first = alice.begin("/a2a/shop", &V1.send("m1"));
    agent.await_calls(1).await;
    let mut retry = alice.begin("/skills/quote", &V1.send("m1"));
    assert!(stays_pending(&mut retry).await);
    alice.call("/", &V1.send("m1").text("other")).await.refused(422, "message_id_reused");
    gate.open();
    assert_eq!(retry.await.unwrap().task_id(), first.await.unwrap().task_id());

    agent.reply_next(Reply::hang_up());
    alice.call("/skills/quote", &V1.send("m2")).await.refused(502, "agent_failed");
    alice.call("/a2a/shop", &V1.send("m2")).await.refused(409, "outcome_unknown");

    agent.reply_next(Reply::status(429));
    assert_eq!(alice.call("/", &V1.send("m3")).await.status, 429);
    assert!(!alice.call("/a2a/shop", &V1.send("m3")).await.ok().is_replay());
    assert!(alice.call("/", &V1.send("m3")).await.is_replay());
    agent.assert_calls(4);
}

#[tokio::test]
async fn an_idempotent_agent_gets_a_lost_message_again_by_any_url() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("agents.shop.idempotent", true)).await;
    agent.reply_next(Reply::hang_up());
    alice.call("/skills/quote", &V1.send("m1")).await.refused(502, "agent_failed");
    assert!(!alice.call("/a2a/shop", &V0_3.send("m1")).await.ok().is_replay());
    assert!(alice.call("/", &V1.send("m1")).await.is_replay());
    agent.assert_calls(2);
}

#[tokio::test]
async fn one_id_runs_for_each_skill_and_each_agent() {
    let (shop, depot) = (MockAgent::start("shop"), MockAgent::named("depot").skills(&["ship"]).start());
    let gateway = Policy::of([&shop, &depot]).start().await;
    for is_replay in [false, true] {
        for path in ["/skills/quote", "/skills/reserve", "/a2a/depot"] {
            assert_eq!(gateway.caller("alice").call(path, &V1.send("m1")).await.ok().is_replay(), is_replay);
        }
    }
    shop.assert_calls(2);
    depot.assert_calls(1);
}

#[tokio::test]
async fn a_message_does_not_fail_over_to_an_agent_that_has_got_it_meanwhile() {
    let (shop, depot) = (MockAgent::start("shop"), MockAgent::start("depot"));
    let route = json!({"skills": ["quote"], "to": {"shop": 1_000_000, "depot": 1}});
    let gateway = Policy::of([&shop, &depot]).add("routes", route).start().await;
    let (alice, (refuse, refusal)) = (gateway.caller("alice"), Reply::status(429).held());
    shop.reply_next(refusal);
    let first = alice.begin("/skills/quote", &V1.send("m1"));
    shop.await_calls(1).await;
    let task = alice.call("/a2a/depot", &V1.send("m1")).await.task_id();

    refuse.open();
    assert_eq!(first.await.unwrap().status, 429);
    assert_eq!(alice.call("/skills/quote", &V1.send("m1")).await.task_id(), task);
    depot.assert_calls(1);
}

#[tokio::test]
async fn a_retry_that_names_no_skill_finds_the_message_with_its_content() {
    let (_agent, _gateway, alice) = shop().await;
    for skill in ["quote", "reserve"] {
        let call = V1.send("m1").text(skill);
        let task = alice.call(&format!("/skills/{skill}"), &call).await.task_id();
        assert_eq!(alice.call("/a2a/shop", &call).await.task_id(), task);
    }
}
