//! In each dialect, no spelling of a request means one thing to the gateway and another to an agent.

use e2e::Version::V1;
use e2e::{Answer, Client, HmacKey, json};
use reqwest::Method;

use crate::{allowing_push, shop, shop_with};

/// A path, and a send with `@` in place of its message's members and `#` in place of further parameters.
const SENDS: [(&str, &str); 7] = [
    ("/", r#"{"jsonrpc":"2.0","id":1,"method":"SendMessage","params":{#"message":{@}}}"#),
    ("/", r#"{"jsonrpc":"2.0","id":1,"method":"message/send","params":{#"message":{@}}}"#),
    ("/", r#"{"jsonrpc":"2.0","method":"SendMessage","params":{#"message":{@}}}"#),
    ("/message:send", r#"{#"message":{@}}"#),
    ("/v1/message:send", r#"{#"message":{@}}"#),
    ("/", r#"{"jsonrpc":"2.0","id":1,"method":"tasks/send","params":{#"id":"THEIRS","message":{@}}}"#),
    ("/tasks/send", r#"{#"id":"THEIRS","message":{@}}"#),
];

fn reason(answer: &Answer) -> Option<&str> {
    answer.header("x-a2a-reason")
}

async fn post(client: &Client, (path, template): (&str, &str), params: &str, members: &str) -> Answer {
    client.request(Method::POST, path, template.replace('#', params).replace('@', members)).await
}

#[tokio::test]
async fn no_spelling_of_a_message_reaches_another_callers_task_or_a_forbidden_webhook() {
    let (agent, gateway, alice) = shop_with(allowing_push).await;
    let theirs = gateway.caller("bob").call("/", &V1.send("m")).await.task_id();
    let hook = |name| format!(r#""configuration":{{"{name}":{{"url":"https://other.example/"}}}},"#);
    let hooks = ["taskPushNotificationConfig", "push_notification_config", "pushNotification"].map(hook);
    let mut rows = vec![
        ("", r#""task_id":"THEIRS""#, "task_not_found"),
        ("", r#""task\u0049d":"THEIRS""#, "task_not_found"),
        ("", r#""reference_task_ids":["THEIRS"]"#, "task_not_found"),
        (r#""task_id":"THEIRS","#, r#""role":"user""#, "task_not_found"),
        ("", r#""taskId":"","task_id":"THEIRS""#, "ambiguous_request"),
        ("", r#""taskId":null,"task_id":"THEIRS""#, "ambiguous_request"),
        ("", r#""taskId":"THEIRS","taskId":"""#, "ambiguous_request"),
        ("", r#""TASKID":"THEIRS""#, "ambiguous_request"),
        ("", r#""taskId":["THEIRS"]"#, "ambiguous_request"),
        ("", r#""taskId":7"#, "ambiguous_request"),
        (r#""request":{"taskId":"THEIRS"},"#, r#""role":"user""#, "ambiguous_request"),
        ("", r#""metadata":{"n":NaN}"#, "parse_error"),
    ];
    rows.extend(hooks.iter().map(|hook| (hook.as_str(), r#""role":"user""#, "webhook_forbidden")));
    for (path, template) in SENDS {
        for &(params, members, expected) in &rows {
            // This agent cannot take A2A 0.1, so there only what decoding refuses is seen.
            if template.contains("THEIRS") && matches!(expected, "task_not_found" | "webhook_forbidden") {
                continue;
            }
            let body = template.replace('#', params).replace('@', &format!(r#""messageId":"m",{members}"#));
            let answer = alice.request(Method::POST, path, body.replace("THEIRS", &theirs)).await;
            assert_eq!(reason(&answer), Some(expected), "{body}: {answer:?}");
        }
    }
    agent.assert_calls(1);
}

#[tokio::test]
async fn an_a2a_0_1_send_cannot_take_another_callers_task_id() {
    let agent = e2e::MockAgent::named("shop").version(e2e::Version::V0_3).start();
    agent.edit_card("protocolVersion", "0.1.0");
    let (agent, gateway, alice) = crate::stage(agent, allowing_push).await;
    agent.reply_next(e2e::Reply::json(
        &json!({"jsonrpc": "2.0", "id": 1, "result": {"id": "THEIRS", "status": {}}}),
    ));
    post(&gateway.caller("bob"), SENDS[5], "", "").await.result();
    for send in &SENDS[5..] {
        assert_eq!(reason(&post(&alice, *send, "", "").await), Some("task_not_found"));
        let hook = r#""push_notification":{"url":"https://other.example/"},"#;
        post(&gateway.caller("bob"), *send, hook, "").await.refused(403, "webhook_forbidden");
    }
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_message_runs_once_under_any_spelling_of_its_id_and_never_without_one() {
    let (agent, _gateway, alice) = shop().await;
    for (number, send) in SENDS[..5].iter().copied().enumerate() {
        for members in [r#""messageId":"""#, ""] {
            assert_eq!(reason(&post(&alice, send, "", members).await), Some("invalid_params"), "{send:?}");
        }
        let members = format!(r#""message_id":"m{number}","future":1"#);
        let marked = format!("\u{feff}{}", send.1);
        assert_eq!(reason(&post(&alice, (send.0, &marked), "", &members).await), None, "{send:?}");
        assert!(post(&alice, send, "", &members.replace('_', "\\u005f")).await.is_replay(), "{send:?}");
        post(&alice, send, "", &members.replace("_i", "I").replace(":1", ":2"))
            .await
            .refused(422, "message_id_reused");
        agent.assert_calls(number + 1);
    }
}

#[tokio::test]
async fn a_body_that_needs_decoding_is_refused_in_every_dialect() {
    let key = HmacKey::of("alice");
    let (agent, _gateway, alice) = shop_with(|policy| policy.hmac(&key)).await;
    let sends =
        SENDS.map(|(path, template)| (path, template.replace('#', "").replace('@', r#""messageId":"m""#)));
    for (path, body) in sends.into_iter().chain([("/a2a/messages", key.envelope("m", "quote").to_string())]) {
        for header in [
            ("content-encoding", "gzip"),
            ("content-type", "text/plain"),
            ("content-type", "application/json; charset=utf-16"),
        ] {
            alice.headers([header]).post(path, body.clone()).await.refused(415, "unsupported_media_type");
        }
        for (mark, order) in [("\u{feff}", u16::to_le_bytes as fn(u16) -> [u8; 2]), ("", u16::to_be_bytes)] {
            let wide: Vec<_> = format!("{mark}{body}").encode_utf16().flat_map(order).collect();
            alice.post(path, wide).await.refused(415, "unsupported_media_type");
        }
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn an_envelope_has_one_reading() {
    let key = HmacKey::of("shopper");
    let (agent, gateway, _) = shop_with(|policy| policy.hmac(&key)).await;
    let (client, good) = (gateway.client(), || key.envelope("m", "quote"));
    for body in [
        good().to_string().replacen("\"verb\"", r#""verb":"reserve","verb""#, 1),
        good().set("Verb", "reserve").signed(&key).to_string(),
        good().set("messageId", "other").signed(&key).to_string(),
        good().set("message_id", 7).signed(&key).to_string(),
        json!({"envelope": good().0, "verb": "reserve"}).to_string(),
    ] {
        client.post("/a2a/messages", body).await.refused(400, "ambiguous_request");
    }
    for spelling in ["skill_id", "SkillID"] {
        let envelope = good().set(&format!("payload.{spelling}"), "reserve").signed(&key);
        client.deliver(&envelope).await.refused(400, "conflicting_names");
    }
    agent.assert_calls(0);
    client.deliver(&good().set("metadata.SkillID", "reserve").signed(&key)).await.ok();
    assert_eq!(agent.last_call().json()["params"]["message"]["metadata"], json!({"skillId": "quote"}));
}

#[tokio::test]
async fn no_path_query_or_batch_reaches_another_callers_task() {
    let (agent, gateway, alice) = shop().await;
    let theirs = gateway.caller("bob").call("/", &V1.send("m")).await.task_id();
    let mine = alice.call("/", &V1.send("m")).await.task_id();
    for base in ["", "/v1", "/a2a/shop/acme"] {
        for (path, body, expected) in [
            ("/tasks/THEIRS:cancel/", "{}", "task_not_found"),
            ("/tasks/MINE:cancel", r#"{"id":"THEIRS"}"#, "conflicting_names"),
            ("/tasks/MINE:cancel?id=THEIRS", "{}", "ambiguous_request"),
            ("/tasks/MINE/../THEIRS:cancel", "{}", "bad_path"),
            ("/tasks/MINE%2F..%2FTHEIRS:cancel", "{}", "bad_path"),
            ("/tasks/THEIRS%3Acancel", "{}", "method_not_allowed"),
            ("/TASKS/THEIRS:CANCEL", "{}", "not_found"),
            ("/message%3Asend", "{}", "invalid_params"),
        ] {
            let [path, body] =
                [path, body].map(|text| text.replace("THEIRS", &theirs).replace("MINE", &mine));
            let answer = gateway.raw().await.post(&format!("{base}{path}"), &body).await;
            assert!(expected.split(' ').any(|it| Some(it) == reason(&answer)), "{base}{path}: {answer:?}");
        }
    }
    let batch = alice.post("/", format!("[{}]", V1.get(&theirs))).await.json();
    assert_eq!(batch[0]["error"]["code"], crate::TASK_NOT_FOUND);
    agent.assert_calls(2);
}

#[tokio::test]
async fn a_search_for_an_unknown_task_takes_no_reference_to_an_agent_where_it_is_anothers() {
    let [shop, depot] = ["shop", "depot"].map(e2e::MockAgent::start);
    let policy = e2e::Policy::of([&shop, &depot]).add("routes", json!({"to": {"shop": 1, "depot": 0}}));
    let open = json!({"allow_unknown": true});
    let gateway = policy.set("agents.shop.tasks", open.clone()).set("agents.depot.tasks", open).start().await;
    let theirs = gateway.caller("bob").call("/a2a/depot", &V1.send("m")).await.task_id();

    shop.reply_next(e2e::Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "error": {"code": -32001}})));
    let call = V1.send("m").task("old").set("params.message.referenceTaskIds", json!([theirs]));
    gateway.caller("alice").call("/", &call).await.rpc_error(crate::TASK_NOT_FOUND);
    shop.assert_calls(1);
    depot.assert_calls(1);
}
