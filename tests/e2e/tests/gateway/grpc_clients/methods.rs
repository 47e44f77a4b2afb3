use e2e::Version::{self, V1};
use e2e::messages::*;
use e2e::{Reply, State, json};

use super::*;
use crate::{HOOK, TRACE_ID, TRACEPARENT, allowing_push, shop, shop_speaking, shop_with};

#[tokio::test]
async fn a_message_runs_once_over_both_versions_and_json_rpc() {
    for version in Version::ALL {
        let (agent, _gateway, alice) = shop_speaking(version).await;
        let first = alice.grpc().call(SEND, &send("m1")).await.only::<Event>().await.task.unwrap();

        assert_eq!(alice.call("/", &V1.send("m1")).await.result()["task"]["id"], first.id);
        let mut old = alice.grpc().call(&v03("SendMessage"), &old_send("m1")).await;
        assert_eq!(old.only::<Event>().await.task.unwrap(), first);
        assert_eq!(old.headers["idempotent-replayed"], "true");
        alice
            .grpc()
            .call(SEND, &saying("m1", "other"))
            .await
            .refused(INVALID_ARGUMENT, "message_id_reused")
            .await;
        agent.assert_calls(1);
    }
}

#[tokio::test]
async fn a_task_is_read_listed_and_canceled_by_its_owner_alone() {
    let (agent, gateway, alice) = shop().await;
    let (alice, bob) = (alice.grpc(), gateway.caller("bob").grpc());
    agent.leave_next(State::Working);
    let id = alice.call(SEND, &send("m1")).await.only::<Event>().await.task.unwrap().id;

    assert_eq!(alice.call(&v1("GetTask"), &task(&id)).await.only::<Task>().await.id, id);
    assert_eq!(alice.call(&v1("ListTasks"), &()).await.only::<TaskPage>().await.tasks[0].id, id);
    assert_eq!(bob.call(&v1("ListTasks"), &()).await.only::<TaskPage>().await.tasks, []);
    bob.call(&v1("CancelTask"), &task(&id)).await.refused(NOT_FOUND, "TASK_NOT_FOUND").await;
    let canceled: Task = alice.call(&v1("CancelTask"), &task(&id)).await.only().await;
    assert_eq!(canceled.status.unwrap().state, CANCELED);
}

#[tokio::test]
async fn a_0_3_client_names_its_tasks() {
    let (agent, gateway, alice) = shop().await;
    let (alice, bob) = (alice.grpc(), gateway.caller("bob").grpc());
    agent.leave_next(State::Working);
    let id = alice.call(&v03("SendMessage"), &old_send("m1")).await.only::<Event>().await.task.unwrap().id;
    assert_ne!(agent.last_call().json()["params"]["configuration"]["returnImmediately"], true);
    let name = Name { name: format!("tasks/{id}") };

    assert_eq!(alice.call(&v03("GetTask"), &name).await.only::<Task>().await.id, id);
    let message = bob.call(&v03("GetTask"), &name).await.refused(NOT_FOUND, "TASK_NOT_FOUND").await;
    assert_eq!(message, "TaskNotFoundError: Task not found");
    assert_eq!(
        alice.call(&v03("CancelTask"), &name).await.only::<Task>().await.status.unwrap().state,
        CANCELED
    );
}

#[tokio::test]
async fn push_configurations_work_in_both_versions() {
    let (agent, _gateway, alice) = shop_with(allowing_push).await;
    let alice = alice.grpc();
    let id = alice.call(SEND, &send("m1")).await.only::<Event>().await.task.unwrap().id;
    let held = json!({"id": "hook", "taskId": id, "url": HOOK});
    for result in [held.clone(), held.clone(), json!({"configs": [held]}), json!(null)].iter().cycle().take(8)
    {
        agent.reply_next(Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "result": result})));
    }

    let config = PushConfig { id: "hook".into(), task_id: id.clone(), url: HOOK.into() };
    let one = PushRequest { task_id: id.clone(), id: "hook".into() };
    assert_eq!(
        alice.call(&v1("CreateTaskPushNotificationConfig"), &config).await.only::<PushConfig>().await,
        config
    );
    assert_eq!(
        alice.call(&v1("GetTaskPushNotificationConfig"), &one).await.only::<PushConfig>().await,
        config
    );
    let page: PushPage =
        alice.call(&v1("ListTaskPushNotificationConfigs"), &Name { name: id.clone() }).await.only().await;
    assert_eq!(page.configs, [config]);
    alice.call(&v1("DeleteTaskPushNotificationConfig"), &one).await.only::<()>().await;

    let (parent, name) = (format!("tasks/{id}"), format!("tasks/{id}/pushNotificationConfigs/hook"));
    let config = OldPushConfig {
        name: name.clone(),
        webhook: Some(OldWebhook { id: "hook".into(), url: HOOK.into() }),
    };
    let create =
        OldCreatePush { parent: parent.clone(), config_id: "hook".into(), config: Some(config.clone()) };
    let one = Name { name };
    assert_eq!(
        alice.call(&v03("CreateTaskPushNotificationConfig"), &create).await.only::<OldPushConfig>().await,
        config
    );
    assert_eq!(
        alice.call(&v03("GetTaskPushNotificationConfig"), &one).await.only::<OldPushConfig>().await,
        config
    );
    let page: OldPushPage =
        alice.call(&v03("ListTaskPushNotificationConfig"), &Name { name: parent }).await.only().await;
    assert_eq!(page.configs, [config]);
    alice.call(&v03("DeleteTaskPushNotificationConfig"), &one).await.only::<()>().await;
    assert_eq!(agent.methods()[1..5], agent.methods()[5..]);

    let elsewhere = PushConfig { id: "hook".into(), task_id: id, url: "https://other.example/".into() };
    alice
        .call(&v1("CreateTaskPushNotificationConfig"), &elsewhere)
        .await
        .refused(PERMISSION_DENIED, "webhook_forbidden")
        .await;
}

