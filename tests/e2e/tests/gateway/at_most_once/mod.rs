//! What a retry gets, for each fate of the first attempt.

mod addresses;
mod evidence;

use e2e::Version::{self, V1};
use e2e::{MockAgent, Policy, Reply, json, stays_pending, until};
use futures_util::future::join_all;

use crate::{shop, shop_speaking, shop_with};

#[tokio::test]
async fn an_answered_message_is_replayed_with_the_retrys_own_id() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = shop_speaking(version).await;
        let first = alice.call("/", &version.send("m1")).await;
        assert!(!first.is_replay());

        for id in [json!(1), json!(987_654), json!("a \"quoted\" id")] {
            let retry = alice.call("/", &version.send("m1").id(id.clone())).await;
            assert!(retry.is_replay());
            assert_eq!((retry.result(), &retry.json()["id"]), (first.result(), &id));
        }
        agent.assert_calls(1);
    }
}

#[tokio::test]
async fn an_agents_error_is_an_answer_too() {
    let (agent, _gateway, alice) = shop().await;
    agent.reply_next(Reply::json(
        &json!({"jsonrpc": "2.0", "id": 1, "error": {"code": -32603, "message": "No"}}),
    ));
    alice.call("/", &V1.send("m1")).await.rpc_error(-32603);

    assert!(alice.call("/", &V1.send("m1")).await.rpc_error(-32603).is_replay());
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_retry_of_a_running_message_waits_for_the_same_answer() {
    let (agent, _gateway, alice) = shop().await;
    let gate = agent.hold_next();
    let first = alice.begin("/", &V1.send("m1"));
    agent.await_calls(1).await;
    let mut retry = alice.begin("/", &V1.send("m1").id(2));
    assert!(stays_pending(&mut retry).await);

    gate.open();
    let retry = retry.await.unwrap();
    assert_eq!((retry.result(), &retry.json()["id"]), (first.await.unwrap().result(), &json!(2)));
    agent.assert_calls(1);
}

#[tokio::test]
async fn fifty_simultaneous_copies_run_once() {
    let (agent, _gateway, alice) = shop().await;
    for message in ["m1", "m2", "m3"] {
        let answers = join_all((0..50).map(|id| alice.begin("/", &V1.send(message).id(id)))).await;
        let tasks: Vec<_> = answers.into_iter().map(|answer| answer.unwrap().task_id()).collect();
        assert!(tasks.iter().all(|task| *task == tasks[0]), "{tasks:?}");
    }
    agent.assert_calls(3);
}

#[tokio::test]
async fn hanging_up_does_not_abort_the_agents_call() {
    let over_http_2 = |policy: Policy| policy.tls(&e2e::Authority::default());
    for (agent, _gateway, alice) in [shop().await, shop_with(over_http_2).await] {
        let gate = agent.hold_next();
        let first = alice.begin("/", &V1.send("m1"));
        agent.await_calls(1).await;
        first.abort();

        let mut retry = alice.begin("/", &V1.send("m1"));
        assert!(stays_pending(&mut retry).await);
        gate.open();
        retry.await.unwrap().result();
        agent.assert_calls(1);
    }
}

#[tokio::test]
async fn a_message_that_never_connected_may_be_tried_again() {
    let (agent, _gateway, alice) = shop().await;
    agent.server.stop().await;
    alice.call("/", &V1.send("m1")).await.refused(503, "agent_unavailable");

    agent.server.resume();
    until("a retry to run", async || alice.call("/", &V1.send("m1")).await.status == 200).await;
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_message_that_the_gateway_refused_leaves_its_id_free() {
    let (agent, _gateway, alice) = shop().await;
    alice.call("/", &V1.send("m1").skill("juggle")).await.refused(404, "unknown_skill");
    alice.call("/", &V1.send("m1").skill("quote")).await.result();
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_message_that_was_sent_and_never_answered_has_an_unknown_outcome() {
    let (agent, _gateway, alice) = shop().await;
    // The first goes over a new connection, and the last over a pooled one.
    for (lost, answered) in [("m1", "m2"), ("m3", "m4")] {
        agent.reply_next(Reply::hang_up());
        alice.call("/", &V1.send(lost)).await.refused(502, "agent_failed");
        alice.call("/", &V1.send(lost)).await.refused(409, "outcome_unknown");
        alice.call("/", &V1.send(answered)).await.result();
    }
    agent.assert_calls(4);
}

#[tokio::test]
async fn a_timeout_leaves_the_outcome_unknown() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("agents.shop.timeout", "1s")).await;
    let _gate = agent.hold_next();
    alice.call("/", &V1.send("m1")).await.refused(504, "agent_timeout");
    alice.call("/", &V1.send("m1")).await.refused(409, "outcome_unknown");
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_waiting_retry_is_not_run_when_the_agent_dies() {
    let (agent, _gateway, alice) = shop().await;
    let _gate = agent.hold_next();
    let first = alice.begin("/", &V1.send("m1"));
    agent.await_calls(1).await;
    let mut retry = alice.begin("/", &V1.send("m1"));
    assert!(stays_pending(&mut retry).await);

    agent.server.stop().await;
    agent.server.resume();
    first.await.unwrap().refused(502, "agent_failed");
    retry.await.unwrap().refused(409, "outcome_unknown");
    agent.assert_calls(1);
}

#[tokio::test]
async fn an_idempotent_agent_gets_the_retry_of_an_unanswered_message() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("agents.shop.idempotent", true)).await;
    agent.reply_next(Reply::hang_up());
    alice.call("/", &V1.send("m1")).await.refused(502, "agent_failed");

    alice.call("/", &V1.send("m1")).await.result();
    assert!(alice.call("/", &V1.send("m1")).await.is_replay());
    agent.assert_calls(2);
}

