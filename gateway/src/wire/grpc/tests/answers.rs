use serde_json::json;

use super::*;
use crate::{base::refusal::Reason, wire::Operation::*};

/// What a client reads in the protobuf that is written for this result.
fn through(method: &Method, json: &str) -> Value {
    let answer = if method.version == Version::V1 { format!(r#"{{"result":{json}}}"#) } else { json.into() };
    result(method, &client::write_answer(method, 200, answer.as_bytes()).unwrap().unwrap()[5..])
}

#[test]
fn an_agents_fields_merge_as_in_protobuf() {
    let message = |id, part| record(2, [record(1, id), record(5, part)].concat());
    let protobuf = [
        message("dropped", record(1, "dropped")),
        record(1, record(1, "a task, which the next member replaces")),
        message("first", record(1, [b'a', 0xFF])),
        message("second", [record(1, "text"), record(3, "url")].concat()),
        vec![0x10, 1],
    ];
    let expected =
        json!({"message": {"messageId": "second", "parts": [{"text": "a\u{FFFD}"}, {"url": "url"}]}});
    assert_eq!(result(v1(Send), &protobuf.concat()), expected);
}

#[test]
fn an_agents_odd_values_do_not_lose_its_answer() {
    let entry = |value: f64| {
        record(1, [record(1, "k"), record(2, [&[0x11][..], &value.to_le_bytes()].concat())].concat())
    };
    let status = [vec![0x08, 77], record(3, [0x10, 0xFF, 0xFF, 0xFF, 0xFF, 0x07])].concat();
    let task = [record(3, status), record(6, [entry(1.0), entry(f64::NAN)].concat())].concat();
    assert_eq!(result(v1(GetTask), &task), json!({"status": {"state": 77}, "metadata": {"k": "NaN"}}));
}

#[test]
fn an_empty_page_keeps_its_members() {
    assert_eq!(
        result(v1(ListTasks), b""),
        json!({"tasks": [], "nextPageToken": "", "pageSize": 0, "totalSize": 0})
    );
}

#[test]
fn an_answers_json_is_bounded() {
    let refusal = agent::read_answer(v1(GetTask), None, &record(1, [1; 200]), 1000).unwrap_err();
    assert_eq!(refusal.reason, Reason::AnswerTooLarge);
}

#[test]
fn empty_parts_keep_their_kind() {
    let message = json!({"message": {"parts": [{"text": ""}, {"data": null}, {"data": {}}, {"raw": ""}]}});
    assert_eq!(through(v1(Send), &message.to_string()), message);
}

#[test]
fn what_protobuf_cannot_hold_still_reaches_a_client() {
    let task = r#"{"id":7,"kind":"task","colour":"red","history":5,"metadata":{"big":9007199254740993,"half":"\ud800"},
        "status":{"state":"input-required","timestamp":"2026-01-02T03:04:05.000006"}}"#;
    let task = through(v1(GetTask), task);
    assert_eq!(task["id"], "7");
    assert_eq!(
        task["status"],
        json!({"state": "TASK_STATE_INPUT_REQUIRED", "timestamp": "2026-01-02T03:04:05.000006Z"})
    );
    assert_eq!(task["metadata"]["big"], "9007199254740993");
    assert!(task["metadata"]["half"].as_str().unwrap().starts_with('\u{FFFD}'));
    assert_eq!(task["metadata"]["a2a-gateway/fields"], json!({"colour": "red", "history": 5}));

    let deep =
        through(v1(GetTask), &format!(r#"{{"metadata":{}1{}}}"#, r#"{"a":"#.repeat(34), "}".repeat(34)));
    assert_eq!(deep["metadata"].pointer(&"/a".repeat(33)).unwrap(), r#"{"a":1}"#);
}

#[test]
fn a_served_cards_requirements_reach_a_0_3_client() {
    let requirements = json!([{"schemes": {"bearer": {}}}]);
    let card = json!({"securityRequirements": requirements, "security": [{"bearer": []}]});
    assert_eq!(through(v03(ExtendedCard), &card.to_string())["security"], requirements);
}

#[test]
fn an_answer_that_says_nothing_is_no_empty_message() {
    for answer in ["<html>", "{}", r#"{"result":{"id":"t"}}"#, r#"{"result":7}"#] {
        let refusal = client::write_answer(v1(Send), 200, answer.as_bytes()).unwrap_err();
        assert_eq!(refusal.reason, Reason::InvalidAgentResponse, "{answer}");
    }
}

#[test]
fn endless_nesting_is_refused_before_the_stack_ends() {
    let value = (0..1000).fold(Vec::new(), |inner, _| record(5, record(1, record(2, inner))));
    let refusal = agent::read_answer(v1(GetTask), None, &record(6, record(1, record(2, value))), 1 << 20);
    assert!(refusal.unwrap_err().cause.contains("nested deeper than 100"));
}
