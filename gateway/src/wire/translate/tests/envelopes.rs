use super::*;
use crate::wire::call::MessageId;

fn answer(outcome: Outcome) -> (u16, Value) {
    let call = Call {
        message_id: Some(MessageId("m".into())),
        sender: Some("shopper".into()),
        receiver: Some("shop".into()),
        verb: Some("order".into()),
        ..call(Envelope, Send)
    };
    let (status, body) = write_answer(&call, outcome, &postmark()).unwrap();
    (status, json_of(&body))
}

#[test]
fn a_data_part_becomes_an_envelope_signed_over_its_canonical_text() {
    let echo = |text: &[u8]| String::from_utf8(text.to_vec()).unwrap();
    let postmark = Postmark { key: Some(("k1", &echo)), ..postmark() };
    let canonical = concat!(
        r#"{"correlation_id":null,"key_id":"k1","message_id":"m","payload":{"to":"H\u00e0"},"#,
        r#""receiver":"merchant","sender":"gateway","timestamp":"2026-01-15T04:00:00Z","verb":"quote"}"#
    );
    let mut expected = json_of(canonical.as_bytes());
    expected["signature"] = json!(canonical);
    for data in
        [json!({"skill_id": "quote", "parameters": {"to": "Hà"}}), json!({"skill_id": "quote", "to": "Hà"})]
    {
        let request = write_request(Send, send(json!({"data": data})), Envelope, b"", &postmark).unwrap();
        assert_eq!(json_of(&request.body), json!({"envelope": expected}));
    }
}

#[test]
fn what_an_envelope_cannot_hold_is_refused() {
    let unsupported = Reason::UnsupportedOperation;
    assert_refused(write(Envelope, Send, send(json!({"text": "hi"}))), unsupported, "message.parts");
    assert_refused(write(Envelope, Send, json!({"message": {"taskId": "t"}})), unsupported, "message.taskId");
    assert_refused(write(Envelope, GetTask, json!({"id": "t"})), unsupported, "GetTask");
}

#[test]
fn a_payload_cannot_name_another_skill_than_the_verb() {
    let envelope = json!({"message_id": "m", "verb": "quote", "payload": {"skill_id": "order"}});
    assert_refused(
        read_params(Envelope, Send, json!({"envelope": envelope})),
        Reason::ConflictingNames,
        "verb",
    );
}

#[test]
fn an_envelope_agents_answer_is_a_message_or_an_error() {
    let message =
        json!({"message": {"messageId": "r", "role": "ROLE_AGENT", "parts": [{"data": {"total": 5}}]}});
    let body = br#"{"message_id": "r", "payload": {"total": 5}}"#;
    assert_eq!(read_answer(Stream, Envelope, 200, body).unwrap(), Outcome::Result(message));
    let error = json!({"error": {"reason": "out_of_stock", "message": "none left"}});
    let outcome = read_answer(Send, Envelope, 422, json!({"payload": error}).to_string().as_bytes()).unwrap();
    assert!(matches!(outcome, Outcome::Error(Fault { code: -32602, .. })));
    assert_eq!(answer(outcome), (400, error));
}

#[test]
fn a_task_answers_an_envelope_with_its_data_or_its_state() {
    let task = |status| {
        let artifacts = json!([{"parts": [{"data": {"total": 5}}]}]);
        Outcome::Result(json!({"task": {"id": "t", "status": status, "artifacts": artifacts}}))
    };
    let expected = json!({
        "message_id": "re-m", "correlation_id": "m", "sender": "shop", "receiver": "shopper", "verb": "order",
        "payload": {"total": 5}, "timestamp": "2026-01-15T04:00:00Z", "key_id": null, "signature": null,
    });
    assert_eq!(answer(task(json!({"state": "TASK_STATE_COMPLETED"}))), (200, expected));
    let asking = json!({"state": "TASK_STATE_INPUT_REQUIRED", "message": {"parts": [{"text": "size?"}]}});
    let parts = json!([{"data": {"total": 5}}, {"text": "size?"}]);
    let expected = json!({"state": "input-required", "task_id": "t", "text": "size?", "parts": parts});
    assert_eq!(answer(task(asking)).1["payload"], expected);
}