#[tokio::test]
async fn the_same_id_with_other_content_is_refused_while_running_and_after() {
    let (agent, _gateway, alice) = shop().await;
    let (gate, other) = (agent.hold_next(), V1.send("m1").text("something else"));
    let first = alice.begin("/", &V1.send("m1"));
    agent.await_calls(1).await;
    alice.call("/", &other).await.refused(422, "message_id_reused");

    gate.open();
    first.await.unwrap().result();
    alice.call("/", &other).await.refused(422, "message_id_reused");
    assert!(alice.call("/", &V1.send("m1")).await.is_replay());
    agent.assert_calls(1);
}

#[tokio::test]
async fn key_order_and_white_space_are_not_content() {
    let (_agent, _gateway, alice) = shop().await;
    let send = |message| {
        format!(r#"{{"jsonrpc":"2.0","id":1,"method":"SendMessage","params":{{"message":{message}}}}}"#)
    };

    alice.post("/", send(r#"{"messageId":"m1","parts":[{"data":{"a":1,"b":2}}]}"#)).await.result();
    let reordered = send(r#"{ "parts": [ {"data": {"b": 2, "a": 1}} ], "messageId": "m1" }"#);
    assert!(alice.post("/", reordered).await.ok().is_replay());
    let swapped = send(r#"{"messageId":"m1","parts":[{"data":{"a":2,"b":1}}]}"#);
    alice.post("/", swapped).await.refused(422, "message_id_reused");
}

#[tokio::test]
async fn an_id_belongs_to_one_caller_and_one_addressee() {
    let agents = ["shop", "depot"].map(MockAgent::start);
    let gateway = Policy::of(agents.each_ref()).start().await;

    for (caller, path) in [("alice", "/a2a/shop"), ("bob", "/a2a/shop"), ("alice", "/a2a/depot")] {
        assert!(!gateway.caller(caller).call(path, &V1.send("m1")).await.ok().is_replay());
    }
    assert!(gateway.caller("alice").call("/a2a/shop/", &V1.send("m1")).await.is_replay());
}

#[tokio::test]
async fn a_retry_is_replayed_whichever_agent_has_the_skill_and_even_if_all_are_down() {
    let agents = ["shop", "depot"].map(MockAgent::start);
    let gateway = Policy::of(agents.each_ref()).start().await;
    let send = async || gateway.caller("alice").call("/skills/quote", &V1.send("m1")).await.task_id();

    let task = send().await;
    for _retry in 0..10 {
        assert_eq!(send().await, task);
    }
    join_all(agents.iter().map(|agent| agent.server.stop())).await;
    assert_eq!(send().await, task);
}

#[tokio::test]
async fn an_idempotency_key_serves_for_calls_with_no_message_id() {
    let (agent, _gateway, alice) = shop().await;
    let cancel = V1.cancel(&alice.call("/", &V1.send("m1")).await.task_id());
    let keyed = alice.header("idempotency-key", "k1");

    for (client, replayed) in [(&keyed, false), (&keyed, true), (&alice, false), (&alice, false)] {
        assert_eq!(client.call("/", &cancel).await.ok().is_replay(), replayed);
    }
    agent.assert_calls(4);
}
