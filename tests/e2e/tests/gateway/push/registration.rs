//! What the agent is given, what the client reads back, and what a relay URL accepts.

use e2e::{Value, Version::V1, json, text, with};

use super::stage::{Stage, event, pairings};
use super::ways::{Way, Way::Rpc1, webhooks_in};

#[tokio::test]
async fn the_agent_gets_a_relay_url_and_the_client_reads_back_its_own_in_every_dialect() {
    for (speaks, ways) in pairings() {
        let stage = Stage::with(speaks, |policy| policy).await;
        for &way in ways {
            let (task, alice) = (format!("{way:?}"), &stage.alice);
            let sent = way.guarded(&stage.receiver.url());
            way.send(alice, &task, &sent).await.ok();
            let first = stage.relay_path();
            assert_eq!(stage.given(), json!({"url": format!("{}{first}", stage.gateway.url())}));
            assert_eq!(webhooks_in(&way.get(alice, &task).await.ok().json()), [sent], "{way:?}");

            let set = [way.guarded(&format!("{}&again", stage.receiver.url()))];
            assert_eq!(webhooks_in(&way.create(alice, &task, &set[0]).await.ok().json()), set, "{way:?}");
            assert_ne!(stage.relay_path(), first);
            assert_eq!(webhooks_in(&way.get(alice, &task).await.ok().json()), set, "{way:?}");
            if way != Way::Rpc01 {
                assert_eq!(webhooks_in(&way.list(alice, &task).await.ok().json()), set, "{way:?}");
            }
        }
        for call in stage.agent.received().iter().map(|call| call.json().to_string()) {
            assert!(!call.contains("own") && !call.contains("/hook"), "{call}");
        }
    }
}

#[tokio::test]
async fn a_second_or_unusable_webhook_is_refused() {
    let stage = Stage::start().await;
    let hook = json!({"url": stage.receiver.url()});
    let both = json!({"taskPushNotificationConfig": hook, "pushNotificationConfig": hook});
    stage
        .alice
        .call("/", &V1.send("m").set("params.configuration", both))
        .await
        .refused(400, "ambiguous_request");
    for (token, cause) in [("a\r\nb: c".to_owned(), "`token`"), ("a".repeat(20_000), "bytes")] {
        Rpc1.send(&stage.alice, "m", &with(hook.clone(), "token", token))
            .await
            .rpc_error(-32602)
            .naming(cause);
    }
    assert!(stage.agent.received().iter().all(|call| call.body.is_empty()));
}

#[tokio::test]
async fn a_retried_send_that_runs_again_gives_the_agent_the_same_url() {
    let stage = Stage::with(Rpc1, |policy| policy.set("dedup.enabled", false)).await;
    let path = stage.watch("t").await;
    assert_eq!(stage.watch("t").await, path);
    assert_ne!(stage.watch("other").await, path);
    for step in 1..=2 {
        stage.notify(&path, "t", step).await.ok();
    }
    assert_eq!(stage.receiver.steps_until(2).await, [1, 2]);
}

#[tokio::test]
async fn a_deleted_config_stops_deliveries_and_leaves_the_others() {
    for (speaks, ways) in &pairings()[..2] {
        let stage = Stage::with(*speaks, |policy| policy).await;
        for way in *ways {
            let (task, hook) = (format!("{way:?}"), json!({"url": stage.receiver.url()}));
            way.send(&stage.alice, &task, &hook).await.ok();
            let nameless = stage.relay_path();
            way.create(&stage.alice, &task, &with(hook, "id", "named")).await.ok();
            let named = stage.relay_path();

            way.delete(&stage.alice, &task, &task).await.ok();
            stage.notify(&nameless, &task, 1).await.refused(404, "not_found");
            stage.notify(&named, &task, 1).await.ok();
            way.delete(&stage.alice, &task, "named").await.ok();
            stage.notify(&named, &task, 2).await.refused(404, "not_found");
        }
    }
}

