//! An agent under another name is the same process, with the same tasks and contexts.

use e2e::Version::V1;
use e2e::{Gateway, MockAgent, Policy, Redis, Reply, json, text};

use crate::TASK_NOT_FOUND;

async fn rename(gateway: &Gateway, policy: &Policy, agent: e2e::Value) {
    policy.clone().set("agents", json!({"store": agent})).write();
    gateway.expect_metric(r#"a2a_reloads_total{result="success"}"#, 1).await;
}

#[tokio::test]
async fn formerly_carries_messages_tasks_and_contexts_over() {
    let redis = Redis::start().await;
    for store in [json!({"kind": "memory"}), json!({"kind": "disk", "path": "state"}), redis.store()] {
        let agent = MockAgent::start("shop");
        let policy = Policy::of([&agent]).set("store", store);
        let gateway = policy.start().await;
        let (alice, bob) = (gateway.caller("alice"), gateway.caller("bob"));
        let task = alice.call("/a2a/shop", &V1.send("m1")).await.task();
        let (id, context) = (text(&task["id"]), text(&task["contextId"]));
        agent.reply_next(Reply::hang_up());
        alice.call("/a2a/shop", &V1.send("lost")).await.refused(502, "agent_failed");
        rename(
            &gateway,
            &policy,
            json!({"endpoints": [agent.url()], "formerly": ["shop"], "idempotent": true}),
        )
        .await;

        for path in ["/a2a/store", "/"] {
            assert!(alice.call(path, &V1.send("m1")).await.is_replay());
            assert_eq!(alice.call(path, &V1.get(&id)).await.task_id(), id);
            bob.call(path, &V1.get(&id)).await.rpc_error(TASK_NOT_FOUND);
            bob.call(path, &V1.send("m2").context(&context)).await.refused(403, "context_forbidden");
        }
        assert_eq!(alice.call("/", &V1.call("ListTasks", json!({}))).await.result()["totalSize"], 1);
        alice.call("/", &V1.send("m2").context(&context)).await.result();
        assert!(!alice.call("/a2a/store", &V1.send("lost")).await.ok().is_replay());
        assert!(!gateway.process.stderr().contains("stranded"));
    }
}

#[tokio::test]
async fn a_rename_without_formerly_warns_and_opens_nothing() {
    let (agent, moved) = (MockAgent::start("shop"), MockAgent::start("shop"));
    let policy = Policy::of([&agent]);
    let gateway = policy.start().await;
    let (alice, bob) = (gateway.caller("alice"), gateway.caller("bob"));
    let task = alice.call("/", &V1.send("m1")).await.task();
    rename(&gateway, &policy, json!({"endpoints": [moved.url()], "tasks": {"allow_unknown": true}})).await;
    e2e::until("a warning", async || gateway.process.stderr().contains("list this name in `formerly`")).await;

    let in_context = V1.send("m2").context(&text(&task["contextId"]));
    bob.call("/", &in_context).await.refused(403, "context_forbidden");
    bob.call("/", &V1.get(&text(&task["id"]))).await.rpc_error(TASK_NOT_FOUND);
    moved.assert_calls(0);
    alice.call("/", &in_context).await.result();
}

#[tokio::test]
async fn a_context_is_private_under_each_of_an_agents_names() {
    let agent = MockAgent::start("shop");
    let gateway = Policy::of([&agent]).endpoint("alias", &agent.url()).start().await;
    let in_context = V1.send("m1").context("chosen");
    gateway.caller("alice").call("/a2a/shop", &in_context).await.result();
    gateway.caller("bob").call("/a2a/alias", &in_context).await.refused(403, "context_forbidden");
    gateway.caller("alice").call("/a2a/alias", &in_context).await.result();
}

#[tokio::test]
async fn a_former_name_must_lead_to_one_agent() {
    let two = Policy::default().endpoint("a", "http://127.0.0.1:1").endpoint("b", "http://127.0.0.1:2");
    for (policy, cause) in [
        (two.clone().add("agents.a.formerly", "b"), "still an agent's name"),
        (two.clone().add("agents.a.formerly", "c").add("agents.b.formerly", "c"), "former name `c`"),
        (two.add("agents.a.not_run.statuses", 200), "from 300 to 599"),
    ] {
        let outcome = Gateway::command(&["check", "-c", &policy.write()]).await;
        assert!(!outcome.status.success() && outcome.stderr.contains(cause), "{outcome:?}");
    }
}