#[tokio::test]
async fn grpcs_own_headers_stop_at_the_gateway_and_extensions_pass() {
    let (agent, _gateway, alice) = shop().await;
    let answer = json!({"jsonrpc": "2.0", "id": 1, "result": {"message": {"messageId": "a"}}});
    let reply = Reply::json(&answer).header("a2a-extensions", "urn:on").header("grpc-status", "13");
    agent.reply_next(reply.header("x-long", &"x".repeat(9000)).header("x-short", "x"));
    let client = alice
        .header("x-a2a-extensions", "urn:on")
        .header("grpc-timeout", "1H")
        .header("grpc-accept-encoding", "gzip");

    let mut answer = client.grpc().call(&v03("SendMessage"), &old_send("m1")).await;
    answer.only::<Event>().await;
    assert_eq!(answer.headers["x-a2a-extensions"], "urn:on");
    assert_eq!(answer.trailers.unwrap()["x-a2a-extensions"], "urn:on");
    assert_eq!(
        ["grpc-status", "x-long", "x-short"].map(|name| answer.headers.contains_key(name)),
        [false, false, true]
    );
    assert_eq!(agent.last_call().header("a2a-extensions"), Some("urn:on"));

    client.grpc().call(SEND, &send("m2")).await.only::<Event>().await;
    let call = agent.last_call();
    assert_eq!(
        [call.header("content-type"), call.header("a2a-version")],
        [Some("application/json"), Some("1.0")]
    );
    assert!(
        !call.headers.keys().any(|name| name == "te" || name.as_str().starts_with("grpc-")),
        "{:?}",
        call.headers
    );
}

#[tokio::test]
async fn an_agents_errors_and_failures_become_statuses() {
    let (agent, _gateway, alice) = shop().await;
    agent.reply_next(Reply::json(
        &json!({"jsonrpc": "2.0", "id": 1, "error": {"code": -32005, "message": "100% wröng"}}),
    ));
    let message = alice
        .grpc()
        .call(SEND, &send("m1"))
        .await
        .refused(INVALID_ARGUMENT, "CONTENT_TYPE_NOT_SUPPORTED")
        .await;
    assert_eq!(message, "100% wröng");

    agent.reply_next(Reply::hang_up());
    alice.grpc().call(SEND, &send("m2")).await.refused(UNAVAILABLE, "agent_failed").await;
    alice.grpc().call(SEND, &send("m2")).await.refused(10, "outcome_unknown").await;
}

#[tokio::test]
async fn a_call_is_logged_counted_and_traced_as_over_http() {
    let (agent, gateway, alice) = shop().await;
    let traced = alice.header("traceparent", TRACEPARENT);
    traced.grpc().call(SEND, &send("m1")).await.only::<Event>().await;
    gateway
        .client()
        .grpc()
        .call(SEND, &send("m2"))
        .await
        .refused(UNAUTHENTICATED, "missing_credentials")
        .await;

    assert!(agent.last_call().header("traceparent").unwrap().contains(TRACE_ID));
    let line = gateway.logged("trace_id", TRACE_ID).await;
    assert_eq!([&line["path"], &line["caller"], &line["agent"]], [SEND, "alice", "shop"]);
    assert_eq!(gateway.logged("reason", "missing_credentials").await["status"], 401);
    gateway.expect_metric(r#"a2a_errors_total{reason="missing_credentials"}"#, 1).await;
}
