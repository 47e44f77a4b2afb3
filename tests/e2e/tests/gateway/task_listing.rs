//! `ListTasks` across replicas and agents, on each store.

use std::collections::BTreeSet;

use e2e::Version::{self, V1};
use e2e::{Client, MockAgent, Policy, Redis, Reply, State, Value, json, text, with};

use crate::{shop, stage};

async fn list(client: &Client, path: &str, params: Value) -> Value {
    client.call(path, &V1.call("ListTasks", params)).await.result()
}

fn ids(page: &Value) -> Vec<String> {
    page["tasks"].as_array().unwrap().iter().map(|task| text(&task["id"])).collect()
}

#[tokio::test]
async fn pages_hold_each_own_task_once_across_replicas_and_agents() {
    let redis = Redis::start().await;
    for store in [json!({"kind": "memory"}), json!({"kind": "disk", "path": "state"}), redis.store()] {
        let agents = ["shop", "shop", "depot"].map(MockAgent::start);
        let gateway = Policy::of(agents.each_ref()).set("store", store).start().await;
        let (alice, bob) = (gateway.caller("alice"), gateway.caller("bob"));
        let mut made = BTreeSet::new();
        for message in 0..14 {
            let (path, call) = (["/a2a/shop", "/a2a/depot"][message / 10], V1.send(&message.to_string()));
            made.insert(alice.call(path, &call).await.task_id());
            bob.call(path, &call).await.result();
        }

        let (mut listed, mut token) = (Vec::new(), json!(""));
        for size in [4, 4, 4, 2] {
            let page = list(&alice, "/", json!({"pageSize": 4, "pageToken": token})).await;
            assert_eq!((ids(&page).len(), &page["totalSize"]), (size, &json!(14)), "{page}");
            assert!(page["tasks"].as_array().unwrap().iter().all(|it| it["metadata"]["agent"].is_string()));
            listed.extend(ids(&page));
            token = page["nextPageToken"].clone();
        }
        assert_eq!((BTreeSet::from_iter(listed), token), (made, json!("")));
        assert_eq!(list(&alice, "/a2a/shop", json!({})).await["totalSize"], 10);
        assert_eq!(list(&alice, "/a2a/depot", json!({})).await["totalSize"], 4);
    }
}

#[tokio::test]
async fn another_callers_page_token_or_context_shows_nothing_of_theirs() {
    let (_agent, gateway, alice) = shop().await;
    for message in ["m1", "m2"] {
        alice.call("/", &V1.send(message).context("c1")).await.result();
    }
    let token = list(&alice, "/", json!({"pageSize": 1})).await["nextPageToken"].clone();
    for params in [json!({"pageToken": token}), json!({"contextId": "c1"})] {
        let page = list(&gateway.caller("bob"), "/", params).await;
        assert_eq!((&page["tasks"], &page["totalSize"]), (&json!([]), &json!(0)));
    }
}

#[tokio::test]
async fn a_task_on_a_dead_replica_is_listed_with_its_last_known_state() {
    let (agent, _gateway, alice) = shop().await;
    agent.leave_next(State::InputRequired);
    let task = alice.call("/", &V1.send("m1")).await.task();
    agent.server.stop().await;

    let outline = json!({"id": task["id"], "contextId": task["contextId"], "status": task["status"]});
    assert_eq!(list(&alice, "/", json!({})).await["tasks"], json!([outline]));
}

#[tokio::test]
async fn a_state_filter_sees_a_change_that_never_passed_the_gateway() {
    let (agent, _gateway, alice) = shop().await;
    agent.leave_next(State::Working);
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    Client::new(&agent.url()).call("/", &V1.cancel(&task)).await.result();

    assert_eq!(ids(&list(&alice, "/", json!({"status": "TASK_STATE_CANCELED"})).await), [task]);
    assert_eq!(list(&alice, "/", json!({"status": "TASK_STATE_WORKING"})).await["totalSize"], 0);
}

#[tokio::test]
async fn a_bad_query_is_refused_by_name() {
    let (_agent, _gateway, alice) = shop().await;
    let mistakes = [
        ("pageSize", json!(101)),
        ("pageSize", json!("many")),
        ("pageToken", json!("made-up")),
        ("status", json!("sleepy")),
        ("historyLength", json!(-1)),
        ("statusTimestampAfter", json!("yesterday")),
    ];
    for (name, value) in mistakes {
        alice.call("/", &V1.call("ListTasks", json!({name: value}))).await.rpc_error(-32602).naming(name);
    }
}

#[tokio::test]
async fn a_replica_that_hangs_leaves_an_outline_in_the_list() {
    let (agent, _gateway, alice) = shop().await;
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    let _never = agent.hold_next();
    let page = list(&alice, "/", json!({})).await;
    assert_eq!((ids(&page), &page["tasks"][0]["metadata"]), (vec![task], &Value::Null));
}

#[tokio::test]
async fn what_a_listing_leaves_out_does_not_count_against_its_size() {
    for version in Version::ALL {
        let agent = MockAgent::named("shop").version(version).start();
        let limits = json!({"max_answer": "512KiB", "max_body": "64KiB", "body_memory": "2MiB"});
        let (agent, gateway, alice) = stage(agent, |policy| policy.set("limits", limits)).await;
        for message in 0..10 {
            alice.call("/", &V1.send(&message.to_string())).await.result();
        }
        let long = json!([{"text": "x".repeat(200_000)}]);
        let task = json!({
            "id": "t",
            "status": {"state": version.state(State::Completed)},
            "history": [{"messageId": "old", "parts": long}, {"messageId": "new"}],
            "artifacts": [{"artifactId": "a", "parts": long}],
        });
        let list = async |params| {
            (0..10).for_each(|_| {
                agent.reply_next(Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "result": task})))
            });
            list(&alice, "/", params).await["tasks"].as_array().unwrap().clone()
        };

        let bare = json!({"id": "t", "status": {"state": "TASK_STATE_COMPLETED"}});
        assert_eq!(list(json!({"historyLength": 0})).await, vec![bare.clone(); 10]);
        assert_eq!(agent.last_call().json()["params"]["historyLength"], version.pick(0, 1));
        let latest = with(bare, "history", json!([{"messageId": "new"}]));
        assert_eq!(list(json!({"historyLength": 1})).await, vec![latest; 10]);

        let full = list(json!({"historyLength": 0, "includeArtifacts": true})).await;
        let whole = full.iter().filter(|listed| listed["artifacts"] == task["artifacts"]).count();
        assert_eq!((full.len(), whole), (10, 2));
        gateway.expect_metric("a2a_body_memory_bytes", 0).await;
    }
}
