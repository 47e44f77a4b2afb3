//! The audit trail: its file, its HTTP sink, and what happens when they fail.

use std::collections::HashSet;
use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use e2e::Version::V1;
use e2e::{Folder, MockServer, Reply, Signal, State, Value, api_key, eventually, json, text, until};

use crate::{TRACE_ID, TRACEPARENT, shop_with};

const CALL: &str = "a2a.gateway.call";
const TASK: &str = "a2a.gateway.task";
const HTTP_DROPS: &str = r#"a2a_telemetry_dropped_total{sink="audit_http"}"#;
const FILE_DROPS: &str = r#"a2a_telemetry_dropped_total{sink="audit_file"}"#;

fn written(path: &str) -> Vec<Value> {
    let lines = fs::read_to_string(path).unwrap_or_default();
    let whole = lines.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    whole.map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn posted(sink: &MockServer) -> Vec<Value> {
    sink.received().iter().flat_map(|batch| batch.json().as_array().unwrap().clone()).collect()
}

fn of_type(events: &[Value], kind: &str) -> Vec<Value> {
    let mut events: Vec<_> = events.iter().filter(|event| event["type"] == kind).cloned().collect();
    events.sort_by_key(|event| text(&event["time"]));
    events
}

fn data(events: &[Value], key: &str) -> Vec<Value> {
    events.iter().map(|event| event["data"][key].clone()).collect()
}

#[tokio::test]
async fn the_file_has_a_cloudevent_for_each_call_and_each_change_of_state() {
    let folder = Folder::default();
    let path = folder.path("audit.jsonl");
    let (agent, gateway, alice) = shop_with(|policy| policy.set("telemetry.audit.file", &*path)).await;
    let alice = alice.header("traceparent", TRACEPARENT);
    agent.leave_next(State::InputRequired);
    let task = alice.call("/skills/quote", &V1.send("m1")).await.task_id();
    alice.call("/", &V1.get(&task)).await.result();
    alice.call("/", &V1.send("m2").task(&task)).await.result();
    gateway.stop(Signal::TERM).await;

    let events = written(&path);
    let (calls, changes) = (of_type(&events, CALL), of_type(&events, TASK));
    assert_eq!(data(&calls, "verb"), ["SendMessage", "GetTask", "SendMessage"]);
    assert_eq!(data(&calls, "message_id"), [json!("m1"), Value::Null, json!("m2")]);
    assert_eq!(data(&changes, "state"), ["input-required", "completed"]);
    assert_eq!(events.iter().map(|event| text(&event["id"])).collect::<HashSet<_>>().len(), 5);
    for event in &events {
        assert_eq!([&event["specversion"], &event["source"]], ["1.0", "a2a-gateway"]);
        assert!(text(&event["traceparent"]).starts_with(&format!("00-{TRACE_ID}-")), "{event}");
        let who = ["caller", "agent", "skill", "task_id"].map(|key| text(&event["data"][key]));
        assert_eq!(who, ["alice", "shop", "quote", &task]);
    }
}

#[tokio::test]
async fn refusals_and_failures_are_told_apart_and_no_event_holds_a_body_or_a_secret() {
    let folder = Folder::default();
    let path = folder.path("audit.jsonl");
    let (agent, gateway, alice) = shop_with(|policy| policy.set("telemetry.audit.file", &*path)).await;
    alice.call("/?token=confidential", &V1.send("m1").text("confidential")).await.result();
    gateway.caller("confidential").call("/", &V1.send("m2")).await.refused(401, "invalid_api_key");
    agent.reply_next(Reply::hang_up());
    alice.call("/", &V1.send("m3")).await.refused(502, "agent_failed");
    gateway.stop(Signal::TERM).await;

    // A call is recorded after its answer, so two workers may record theirs in either order.
    let calls = of_type(&written(&path), CALL);
    let mut outcomes = Vec::from_iter(data(&calls, "outcome").iter().map(text).zip(data(&calls, "status")));
    outcomes.sort_by(|a, b| a.0.cmp(&b.0));
    let expected = [("failed", 502), ("ok", 200), ("refused", 401)];
    assert_eq!(outcomes, expected.map(|(outcome, status)| (outcome.to_owned(), json!(status))));
    let trail = folder.read("audit.jsonl");
    assert!(!trail.contains("confidential") && !trail.contains(&api_key("alice")), "{trail}");
}

#[tokio::test]
async fn a_file_that_cannot_be_made_again_costs_counted_events_until_it_can() {
    let folder = Folder::default();
    let (logs, path) = (folder.path("logs"), folder.path("logs/audit.jsonl"));
    fs::create_dir(&logs).unwrap();
    let (_agent, gateway, alice) = shop_with(|policy| policy.set("telemetry.audit.file", &*path)).await;
    fs::rename(&logs, folder.path("rotated")).unwrap();
    alice.call("/", &V1.send("lost")).await.result();
    gateway.expect_metric(FILE_DROPS, 2).await;

    fs::create_dir(&logs).unwrap();
    alice.call("/", &V1.send("kept")).await.result();
    until("the new file", async || data(&of_type(&written(&path), CALL), "message_id") == ["kept"]).await;
    gateway.expect_metric(FILE_DROPS, 2).await;
}

#[tokio::test]
async fn the_sink_gets_batches_with_its_credential_and_again_after_a_503() {
    let is_first = AtomicBool::new(true);
    let sink =
        MockServer::start(move |_| Reply::status(if is_first.swap(false, Relaxed) { 503 } else { 202 }));
    let audit =
        json!({"url": format!("{}/events/", sink.url()), "credential": {"value": "Bearer for-the-sink"}});
    let (_agent, gateway, alice) = shop_with(|policy| policy.set("telemetry.audit", audit)).await;
    alice.call("/", &V1.send("m1")).await.result();

    let retry = eventually("a second post", async || sink.received().get(1).cloned()).await;
    assert_eq!(retry.body, sink.received()[0].body);
    assert_eq!(retry.path, "/events/");
    assert_eq!(retry.header("content-type"), Some("application/cloudevents-batch+json"));
    assert_eq!(retry.header("authorization"), Some("Bearer for-the-sink"));
    until("the call's event", async || data(&posted(&sink), "message_id").contains(&json!("m1"))).await;
    gateway.expect_metric(HTTP_DROPS, 0).await;
}

#[tokio::test]
async fn a_sink_that_is_down_fails_no_call_spares_the_file_and_has_its_losses_counted() {
    let (folder, sink) = (Folder::default(), MockServer::start(|_| Reply::status(204)));
    let path = folder.path("audit.jsonl");
    sink.stop().await;
    let audit = json!({"url": sink.url(), "file": path});
    let (_agent, gateway, alice) = shop_with(|policy| policy.set("telemetry.audit", audit)).await;
    for message in ["m1", "m2", "m3"] {
        alice.call("/", &V1.send(message)).await.result();
    }
    gateway.expect_metric(HTTP_DROPS, 6).await;
    until("all six in the file", async || written(&path).len() == 6).await;

    sink.resume();
    alice.call("/", &V1.send("m4")).await.result();
    until("delivery", async || data(&of_type(&posted(&sink), CALL), "message_id") == ["m4"]).await;
    gateway.expect_metric(HTTP_DROPS, 6).await;
}
