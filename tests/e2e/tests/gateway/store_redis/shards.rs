//! A sharded Redis, or a proxy, behind one `store.url`.

use e2e::Version::V1;
use e2e::{Gateway, MockAgent, Policy, Redis, RedisProxy, Value, json};

use super::start_nodes;

async fn keeps_answers_and_owners(store: Value) {
    let agent = MockAgent::start("shop");
    let limit = json!({"name": "all", "per": ["caller"], "rate": "1000/s"});
    let (_nodes, [here, there]) =
        start_nodes(Policy::of([&agent]).set("store", store).add("rate_limits", limit)).await;
    for message in 0..10 {
        let send = V1.send(&message.to_string());
        let task = here.call("/", &send).await.task_id();
        assert_eq!(there.call("/", &send).await.task_id(), task);
        assert_eq!(there.call("/", &V1.get(&task)).await.task_id(), task);
    }
    assert_eq!(agent.methods().iter().filter(|method| *method == "SendMessage").count(), 10);
    assert_eq!(there.call("/", &V1.call("ListTasks", json!({}))).await.result()["totalSize"], 10);
}

#[tokio::test]
async fn a_cluster_behind_one_url_works_with_or_without_a_proxy() {
    let redis = Redis::lone_shard().await;
    keeps_answers_and_owners(redis.store()).await;
    let proxy = RedisProxy::before(&[&redis], true).await;
    keeps_answers_and_owners(e2e::with(proxy.store(), "prefix", "proxied:")).await;
}

#[tokio::test]
async fn a_proxy_before_one_server_works() {
    let redis = Redis::start().await;
    keeps_answers_and_owners(RedisProxy::before(&[&redis], false).await.store()).await;
}

#[tokio::test]
async fn a_proxy_that_scatters_keys_stops_the_start_with_the_fix() {
    let (agent, shards) = (MockAgent::start("shop"), [Redis::start().await, Redis::start().await]);
    for honours_hash_tags in [false, true] {
        let proxy = RedisProxy::before(&shards.each_ref(), honours_hash_tags).await;
        let policy = Policy::of([&agent]).set("store", proxy.store());
        let outcome = Gateway::command(&["run", "-c", &policy.write()]).await;
        assert!(!outcome.status.success() && outcome.stderr.contains("store.cluster"), "{outcome:?}");
    }
}

#[tokio::test]
async fn one_that_comes_up_after_the_start_gets_no_message_even_when_failing_open() {
    let (agent, mut shards) = (MockAgent::start("shop"), [Redis::start().await, Redis::start().await]);
    let proxy = RedisProxy::before(&shards.each_ref(), true).await;
    shards[0].kill().await;
    shards[1].kill().await;
    let node = Policy::of([&agent]).set("store", proxy.store()).set("store.when_down", "allow").start().await;
    shards[0].resume().await;
    shards[1].resume().await;
    e2e::until("the log to name the fix", async || node.process.stderr().contains("store.cluster")).await;
    node.caller("alice")
        .call("/", &V1.send("m1"))
        .await
        .refused(503, "store_unavailable")
        .naming("store.cluster");
    agent.assert_calls(0);
}
