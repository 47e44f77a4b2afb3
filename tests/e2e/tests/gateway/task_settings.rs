//! Ids that collide, how long owners are kept, and the settings that loosen privacy or affinity.

use std::time::Duration;

use e2e::Version::V1;
use e2e::{Client, MockAgent, Policy, Redis, Reply, json, text, until};
use tokio::time::sleep;

use crate::{TASK_NOT_FOUND, shop_with};

fn answer_next_with_task(agent: &MockAgent, id: &str) {
    let task = json!({"id": id, "contextId": "1", "status": {"state": "TASK_STATE_COMPLETED"},
        "metadata": {"agent": agent.name()}});
    agent.reply_next(Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "result": {"task": task}})));
}

#[tokio::test]
async fn two_agents_that_use_the_same_task_id_do_not_collide() {
    let redis = Redis::start().await;
    for store in [json!({"kind": "memory"}), json!({"kind": "disk", "path": "state"}), redis.store()] {
        let [shop, depot] = ["shop", "depot"].map(MockAgent::start);
        let gateway = Policy::of([&shop, &depot]).set("store", store).start().await;
        let (alice, bob) = (gateway.caller("alice"), gateway.caller("bob"));
        for (agent, owner, path) in [(&shop, &alice, "/a2a/shop"), (&depot, &bob, "/a2a/depot")] {
            answer_next_with_task(agent, "1");
            owner.call(path, &V1.send("m1")).await.result();
        }

        for (agent, owner, foreign) in [(&shop, &alice, "/a2a/depot"), (&depot, &bob, "/a2a/shop")] {
            owner.call(foreign, &V1.get("1")).await.rpc_error(TASK_NOT_FOUND);
            let referring = V1.send("m2").set("params.message.referenceTaskIds", json!(["1"]));
            owner.call(foreign, &referring).await.rpc_error(TASK_NOT_FOUND);
            owner.call(foreign, &V1.send("m3").context("1")).await.refused(403, "context_forbidden");
            owner.call("/", &V1.get("1")).await;
            assert_eq!(agent.methods(), ["SendMessage", "GetTask"]);
        }
    }
}

#[tokio::test]
async fn a_caller_with_one_id_at_two_agents_must_name_the_agent() {
    let agents = ["shop", "depot"].map(MockAgent::start);
    let gateway = Policy::of(agents.each_ref()).start().await;
    let alice = gateway.caller("alice");
    for agent in &agents {
        answer_next_with_task(agent, "1");
        alice.call(&format!("/a2a/{}", agent.name()), &V1.send("m1")).await.result();
    }
    alice.call("/", &V1.get("1")).await.refused(409, "ambiguous_task");
    alice.call("/a2a/depot", &V1.get("1")).await;
    assert_eq!(agents.each_ref().map(|agent| agent.calls().len()), [1, 2]);
}

#[tokio::test]
async fn a_task_is_kept_from_its_last_use() {
    let redis = Redis::start().await;
    let check = async |store| {
        let (_agent, _gateway, alice) = shop_with(|it| it.set("store", store).set("tasks.keep", "5s")).await;
        let used = alice.call("/", &V1.send("m1")).await.task_id();
        let left = alice.call("/", &V1.send("m2")).await.task_id();
        let list = V1.call("ListTasks", json!({}));
        until("the unused task to be forgotten", async || {
            sleep(Duration::from_millis(200)).await;
            alice.call("/", &V1.get(&used)).await.result();
            alice.call("/", &list).await.result()["totalSize"] == 1
        })
        .await;
        alice.call("/", &V1.get(&left)).await.rpc_error(TASK_NOT_FOUND);
        alice.call("/", &V1.get(&used)).await.result();
    };
    let disk = json!({"kind": "disk", "path": "state"});
    tokio::join!(check(json!({"kind": "memory"})), check(disk), check(redis.store()));
}

#[tokio::test]
async fn allow_unknown_finds_an_older_task_on_any_replica_and_gives_it_no_owner() {
    let replicas = ["shop"; 3].map(MockAgent::start);
    let gateway = Policy::of(replicas.each_ref()).set("agents.shop.tasks.allow_unknown", true).start().await;
    let (alice, bob) = (gateway.caller("alice"), gateway.caller("bob"));
    for replica in &replicas {
        let old = Client::new(&replica.url()).call("/", &V1.send("old")).await.task_id();
        for caller in [&alice, &bob] {
            assert_eq!(caller.call("/", &V1.get(&old)).await.task_id(), old);
        }
    }
    alice.call("/", &V1.get("nowhere")).await.rpc_error(TASK_NOT_FOUND);

    let new = alice.call("/", &V1.send("m1")).await.task_id();
    bob.call("/", &V1.get(&new)).await.rpc_error(TASK_NOT_FOUND);
}

#[tokio::test]
async fn allow_unknown_at_one_agent_opens_nothing_at_another() {
    let [shop, depot] = ["shop", "depot"].map(MockAgent::start);
    let gateway = Policy::of([&shop, &depot]).set("agents.shop.tasks.allow_unknown", true).start().await;
    let old = Client::new(&depot.url()).call("/", &V1.send("old")).await.task_id();
    for path in ["/", "/a2a/depot", "/skills/quote"] {
        gateway.caller("alice").call(path, &V1.get(&old)).await.rpc_error(TASK_NOT_FOUND);
    }
    depot.assert_calls(1);
}

#[tokio::test]
async fn with_privacy_off_anyone_reaches_a_task_on_its_replica_and_the_agent_lists() {
    let replicas = ["shop"; 2].map(MockAgent::start);
    let gateway = Policy::of(replicas.each_ref()).set("agents.shop.tasks.private", false).start().await;
    let task = gateway.caller("alice").call("/", &V1.send("m1")).await.task();
    let (id, context, bob) = (text(&task["id"]), text(&task["contextId"]), gateway.caller("bob"));
    for call in [V1.get(&id), V1.send("m2").task(&id), V1.send("m3").context(&context), V1.cancel(&id)] {
        bob.call("/", &call).await.result();
    }
    assert!(replicas.iter().any(|replica| replica.calls().len() == 5));

    bob.call("/a2a/shop", &V1.call("ListTasks", json!({}))).await;
    assert!(replicas.iter().any(|replica| replica.methods().contains(&json!("ListTasks"))));
}

#[tokio::test]
async fn replicas_that_share_their_tasks_stand_in_for_each_other() {
    let replicas = ["shop"; 2].map(MockAgent::start);
    let gateway = Policy::of(replicas.each_ref()).set("agents.shop.tasks.shared", true).start().await;
    let alice = gateway.caller("alice");
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    let holder = usize::from(replicas[0].calls().is_empty());
    replicas[holder].server.stop().await;

    assert_eq!(alice.call("/", &V1.send("m2").task(&task)).await.task_id(), task);
    gateway.caller("bob").call("/", &V1.get(&task)).await.rpc_error(TASK_NOT_FOUND);
    replicas[1 - holder].assert_calls(1);
}
