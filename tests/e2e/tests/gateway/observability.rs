//! The access log, metrics and probes.

use e2e::Version::{V0_3, V1};
use e2e::{Authority, Reply, Signal, State, api_key, json};

use crate::{TRACE_ID, TRACEPARENT, shop, shop_speaking, shop_with};

#[tokio::test]
async fn the_access_log_has_a_json_line_that_describes_each_call() {
    let (agent, gateway, alice) = shop().await;
    let task = alice.header("traceparent", TRACEPARENT).call("/skills/quote", &V1.send("m1")).await.task_id();

    let line = gateway.logged("message_id", "m1").await;
    let expected = json!({
        "trace_id": TRACE_ID, "method": "POST", "path": "/skills/quote", "status": 200, "caller": "alice",
        "verb": "SendMessage", "agent": "shop", "skill": "quote", "dedup": "new", "task_id": task,
        "state": "completed",
    });
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&line[key], value, "{key} in {line}");
    }
    assert!(line["time"].is_string() && line["duration_ms"].is_number(), "{line}");
    assert!(line["client"].to_string().contains("127.0.0.1"), "{line}");
    assert!(line["replica"].to_string().contains(agent.url().trim_start_matches("http://")), "{line}");
}

#[tokio::test]
async fn a_refusal_and_its_log_line_share_a_trace_id() {
    let (_agent, gateway, _) = shop().await;
    let error = &gateway.client().call("/", &V1.send("m1")).await.json()["error"];
    let line = gateway.logged("trace_id", error["data"][0]["metadata"]["trace_id"].as_str().unwrap()).await;
    assert_eq!((&line["status"], &line["reason"]), (&json!(401), &json!("missing_credentials")));
}

#[tokio::test]
async fn logs_hold_no_bodies_or_secrets_and_no_forged_lines() {
    let (_agent, gateway, alice) = shop().await;
    alice.call("/?token=confidential", &V1.send("m1\"}\n{\"x\":\"").text("confidential")).await.result();
    alice.post("/", r#"{"confidential"#).await;
    gateway.client().bearer("confidential").call("/", &V1.send("m2")).await;
    gateway.caller("confidential").call("/", &V1.send("m3")).await;

    let outcome = gateway.stop(Signal::TERM).await;
    assert_eq!(outcome.stdout.lines().count(), 4);
    for log in [outcome.stdout, outcome.stderr] {
        assert!(!log.contains("confidential") && !log.contains(&api_key("alice")), "{log}");
    }
}

#[tokio::test]
async fn the_access_log_can_be_turned_off() {
    let (_agent, gateway, alice) = shop_with(|policy| policy.set("telemetry.access_log", false)).await;
    alice.call("/", &V1.send("m1")).await.result();
    assert_eq!(gateway.stop(Signal::TERM).await.stdout, "");
}

#[tokio::test]
async fn calls_are_counted_timed_and_sized_under_their_1_0_name() {
    let (_agent, gateway, alice) = shop_speaking(V0_3).await;
    for message in ["m1", "m2"] {
        alice.call("/skills/quote", &V0_3.send(message)).await.result();
    }

    gateway
        .expect_metric(r#"a2a_requests_total{verb="SendMessage",agent="shop",skill="quote",code="200"}"#, 2)
        .await;
    gateway.expect_metric("a2a_latency_seconds_count", 2).await;
    let sent = 2.0 * V0_3.send("m1").to_string().len() as f64;
    assert!(gateway.metrics().await.sum("a2a_message_size_bytes_sum") >= Some(sent));
}

#[tokio::test]
async fn refusals_are_counted_by_reason() {
    let (_agent, gateway, alice) = shop().await;
    gateway.client().call("/", &V1.send("m1")).await;
    alice.call("/", &V1.get("no-such-task")).await;

    gateway.expect_metric(r#"a2a_requests_total{code="401"}"#, 1).await;
    gateway.expect_metric(r#"a2a_errors_total{reason="missing_credentials"}"#, 1).await;
    gateway.expect_metric(r#"a2a_errors_total{reason="task_not_found"}"#, 1).await;
}

#[tokio::test]
async fn a_task_is_counted_once_in_each_state_however_often_it_is_read() {
    let (agent, gateway, alice) = shop().await;
    agent.leave_next(State::Working);
    let task = alice.call("/", &V1.send("m1")).await.task_id();
    for call in [V1.get(&task), V1.cancel(&task), V1.get(&task), V1.send("m1")] {
        alice.call("/", &call).await.result();
    }

    gateway.expect_metric("a2a_requests_total", 5).await;
    gateway.expect_metric(r#"a2a_task_total{state="working"}"#, 1).await;
    gateway.expect_metric(r#"a2a_task_total{state="canceled"}"#, 1).await;
    gateway.expect_metric("a2a_task_duration_seconds_count", 1).await;
}

#[tokio::test]
async fn dedup_outcomes_are_counted() {
    let (agent, gateway, alice) = shop().await;
    agent.reply_next(Reply::hang_up());
    for call in [V1.send("lost"), V1.send("lost"), V1.send("m1"), V1.send("m1"), V1.send("m1").text("other")]
    {
        alice.call("/", &call).await;
    }
    let feed = agent.stream_next();
    feed.task(State::Working).await;
    let streams = [alice.stream("/", &V1.stream("m2")).await, alice.stream("/", &V1.stream("m2")).await];
    feed.complete().await;
    for mut events in streams {
        events.rest().await;
    }

    for (outcome, count) in [("new", 3), ("unknown", 1), ("replayed", 1), ("reused", 1), ("joined", 1)] {
        gateway.expect_metric(&format!(r#"a2a_dedup_total{{outcome="{outcome}"}}"#), count).await;
    }
}

#[tokio::test]
async fn no_label_value_comes_from_a_request() {
    let (_agent, gateway, alice) = shop().await;
    alice.call("/a2a/shop", &V1.send("m1").skill("made-up")).await.result();
    alice.call("/a2a/made-up", &V1.send("m2")).await;
    alice.call("/skills/made-up", &V1.send("m3")).await;
    alice.call("/", &V1.call("made-up", json!({}))).await;

    gateway.expect_metric("a2a_requests_total", 4).await;
    let metrics = gateway.metrics().await.text;
    assert!(!metrics.contains("made-up"), "{metrics}");
}

#[tokio::test]
async fn gauges_show_replicas_cards_the_ledger_and_certificates() {
    let (agent, gateway, alice) = shop_with(|policy| policy.tls(&Authority::default())).await;
    alice.call("/", &V1.send("m1")).await.result();
    gateway.expect_metric(r#"a2a_replica_up{agent="shop"}"#, 1).await;

    let metrics = gateway.metrics().await;
    for gauge in ["a2a_card_age_seconds", "a2a_ledger_entries", "a2a_certificate_expiry_timestamp_seconds"] {
        assert!(metrics.sum(gauge).is_some(), "no {gauge} in {}", metrics.text);
    }
    agent.server.stop().await;
    for message in 0..5 {
        alice.call("/", &V1.send(&message.to_string())).await;
    }
    gateway.expect_metric(r#"a2a_replica_up{agent="shop"}"#, 0).await;
}

#[tokio::test]
async fn probes_and_metrics_are_on_the_admin_port_alone() {
    let (_agent, gateway, alice) = shop().await;
    for path in ["/healthz", "/readyz", "/metrics"] {
        gateway.admin.get(path).await.ok();
        alice.get(path).await.refused(404, "not_found");
    }
}
