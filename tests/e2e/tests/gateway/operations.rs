//! Every JSON-RPC operation, in A2A 1.0 and 0.3.

use e2e::Version::{self, V0_3, V1};
use e2e::{Client, MockAgent, Reply, State, Value, json, text};

use crate::{HOOK, allowing_push, shop, shop_speaking, stage};

const PUSH_NOT_SUPPORTED: i64 = -32003;

#[tokio::test]
async fn a_task_is_sent_continued_read_and_canceled() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = shop_speaking(version).await;
        agent.leave_next(State::InputRequired);
        agent.leave_next(State::Working);
        let task = alice.call("/", &version.send("m1")).await.task_id();

        for (call, state) in [
            (version.send("m2").task(&task), State::Working),
            (version.get(&task), State::Working),
            (version.cancel(&task), State::Canceled),
        ] {
            let answer = alice.call("/", &call).await.task();
            assert_eq!([&answer["id"], &answer["status"]["state"]], [&task, version.state(state)]);
            assert_eq!(agent.last_call().body, call.to_string());
        }
    }
}

#[tokio::test]
async fn a_message_is_streamed_and_a_task_is_subscribed_to() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = shop_speaking(version).await;
        agent.leave_next(State::Working);
        let task = alice.call("/", &version.send("m1")).await.task_id();

        for call in [version.stream("m2"), version.subscribe(&task)] {
            assert_eq!(alice.stream("/", &call).await.gists().await, ["working", "done", "completed"]);
            assert_eq!(agent.last_call().body, call.to_string());
        }
    }
}

#[tokio::test]
async fn a_send_may_be_answered_with_a_message_in_place_of_a_task() {
    let (agent, _gateway, alice) = shop().await;
    let result = json!({"message": {"messageId": "a1", "role": "ROLE_AGENT", "parts": [{"text": "hi"}]}});
    agent.reply_next(Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "result": result})));
    assert_eq!(alice.call("/", &V1.send("m1")).await.result(), result);
}

#[tokio::test]
async fn push_configuration_calls_reach_the_agent_when_the_policy_allows_the_url() {
    for version in Version::ALL {
        let (agent, _gateway, alice) =
            stage(MockAgent::named("shop").version(version).start(), allowing_push).await;
        let task = alice.call("/", &version.send("m1")).await.task_id();

        for call in version.push_calls(&task, HOOK) {
            alice.call("/", &call).await.result();
            assert_eq!(agent.last_call().body, call.to_string());
        }
    }
}

#[tokio::test]
async fn push_is_refused_without_a_push_section_also_inside_a_send() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = shop_speaking(version).await;
        let task = alice.call("/", &version.send("m1")).await.task_id();
        let config = version.pick("taskPushNotificationConfig", "pushNotificationConfig");
        let send = version.send("m2").set(&format!("params.configuration.{config}.url"), HOOK);

        for call in version.push_calls(&task, HOOK).iter().chain([&send]) {
            alice.call("/", call).await.rpc_error(PUSH_NOT_SUPPORTED);
        }
        agent.assert_calls(1);
    }
}

#[tokio::test]
async fn version_and_extension_headers_reach_the_agent_and_its_own_come_back() {
    let (agent, _gateway, alice) = shop().await;
    let extension = "https://example.com/ext/v1";
    let reply = Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "result": {"message": {"messageId": "a1"}}}));
    agent.reply_next(reply.header("a2a-extensions", extension));

    let client = alice.headers([("a2a-extensions", extension), ("x-a2a-extensions", extension)]);
    assert_eq!(client.call("/", &V1.send("m1")).await.ok().header("a2a-extensions"), Some(extension));
    let call = agent.last_call();
    let seen = ["a2a-version", "a2a-extensions", "x-a2a-extensions"].map(|name| call.header(name));
    assert_eq!(seen, ["1.0", extension, extension].map(Some));
}

#[tokio::test]
async fn a_0_3_call_is_not_relabelled_as_1_0() {
    let (agent, _gateway, alice) = shop_speaking(V0_3).await;
    alice.call("/", &V0_3.send("m1")).await.result();
    assert!(matches!(agent.last_call().header("a2a-version"), None | Some("0.3")));
}

async fn list(client: &Client, params: Value) -> (Vec<String>, Value) {
    let page = client.call("/", &V1.call("ListTasks", params)).await.result();
    (page["tasks"].as_array().unwrap().iter().map(|task| text(&task["id"])).collect(), page)
}

#[tokio::test]
async fn list_tasks_shows_the_callers_own_tasks_as_the_agent_has_them() {
    let (agent, gateway, alice) = shop().await;
    let bob = gateway.caller("bob");
    assert!(list(&alice, json!({})).await.0.is_empty());
    let task = alice.call("/", &V1.send("m1")).await.task();
    bob.call("/", &V1.send("m2")).await.result();

    let (_, page) = list(&alice, json!({})).await;
    assert_eq!((&page["tasks"], &page["totalSize"]), (&json!([task]), &json!(1)));
    assert_eq!(agent.methods()[2..], ["GetTask"]);
}

#[tokio::test]
async fn list_tasks_pages_through_each_task_once() {
    let (_agent, _gateway, alice) = shop().await;
    let mut tasks = Vec::new();
    for message in ["m1", "m2", "m3"] {
        tasks.push(alice.call("/", &V1.send(message)).await.task_id());
    }

    let (first, page) = list(&alice, json!({"pageSize": 2})).await;
    let (second, last) = list(&alice, json!({"pageSize": 2, "pageToken": page["nextPageToken"]})).await;
    assert_eq!((first.len(), &page["totalSize"], &last["nextPageToken"]), (2, &json!(3), &json!("")));
    let mut listed = [first, second].concat();
    listed.sort();
    assert_eq!(listed, tasks);
}

#[tokio::test]
async fn list_tasks_filters_by_context_and_state() {
    let (agent, _gateway, alice) = shop().await;
    agent.leave_next(State::InputRequired);
    let waiting = alice.call("/", &V1.send("m1")).await.task_id();
    let in_context = alice.call("/", &V1.send("m2").context("c1")).await.task_id();

    assert_eq!(list(&alice, json!({"contextId": "c1"})).await.0, [in_context]);
    assert_eq!(list(&alice, json!({"status": "TASK_STATE_INPUT_REQUIRED"})).await.0, [waiting]);
}
