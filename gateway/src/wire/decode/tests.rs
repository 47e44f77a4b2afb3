use http::Method;
use serde_json::{Value, json};

use super::*;
use crate::wire::path::{self, Endpoint};

pub fn request(method: &str, target: &str, body: &str) -> Result<Call, Refusal> {
    let (path, query) = target.split_once('?').map_or((target, None), |(path, query)| (path, Some(query)));
    let (_, endpoint) = path::parse(&Method::from_bytes(method.as_bytes()).unwrap(), path, query)?;
    let mut reply = ReplyTo { dialect: endpoint.dialect(), id: None };
    let Endpoint::Call(binding) = endpoint else { panic!("{target} is no call") };
    decode_one(&binding, as_utf8(body.to_owned().into())?, &Limits::default(), &mut reply)
}

fn rpc(method: &str, params: Value) -> Result<Call, Refusal> {
    request("POST", "/", &json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).to_string())
}

fn send(message: Value) -> Result<Call, Refusal> {
    rpc("SendMessage", json!({"message": message}))
}

#[test]
fn a_fingerprint_ignores_key_order_white_space_and_the_rpc_id() {
    let first = send(json!({"messageId": "m", "parts": [{"text": "é"}]})).unwrap();
    let retry = r#"{"params": {"message": {"parts": [{"text": "\u00e9"}], "messageId": "m"}},
        "method": "SendStreamingMessage", "id": "other", "jsonrpc": "2.0"}"#;
    assert_eq!(request("POST", "/", retry).unwrap().fingerprint, first.fingerprint);
    assert_ne!(
        send(json!({"messageId": "m", "parts": [{"text": "e"}]})).unwrap().fingerprint,
        first.fingerprint
    );
}

#[test]
fn a_fingerprint_is_the_same_in_every_dialect() {
    let rest = |path, message| request("POST", path, &json!({"message": message}).to_string());
    let first = send(json!({"messageId": "m", "role": "ROLE_USER", "contextId": "c", "parts": [
        {"text": "é", "mediaType": "text/plain"},
        {"data": {"count": 40.0, "price": 1.5}},
        {"raw": "-_8", "mediaType": "image/png", "filename": "a.png"},
        {"url": "https://example.com/a"},
    ], "metadata": {"a": 1}}));
    let rpc03 = json!({"kind": "message", "message_id": "m", "role": "user", "context_id": "c", "taskId": null,
        "extensions": [], "parts": [
        {"kind": "text", "text": "é", "metadata": {}},
        {"kind": "data", "data": {"skill_id": "s", "parameters": {"price": 1.5, "count": 40}}},
        {"kind": "file", "file": {"bytes": "+/8=", "mimeType": "image/png", "name": "a.png"}},
        {"kind": "file", "file": {"uri": "https://example.com/a"}},
    ], "metadata": {"a": 1, "skillId": "s"}});
    let rest03 = json!({"messageId": "m", "role": "ROLE_USER", "contextId": "c", "content": [
        {"text": "é"},
        {"data": {"data": {"count": 40, "price": 1.5}}},
        {"file": {"fileWithBytes": "Ky84PQ==", "mimeType": "image/png", "name": "a.png"}},
        {"file": {"fileWithUri": "https://example.com/a"}},
    ], "metadata": {"a": 1}});
    for retry in [rpc("message/send", json!({"message": rpc03})), rest("/v1/message:send", rest03)] {
        assert_eq!(retry.unwrap().fingerprint, first.as_ref().unwrap().fingerprint);
    }

    let envelope = json!({"envelope": {"message_id": "m", "timestamp": "2026-01-15T04:00:00Z", "sender": "a",
        "receiver": "b", "verb": "s", "payload": {"n": 1}, "correlation_id": null}});
    assert_eq!(
        request("POST", "/a2a/messages", &envelope.to_string()).unwrap().fingerprint,
        send(json!({"messageId": "m", "parts": [{"data": {"n": 1}}], "metadata": {"skillId": "s"}}))
            .unwrap()
            .fingerprint
    );
}

#[test]
fn a_fingerprint_tells_any_other_content_apart() {
    let parts = [
        json!([]),
        json!([{"text": "1"}]),
        json!([{"text": "1.0"}]),
        json!([{"text": "1"}, {"text": "1"}]),
        json!([{"text": "11"}]),
        json!([{"text": "1", "metadata": {"a": 1}}]),
        json!([{"text": "1", "unknown": 1}]),
        json!([{"url": "1"}]),
        json!([{"raw": "1"}]),
        json!([{"raw": "1", "filename": "a"}]),
        json!([{"data": {"a": 1}}]),
        json!([{"data": {"a": 10}}]),
        json!([{"data": {"a": 1.01}}]),
        json!([{"data": {"a": "1"}}]),
        json!([{"data": {"A": 1}}]),
        json!([{"data": {"a": 1, "b": null}}]),
        json!([{"data": {"a": [1, 1]}}]),
        json!([{"data": {"a": [11]}}]),
    ];
    let others = [
        json!({"role": "ROLE_AGENT"}),
        json!({"taskId": "1"}),
        json!({"contextId": "1"}),
        json!({"metadata": {"a": 1}}),
        json!({"referenceTaskIds": ["1"]}),
    ];
    let messages: Vec<_> = parts.into_iter().map(|parts| json!({"parts": parts})).chain(others).collect();
    let prints: std::collections::HashSet<_> =
        messages.iter().map(|message| send(message.clone()).unwrap().fingerprint).collect();
    assert_eq!(prints.len(), messages.len());
}

