//! Telemetry through its outer interface, with real files and sockets as sinks.

use std::{
    fs,
    io::{BufRead, BufReader, Read},
    net::TcpListener,
    sync::{
        Arc,
        mpsc::{self, Receiver},
    },
    thread,
};

use serde_json::json;

use super::*;
use crate::{
    base::refusal::Reason,
    wire::{Operation, TaskState, call::MessageId},
};

const PATIENCE: Duration = Duration::from_secs(60);

fn quiet() -> policy::Telemetry {
    policy::Telemetry { access_log: false, ..Default::default() }
}

fn audited(audit: policy::Audit) -> Result<Telemetry, String> {
    Telemetry::start(&policy::Telemetry { audit: Some(audit), ..quiet() }, &Egress::default())
}

fn call(telemetry: &Telemetry, path: &str, change: impl FnOnce(&mut Report)) -> Trace {
    let mut report = Report::new(telemetry.trace(None), [127, 0, 0, 1].into());
    (report.status, report.operation, report.agent) = (200, Some(Operation::Send), Some("shop".into()));
    change(&mut report);
    telemetry.finish(&http::Method::POST, path, &report);
    report.trace
}

fn change_task(telemetry: &Telemetry, state: TaskState) {
    let (trace, agent, age) = (&telemetry.trace(None), &Arc::from("shop"), Duration::from_secs(2));
    let (caller, task) = ("buyer", "t1");
    telemetry.task_changed(&TaskChange {
        trace,
        caller,
        agent,
        skill: None,
        task,
        context: None,
        state,
        age,
    });
}

fn flush(telemetry: &Telemetry) {
    telemetry.spools().for_each(|spool| spool.flush().recv_timeout(PATIENCE).unwrap());
}

fn assert_lines(text: &str, lines: &[&str]) {
    for line in lines {
        assert!(text.lines().any(|found| found == *line), "no `{line}` in\n{text}");
    }
}

/// Answers one request for each status, and hands over its head and body.
fn receiver(statuses: &'static [u16]) -> (policy::ExactUrl, Receiver<(String, Vec<u8>)>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap()).parse().unwrap();
    let (sender, requests) = mpsc::channel();
    thread::spawn(move || {
        for status in statuses {
            let mut stream = BufReader::new(listener.accept().unwrap().0);
            let lines = stream.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty());
            let head = lines.collect::<Vec<_>>().join("\n");
            let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).unwrap();
            let mut body = vec![0; length.parse().unwrap()];
            stream.read_exact(&mut body).unwrap();
            let answer = format!("HTTP/1.1 {status} X\r\ncontent-length: 0\r\nconnection: close\r\n\r\n");
            stream.get_mut().write_all(answer.as_bytes()).unwrap();
            let _ = sender.send((head, body));
        }
    });
    (url, requests)
}

#[test]
fn counts_from_all_threads_add_up_once() {
    let telemetry = Telemetry::start(&quiet(), &Egress::default()).unwrap();
    thread::scope(|scope| {
        for dedup in [Dedup::New, Dedup::Replayed, Dedup::Reused] {
            let telemetry = &telemetry;
            scope.spawn(move || call(telemetry, "/", |r| (r.dedup, r.request_bytes) = (Some(dedup), 10)));
        }
    });
    call(&telemetry, "/", |r| r.agent_error = Some(-32603));
    call(&telemetry, "/", |r| {
        (r.status, r.reason, r.operation, r.agent) = (404, Some(Reason::NotFound), None, None)
    });
    change_task(&telemetry, TaskState::Working);
    change_task(&telemetry, TaskState::Completed);
    let _open = telemetry.stream_opened();
    drop(telemetry.stream_opened());

    let summary = telemetry.summary();
    let totals = ["requests", "errors", "duplicates_stopped", "active_streams"].map(|key| &summary[key]);
    assert_eq!(json!(totals), json!([5, 2, 1, 1]));
    assert_eq!(summary["latency"]["counts"][20], 5);
    assert_lines(
        &telemetry.render(&Gauges::default()),
        &[
            r#"a2a_requests_total{agent="shop",code="200",skill="",verb="SendMessage"} 4"#,
            r#"a2a_requests_total{agent="",code="404",skill="",verb="none"} 1"#,
            r#"a2a_errors_total{reason="agent_error"} 1"#,
            r#"a2a_errors_total{reason="not_found"} 1"#,
            r#"a2a_message_size_bytes_sum{direction="request"} 30"#,
            r#"a2a_task_total{state="working"} 1"#,
            r#"a2a_task_duration_seconds_sum{agent="shop"} 2"#,
        ],
    );
}

