//! A large body is translated in pieces, to the same result as a small one.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::{
    properties::{event, send_params, structure},
    *,
};
use crate::wire::json::{LARGE, scan};

/// The same JSON, made large by white space in one object and so in all that hold it.
fn inflate(body: &[u8], place: Index) -> Bytes {
    let mut tokens: Vec<_> = scan::tokens(str::from_utf8(body).unwrap()).collect();
    let openers: Vec<_> = (0..tokens.len()).filter(|&at| tokens[at] == "{").collect();
    let space = "\n".repeat(LARGE);
    tokens.insert(place.get(&openers) + 1, &space);
    tokens.concat().into()
}

fn request(from: Dialect, to: Dialect, body: Bytes) -> Result<Value, Reason> {
    let written = read_request(&Call::new(from, Send, body)).and_then(|params| write(to, Send, params));
    written.map(|request| json_of(&request.body)).map_err(|refusal| refusal.reason)
}

fn answer(from: Dialect, to: Dialect, body: &[u8]) -> Result<Value, Reason> {
    let written =
        read_answer(Send, from, 200, body).and_then(|it| write_answer(&call(to, Send), it, &postmark()));
    written.map(|(_, body)| json_of(&body)).map_err(|refusal| refusal.reason)
}

fn dialect() -> impl Strategy<Value = Dialect> {
    select(&[Rpc1, Rest1, Rpc03, Rest03, Envelope])
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 128,
        rng_seed: RngSeed::Fixed(2026),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn requests_are_the_same(params in send_params(), from in select(&A2A), to in dialect(), place: Index) {
        let body = write(from, Send, params).unwrap().body;
        prop_assert_eq!(request(from, to, inflate(&body, place)), request(from, to, body));
    }

    #[test]
    fn envelopes_are_the_same(
        data in structure(), metadata in structure(), from in dialect(), to in dialect(), place: Index,
    ) {
        let data = json!({"skill_id": "quote", "parameters": data});
        let body = write(from, Send, send(json!({"data": data, "metadata": metadata}))).unwrap().body;
        prop_assert_eq!(request(from, to, inflate(&body, place)), request(from, to, body));
    }

    #[test]
    fn answers_and_notifications_are_the_same(event in event(), from in select(&A2A), place: Index) {
        let (_, body) = write_answer(&call(from, Send), Outcome::Result(event.clone()), &postmark()).unwrap();
        let large = inflate(&body, place);
        for to in [Rpc1, Rpc03, Rest03, Envelope] {
            prop_assert_eq!(answer(from, to, &large), answer(from, to, &body));
        }
        let posted = event.to_string().into_bytes();
        let notify = |body: &[u8]| write_notification(read_notification(Rpc1, body).unwrap(), from, None).map(|it| json_of(&it));
        prop_assert_eq!(notify(&inflate(&posted, place)).ok(), notify(&posted).ok());
    }
}

#[test]
fn whatever_is_large_takes_little_more_than_its_text() {
    let many = |item: Value| Value::from(vec![item; 10_000]);
    let wide = Value::from_iter((0..20_000).map(|number| (number.to_string(), json!([]))));
    let message = json!({"messageId": "m", "role": "ROLE_USER", "parts": [{"text": "hi"}]});
    for (key, large) in [
        ("history", many(message)),
        ("artifacts", json!([{"artifactId": "a", "parts": many(json!({"text": "hi"}))}])),
        ("artifacts", json!([{"artifactId": "a", "parts": [{"data": wide}]}])),
        ("artifacts", json!([{"artifactId": "a", "parts": [{"data": many(json!([1, 2, 3]))}]}])),
        ("metadata", json!({"inner": wide})),
        ("future", many(json!({"a": true}))),
    ] {
        let task =
            json!({"id": "t", "contextId": "c", "status": {"state": "TASK_STATE_WORKING"}, key: large});
        let body = task.to_string();
        let Outcome::Result(read) = read_answer(GetTask, Rest1, 200, body.as_bytes()).unwrap() else {
            panic!("{key}")
        };
        assert!(weight(&read) < body.len() * 11 / 10, "{key}: {} for {}", weight(&read), body.len());
        let back = answer_through(Rest03, GetTask, Outcome::Result(read));
        assert!(json_of(&write_answer(&call(Rest1, GetTask), back, &postmark()).unwrap().1) == task, "{key}");
    }
}

#[test]
fn what_a_small_request_may_not_hold_a_large_one_may_not_either() {
    for padding in [String::new(), "x".repeat(LARGE)] {
        let read =
            |from, body: &str| read_request(&Call::new(from, Send, body.replace("PAD", &padding).into()));
        let with_data =
            |data| read(Rest1, &format!(r#"{{"message":{{"parts":[{{"data":{{"a":"PAD",{data}}}}}]}}}}"#));
        assert_refused(with_data(r#""n":[1e400]"#), Reason::UnsupportedOperation, "1e400");
        assert_refused(with_data(r#""s":["\ud800"]"#), Reason::InvalidParams, "surrogate");
        assert_refused(with_data(r#""\u0000packed members":"1""#), Reason::InvalidParams, "reserved");
        let forged = r#"{"a":"PAD","message":{"parts":[{"\u0000packed items":"{}"}]}}"#;
        assert_refused(read(Rest1, forged), Reason::InvalidParams, "reserved");
        let envelope = r#"{"envelope":{"verb":"quote","payload":{"a":"PAD","SKILL_\u0049D":"refund"}}}"#;
        assert_refused(read(Envelope, envelope), Reason::ConflictingNames, "skill_id");
    }
}

#[test]
fn a_tree_that_cannot_be_packed_is_bounded() {
    let message = Value::from_iter((0..60_000).map(|number| (number.to_string(), 0)));
    assert_refused(read_params(Rpc1, Send, json!({"message": message})), Reason::TooManyValues, "translate");
}

#[test]
fn a_listing_keeps_the_latest_messages_and_no_artifacts_unless_asked() {
    let task = json!({"id": "t", "history": [1, 2, 3], "artifacts": [4]});
    for (artifacts, history, expected) in [
        (true, None, task.clone()),
        (false, Some(3), json!({"id": "t", "history": [1, 2, 3]})),
        (false, Some(2), json!({"id": "t", "history": [2, 3]})),
        (true, Some(0), json!({"id": "t", "artifacts": [4]})),
    ] {
        for (from, body) in [(Rest1, task.clone()), (Rpc03, json!({"result": task}))] {
            let abridged = Shown { artifacts, history }.abridge(from, format!("{body:#}").into());
            assert_eq!(content(from, "result", &abridged), expected);
        }
    }
}