#[test]
fn a_skill_is_found_wherever_it_is_named_and_must_be_one() {
    for message in [
        json!({"metadata": {"skillId": "a"}}),
        json!({"metadata": {"skill_id": "a", "skill": "a"}}),
        json!({"parts": [{"data": {"skill_id": "a"}}]}),
    ] {
        assert_eq!(send(message).unwrap().skill.as_deref(), Some("a"));
    }
    let same_hash_as_skill_id = json!({"metadata": {"k0075611!&^;y>ce": "a"}});
    assert_eq!(send(same_hash_as_skill_id).unwrap().skill, None);
    let both = send(json!({"metadata": {"skill": "a"}, "parts": [{"data": {"skill_id": "b"}}]}));
    assert_eq!(both.unwrap_err().reason, Reason::ConflictingNames);
}

#[test]
fn webhooks_are_found_under_every_versions_name() {
    for name in ["taskPushNotificationConfig", "push_notification_config", "pushNotification"] {
        let call =
            rpc("message/send", json!({"message": {}, "configuration": {name: {"url": "u"}}})).unwrap();
        assert_eq!(call.push_urls, ["u"], "{name}");
    }
    let body = json!({"config": {"pushNotificationConfig": {"url": "u"}}}).to_string();
    assert_eq!(request("POST", "/v1/tasks/t/pushNotificationConfigs", &body).unwrap().push_urls, ["u"]);
}

#[test]
fn a_request_cannot_name_two_tasks() {
    let hook = json!({"taskPushNotificationConfig": {"taskId": "theirs", "url": "u"}});
    for call in [
        request("POST", "/tasks/mine:cancel", r#"{"id": "theirs"}"#),
        request("POST", "/v1/tasks/mine:cancel", r#"{"name": "tasks/theirs"}"#),
        request(
            "POST",
            "/v1/tasks/mine/pushNotificationConfigs",
            r#"{"config": {"name": "tasks/theirs/x"}}"#,
        ),
        request("GET", "/tasks/mine?id=theirs", ""),
        request("POST", "/message:send?message.taskId=theirs", r#"{"message": {}}"#),
        rpc("tasks/pushNotificationConfig/set", json!({"id": "mine", "taskId": "theirs"})),
        rpc("SendMessage", json!({"message": {"taskId": "mine"}, "configuration": hook})),
        send(json!({"taskId": "mine", "task_id": "theirs"})),
        send(json!({"taskId": ["theirs"]})),
    ] {
        assert!(matches!(call.unwrap_err().reason, Reason::ConflictingNames | Reason::AmbiguousRequest));
    }
}

#[test]
fn a_respelled_method_is_not_taken_for_a_custom_one() {
    for method in ["gettask", "Tasks/Get", "tasks/get ", "tasks/list", "Tools/Call"] {
        assert_eq!(rpc(method, json!({})).unwrap_err().reason, Reason::MethodNotFound, "{method}");
    }
}

#[test]
fn only_utf8_json_is_read() {
    for good in ["application/json", "Application/JSON; charset=\"UTF-8\"", "application/a2a+json"] {
        check_media_type(Some(good), None).unwrap();
    }
    for bad in ["text/plain", "application/json; charset=utf-16", "application/jsonx", ""] {
        assert_eq!(
            check_media_type(Some(bad), None).unwrap_err().reason,
            Reason::UnsupportedMediaType,
            "{bad}"
        );
    }
    check_media_type(None, Some("gzip")).unwrap_err();
    assert_eq!(as_utf8(Bytes::from_static(b"{\0}\0")).unwrap_err().reason, Reason::UnsupportedMediaType);
}

#[test]
fn a_number_is_the_same_in_every_spelling() {
    let print = |number: &str| {
        let body = format!(r#"{{"message":{{"messageId":"m","parts":[{{"data":{{"n":{number}}}}}]}}}}"#);
        request("POST", "/message:send", &body).unwrap().fingerprint
    };
    for (one, other) in
        [("1e-05", "0.00001"), ("1e-07", "0.0000001"), ("1e+16", "10000000000000000"), ("4.20e1", "42")]
    {
        assert_eq!(print(one), print(other), "{one}");
    }
    assert_ne!(print("9007199254740993"), print("9007199254740992"));
}
