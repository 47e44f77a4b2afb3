use serde_json::json;

use super::*;
use crate::{
    base::refusal::Reason,
    wire::{Operation::*, decode::tests::request as over_http, translate},
};

fn with_part(part: impl AsRef<[u8]>) -> Vec<u8> {
    record(2, [record(1, "m"), record(5, part)].concat())
}

fn with_data(data: &str) -> String {
    format!(r#"{{"message":{{"messageId":"m","parts":[{{"data":{data}}}]}}}}"#)
}

#[test]
fn what_has_two_readings_is_ambiguous() {
    let entry = record(1, [record(1, "k"), record(2, [0x20, 1])].concat());
    for protobuf in [
        [record(1, "a"), record(1, "b"), with_part([])].concat(),
        [with_part([]), with_part([])].concat(),
        with_part([record(1, "text"), record(3, "url")].concat()),
        with_part(record(4, [0x08, 0, 0x20, 1])),
        with_part(record(5, [entry.clone(), entry].concat())),
    ] {
        let refusal = client::read_request(v1(Send), &protobuf, Bounds::of_answers(1000)).unwrap_err();
        assert_eq!(refusal.reason, Reason::AmbiguousRequest, "{protobuf:?}");
    }
}

#[test]
fn bad_protobuf_is_refused_with_its_cause() {
    let nan = [&[0x11][..], &f64::NAN.to_le_bytes()].concat();
    for (protobuf, cause) in [
        (vec![0x08, 1], "`tenant` has the wrong wire type"),
        (record(1, [0xFF]), "`tenant` is not UTF-8"),
        (vec![0x0A, 5, b'a'], "cut short"),
        (vec![0xFF; 11], "does not end"),
        (vec![0x02, 0], "field number"),
        (with_part(record(4, nan)), "NaN"),
    ] {
        let refusal = call(v1(Send), &protobuf).unwrap_err();
        assert!(refusal.cause.contains(cause), "{refusal}");
    }
}

#[test]
fn unknown_fields_are_dropped() {
    let known = with_part(record(1, "hi"));
    assert_eq!(
        call(v1(Send), &[record(99, "x"), known.clone()].concat()).unwrap().body,
        call(v1(Send), &known).unwrap().body
    );
}

#[test]
fn the_limits_bound_the_json() {
    let roomy = Bounds { max_depth: 64, max_values: 1000, max_size: 1000 };
    let refused =
        |protobuf: &[u8], bounds| client::read_request(v1(Send), protobuf, bounds).err().map(|it| it.reason);
    let lists = request(Send, &with_data("[[[1,2,3]]]")).unwrap();
    assert_eq!(refused(&lists, roomy), None);
    assert_eq!(refused(&lists, Bounds { max_depth: 6, ..roomy }), Some(Reason::TooDeep));
    assert_eq!(refused(&lists, Bounds { max_values: 10, ..roomy }), Some(Reason::TooManyValues));
    assert_eq!(refused(&with_part(record(1, [1; 200])), roomy), Some(Reason::BodyTooLarge));
}

#[test]
fn a_message_has_one_fingerprint_on_every_binding() {
    let parts = r#"[{"text":"é"},{"raw":"-_8","mediaType":"a/b"},{"data":{"z":42.0,"a":[0.1,1152921504606846976,1e-7,1e+21]}}]"#;
    let params = format!(
        r#"{{"message":{{"messageId":"m","role":"ROLE_USER","taskId":"","parts":{parts}}},"metadata":{{"n":1}}}}"#
    );
    let rpc = format!(r#"{{"jsonrpc":"2.0","id":7,"method":"SendMessage","params":{params}}}"#);
    let expected = over_http("POST", "/", &rpc).unwrap().fingerprint;
    assert_eq!(call(v1(Send), &request(Send, &params).unwrap()).unwrap().fingerprint, expected);

    let rpc = over_http("POST", "/message:send", r#"{"message":{"messageId":"m","parts":[{"raw":"+/8="}]}}"#)
        .unwrap();
    for bytes in [&b"+/8="[..], &[0xFB, 0xFF]] {
        let old = record(1, [record(1, "m"), record(5, record(2, record(2, bytes)))].concat());
        assert_eq!(call(v03(Send), &old).unwrap().fingerprint, rpc.fingerprint);
    }
}

#[test]
fn what_protobuf_would_change_is_refused() {
    let nest = |depth| with_data(&format!("{}1{}", r#"{"a":"#.repeat(depth), "}".repeat(depth)));
    for params in [
        with_data("[9007199254740992,0.1,1e300,5e-324,-0.0]"),
        nest(32),
        r#"{"_agentId":"a","x":null}"#.into(),
    ] {
        request(Send, &params).unwrap();
    }
    for data in ["9007199254740993", "9007199254740993.0", "1e999", "1e-999", "0.12345678901234567890123"] {
        assert_eq!(
            request(Send, &with_data(data)).unwrap_err().reason,
            Reason::UnsupportedOperation,
            "{data}"
        );
    }
    for (operation, params, reason) in [
        (Send, nest(33).as_str(), Reason::UnsupportedOperation),
        (Send, r#"{"message":{"content":[{"text":"a"}]}}"#, Reason::UnsupportedOperation),
        (Send, r#"{"message":{"parts":[{"file":{"uri":"u"}}]}}"#, Reason::UnsupportedOperation),
        (Send, r#"{"configuration":{"pushNotificationConfig":{"url":"u"}}}"#, Reason::UnsupportedOperation),
        (Send, r#"{"message":{"parts":[{"text":"a","url":"b"}]}}"#, Reason::AmbiguousRequest),
        (Send, r#"{"message":{"parts":[{"raw":"!"}]}}"#, Reason::InvalidParams),
        (GetTask, r#"{"historyLength":1,"history_length":2}"#, Reason::AmbiguousRequest),
        (GetTask, r#"{"historyLength":4294967297}"#, Reason::InvalidParams),
        (ListTasks, r#"{"statusTimestampAfter":"2026-01-01T00:00:00"}"#, Reason::InvalidParams),
    ] {
        assert_eq!(request(operation, params).unwrap_err().reason, reason, "{params}");
    }
}

#[test]
fn an_agent_is_not_sent_the_fields_that_it_would_ignore() {
    for (operation, given, known) in [
        (
            Send,
            r#"{"new":1,"message":{"colour":"red","parts":[{"type":"text","text":"a"}]}}"#,
            r#"{"message":{"parts":[{"text":"a"}]}}"#,
        ),
        (GetTask, r#"{"id":"t","metadata":{"a":1}}"#, r#"{"id":"t"}"#),
    ] {
        assert_eq!(request(operation, given).unwrap(), request(operation, known).unwrap());
    }
    for part in [json!({"data": {"qty": 1}}), json!({"file": {"uri": "u", "mimeType": "a/b"}})] {
        let body = json!({"message": {"content": [part]}}).to_string();
        let refusal = agent::write_request(v03(Send), "/v1/message:send", body.as_bytes()).unwrap_err();
        assert_eq!(refusal.reason, Reason::UnsupportedOperation, "{body}");
    }
}

#[test]
fn a_history_length_of_zero_is_kept_only_in_1_0() {
    let protobuf = request(GetTask, r#"{"id":"t","historyLength":0}"#).unwrap();
    assert_eq!(protobuf, [record(2, "t"), vec![0x18, 0]].concat());
    assert!(call(v1(GetTask), &protobuf).unwrap().limits_history);
    assert!(!call(v03(GetTask), &[record(1, "tasks/t"), vec![0x10, 0]].concat()).unwrap().limits_history);
}

#[test]
fn a_0_3_send_waits_as_it_would_have() {
    let message = record(1, record(1, "m"));
    let returns = |protobuf: &[u8]| {
        translate::read_request(&call(v03(Send), protobuf).unwrap()).unwrap()["configuration"]["returnImmediately"]
            == true
    };
    let with_empty_configuration = [message.clone(), record(2, "")].concat();
    assert!(!returns(&message));
    assert!(returns(&with_empty_configuration));
    let written =
        agent::write_request(v03(Send), "/v1/message:send", br#"{"message":{"messageId":"m"}}"#).unwrap();
    assert_eq!(written[5..], with_empty_configuration);
}

#[test]
fn a_0_3_name_means_one_task_and_one_method() {
    assert_eq!(call(v03(Cancel), &record(1, "tasks/urn:t 1")).unwrap().task.as_deref(), Some("urn:t 1"));
    for name in
        ["t", "tasks/", "tasks/t:subscribe", "tasks/t/pushNotificationConfigs", "tasks/..", "tasks/t?x"]
    {
        assert!(call(v03(GetTask), &record(1, name)).is_err(), "{name}");
    }
    assert!(agent::write_request(v03(GetTask), "/v1/tasks/theirs%2Fmine", b"").is_err());
}

#[test]
fn a_bare_0_3_push_configuration_is_wrapped() {
    let body = json!({"pushNotificationConfig": {"url": "u"}}).to_string();
    let target = "/v1/tasks/t/pushNotificationConfigs?configId=c";
    let written = agent::write_request(v03(CreatePush), target, body.as_bytes()).unwrap();
    assert_eq!(
        written[5..],
        [record(1, "tasks/t"), record(2, "c"), record(3, record(2, record(2, "u")))].concat()
    );
}