#[tokio::test]
async fn deleting_drops_what_was_waiting() {
    let stage = Stage::start().await;
    let (path, hook) = (stage.watch("t").await, json!({"url": stage.receiver.url()}));
    stage.receiver.server.stop().await;
    for step in 1..=2 {
        stage.notify(&path, "t", step).await.ok();
    }
    Rpc1.create(&stage.alice, "t", &hook).await.result();
    Rpc1.delete(&stage.alice, "t", "t").await.result();
    stage.receiver.server.resume();

    // The same webhook has the same queue, so whatever was left would come first.
    Rpc1.create(&stage.alice, "t", &hook).await.result();
    stage.notify(&stage.relay_path(), "t", 3).await.ok();
    assert!(!stage.receiver.steps_until(3).await.contains(&2));
}

#[tokio::test]
async fn a_relay_url_takes_only_notifications_about_its_own_task() {
    let stage = Stage::start().await;
    Rpc1.send(&stage.gateway.caller("bob"), "bobs", &Value::Null).await.result();
    Rpc1.send(&stage.alice, "other", &Value::Null).await.result();
    let from_send = stage.watch("t").await;
    Rpc1.create(&stage.alice, "t", &json!({"id": "c", "url": stage.receiver.url()})).await.result();
    let from_call = stage.relay_path();

    for (path, task) in
        [(&from_send, "bobs"), (&from_call, "bobs"), (&from_call, "other"), (&from_call, "new")]
    {
        stage.notify(path, task, 1).await.refused(403, "access_denied");
    }
    let two = with(event(Rpc1, "t", 1), "statusUpdate.taskId", "bobs");
    for body in ["not JSON".into(), "{}".into(), two.to_string()] {
        stage.gateway.client().post(&from_call, body).await.refused(400, "invalid_params");
    }
    let wrong_secret = format!("{}{}", &from_call[..from_call.len() - 32], "0".repeat(32));
    for path in [&wrong_secret, "/_push/short"] {
        stage.notify(path, "t", 1).await.refused(404, "not_found");
    }
    stage.notify(&from_send, "not-yet-recorded", 2).await.ok();
    assert_eq!(stage.receiver.steps_until(2).await, [2]);
}

#[tokio::test]
async fn another_caller_of_a_shared_task_sees_neither_the_webhook_nor_its_token() {
    let stage = Stage::with(Rpc1, |policy| policy.set("agents.shop.tasks.private", false)).await;
    stage.watch("t").await;
    let seen = Rpc1.get(&stage.gateway.caller("bob"), "t").await.result();
    assert_eq!(text(&seen["url"]), format!("{}/_push/hidden", stage.gateway.url()));
}

#[tokio::test]
async fn logs_hold_neither_the_token_nor_the_clients_url() {
    let stage = Stage::start().await;
    let path = stage.watch("t").await;
    stage.receiver.server.stop().await;
    stage.notify(&path, "t", 1).await.ok();
    stage.logged("will be tried again").await;
    assert_eq!(stage.gateway.logged("path", "/_push").await["task_id"], "t");
    let logs = stage.gateway.process.stdout() + &stage.gateway.process.stderr();
    assert!(!logs.contains(&path["/_push/".len()..]) && !logs.contains("key=own"), "{logs}");
}

#[tokio::test]
async fn a_relay_url_answers_the_challenge_of_early_agents() {
    let stage = Stage::start().await;
    let (path, agent) = (stage.watch("t").await, stage.gateway.client());
    assert_eq!(agent.get(&format!("{path}?validationToken=1f-a9")).await.ok().text(), "1f-a9");
    agent.get(&format!("{path}?validationToken=%3Cb%3E")).await.refused(400, "invalid_params");
    agent.get("/_push/unknown?validationToken=1f-a9").await.refused(404, "not_found");
    agent.get(&path).await.refused(405, "method_not_allowed");
}

#[tokio::test]
async fn an_older_client_reads_back_a_config_without_knowing_its_id() {
    let stage = Stage::start().await;
    Rpc1.send(&stage.alice, "t", &json!({"id": "made-up", "url": stage.receiver.url()})).await.result();
    let read = Way::Rpc03.get(&stage.alice, "t").await.result();
    assert_eq!(read["pushNotificationConfig"], json!({"id": "made-up", "url": stage.receiver.url()}));
}