#[test]
fn a_scrape_sees_every_duration_however_many_came_since_the_last() {
    let (telemetry, mut total) = (Telemetry::start(&quiet(), &Egress::default()).unwrap(), 0);
    for calls in 1..=20 {
        for _ in 0..calls {
            call(&telemetry, "/", |_| ());
            change_task(&telemetry, TaskState::Completed);
        }
        total += calls;
        assert_lines(
            &telemetry.render(&Gauges::default()),
            &[
                &format!(r#"a2a_latency_seconds_count{{agent="shop",verb="SendMessage"}} {total}"#),
                &format!(r#"a2a_task_duration_seconds_sum{{agent="shop"}} {}"#, 2 * total),
            ],
        );
    }
}

#[test]
fn gauges_last_for_one_scrape() {
    let telemetry = Telemetry::start(&quiet(), &Egress::default()).unwrap();
    let text = telemetry
        .render(&Gauges { replicas: vec![("a\"b".into(), "r".into(), true, 3)], ..Gauges::default() });
    assert_lines(&text, &[r#"a2a_replica_up{agent="a\"b",replica="r"} 1"#, "a2a_store_up 0"]);
    assert!(!text.contains("a2a_ledger_bytes"));
    assert!(!telemetry.render(&Gauges::default()).contains("a2a_replica_up"));
}

#[test]
fn endless_skills_make_a_bounded_number_of_series_and_lose_no_count() {
    let telemetry = Telemetry::start(&quiet(), &Egress::default()).unwrap();
    for skill in 0..5000 {
        call(&telemetry, "/", |report| report.skill = Some(skill.to_string().into()));
    }
    let text = telemetry.render(&Gauges::default());
    assert_eq!(text.matches("a2a_requests_total{").count(), metrics::MAX_LABEL_SETS + 1);
    assert_lines(&text, &[r#"a2a_requests_total{agent="shop",code="200",skill="other",verb="other"} 3000"#]);
}

#[test]
fn recent_calls_are_the_newest_hundred_with_long_text_cut() {
    let telemetry = Telemetry::start(&quiet(), &Egress::default()).unwrap();
    for number in 0..250 {
        call(&telemetry, &format!("/{number}"), |report| report.rule = Some("old".into()));
    }
    let trace = call(&telemetry, &"€".repeat(100), |report| report.route = Some("only"));
    let calls = telemetry.recent_calls();
    assert_eq!((calls.len(), &calls[1]["path"], &calls[99]["path"]), (100, &json!("/249"), &json!("/151")));
    let newest = ["path", "trace_id", "route", "agent", "rule"].map(|key| &calls[0][key]);
    assert_eq!(json!(newest), json!(["€".repeat(85), trace.id(), "only", "shop", null]));
}

#[test]
fn the_audit_file_has_a_line_for_each_event_and_survives_rotation() {
    let folder = tempfile::tempdir().unwrap();
    let (path, rotated) = (folder.path().join("audit"), folder.path().join("audit.1"));
    let file = Some(policy::FilePath(path.clone()));
    let telemetry = audited(policy::Audit { file, url: None, credential: None }).unwrap();
    let trace = call(&telemetry, "/", |report| report.message_id = Some(MessageId("a\"\n{}".into())));
    flush(&telemetry);
    fs::rename(&path, &rotated).unwrap();
    change_task(&telemetry, TaskState::Completed);
    flush(&telemetry);

    let [call, task] =
        [rotated, path].map(|path| serde_json::from_slice::<Value>(&fs::read(path).unwrap()).unwrap());
    assert_eq!(json!([call["type"], task["type"]]), json!(["a2a.gateway.call", "a2a.gateway.task"]));
    assert_eq!(json!([call["data"]["message_id"], call["data"]["outcome"]]), json!(["a\"\n{}", "ok"]));
    assert!(call["traceparent"].as_str().unwrap().contains(&trace.id()));
    assert_eq!(task["data"]["state"], "completed");
    assert_ne!(call["id"], task["id"]);
}

#[test]
fn an_audit_file_that_cannot_be_opened_stops_the_start() {
    let folder = tempfile::tempdir().unwrap();
    let file = Some(policy::FilePath(folder.path().join("missing/audit")));
    let error = audited(policy::Audit { file, url: None, credential: None }).err().unwrap();
    assert!(error.starts_with("cannot open the audit file") && error.contains("missing/audit"), "{error}");
}

#[test]
fn an_audit_batch_is_retried_after_an_outage_but_not_after_a_refusal() {
    let (url, requests) = receiver(&[503, 200, 400, 200]);
    let value = Some(policy::Secret::new("Bearer test".into()));
    let credential = Some(policy::Credential { value, ..Default::default() });
    let telemetry = audited(policy::Audit { file: None, url: Some(url), credential }).unwrap();
    for path in ["/retried", "/refused", "/last"] {
        call(&telemetry, path, |_| {});
        flush(&telemetry);
    }
    for path in ["/retried", "/retried", "/refused", "/last"] {
        let (head, body) = requests.recv_timeout(PATIENCE).unwrap();
        assert_lines(
            &head,
            &["content-type: application/cloudevents-batch+json", "authorization: Bearer test"],
        );
        assert_eq!(serde_json::from_slice::<Value>(&body).unwrap()[0]["data"]["path"], path);
    }
    assert_lines(
        &telemetry.render(&Gauges::default()),
        &[r#"a2a_telemetry_dropped_total{sink="audit_http"} 1"#],
    );
}

#[test]
fn sampled_spans_reach_the_collector() {
    let (url, requests) = receiver(&[200]);
    let settings =
        policy::Telemetry { otlp_endpoint: Some(policy::HttpUrl(url.0)), sample_ratio: 0.0, ..quiet() };
    let telemetry = Telemetry::start(&settings, &Egress::default()).unwrap();
    let unsampled = call(&telemetry, "/", |_| {});
    telemetry.reconfigure(&quiet());
    let sampled = call(&telemetry, "/", |report| report.agent_error = Some(-32603));

    let (head, body) = requests.recv_timeout(PATIENCE).unwrap();
    assert_lines(&head, &["POST /v1/traces HTTP/1.1", "content-type: application/x-protobuf"]);
    let holds = |bytes: &[u8]| memchr::memmem::find(&body, bytes).is_some();
    assert!(holds(&sampled.trace_id) && holds(&sampled.span_id) && !holds(&unsampled.trace_id));
    assert!(holds(b"service.name") && holds(b"error.type") && holds(b"SendMessage"));
}
