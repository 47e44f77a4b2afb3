use super::*;

fn task(state: &str) -> Value {
    json!({"task": {"id": "t", "contextId": "c", "status": {"state": state}}})
}

fn events(call: &Call, event: Value) -> Vec<Value> {
    let events = write_events(call, Default::default(), Outcome::Result(event)).unwrap();
    events.iter().map(|data| content(call.dialect, "result", data)).collect()
}

#[test]
fn only_old_rest_does_not_block_by_default() {
    for dialect in A2A {
        let params = read_params(dialect, Send, json!({"message": {}})).unwrap();
        assert_eq!(params["configuration"]["returnImmediately"] == true, dialect == Rest03);
    }
    assert_eq!(
        write_params(Rest03, Send, json!({"message": {}}))["configuration"],
        json!({"blocking": true})
    );
    let params = json!({"message": {}, "configuration": {"return_immediately": true}});
    assert_eq!(write_params(Rpc03, Send, params)["configuration"]["blocking"], false);
}

#[test]
fn snake_case_and_enum_numbers_are_read_but_metadata_is_left_alone() {
    let message =
        json!({"message_id": "m", "task_id": "t", "taskId": null, "role": 1, "metadata": {"task_id": null}});
    let expected =
        json!({"messageId": "m", "taskId": "t", "role": "ROLE_USER", "metadata": {"task_id": null}});
    assert_eq!(read_params(Rpc1, Send, json!({"message": message})).unwrap()["message"], expected);
}

#[test]
fn files_take_each_dialects_form() {
    let params = send(json!({"raw": "_-8", "mediaType": "image/png", "filename": "a"}));
    let file = json!({"bytes": "/+8=", "mimeType": "image/png", "name": "a"});
    assert_eq!(
        write_params(Rpc03, Send, params.clone())["message"]["parts"],
        json!([{"kind": "file", "file": file}])
    );
    assert_eq!(
        write_params(Rest03, Send, params)["message"]["content"][0]["file"]["fileWithBytes"],
        "Lys4PQ=="
    );
    let encoded_once = json!({"message": {"content": [{"file": {"fileWithBytes": "/+8="}}]}});
    assert_eq!(
        read_params(Rest03, Send, encoded_once).unwrap()["message"]["parts"],
        json!([{"raw": "/+8="}])
    );
}

#[test]
fn data_that_is_no_object_is_wrapped_in_an_answer() {
    let message = &events(&call(Rpc03, Stream), send(json!({"data": [1]})))[0];
    let part = json!({"kind": "data", "data": {"value": [1]}, "metadata": {"data_part_compat": true}});
    assert_eq!(message["parts"][0], part);
}

#[test]
fn what_a_request_cannot_express_is_named() {
    let two_schemes = json!({"taskId": "t", "authentication": {"scheme": "a", "schemes": ["a", "b"]}});
    for (to, operation, params, named) in [
        (Rpc03, Send, send(json!({"data": 1})), "not an object"),
        (Rest03, Send, json!({"message": {"referenceTaskIds": ["t"]}}), "referenceTaskIds"),
        (Rpc01, Send, json!({"message": {"referenceTaskIds": ["t"]}}), "referenceTaskIds"),
        (Rpc03, ListTasks, json!({}), "ListTasks"),
        (Rest03, ListTasks, json!({}), "ListTasks"),
        (Rpc03, GetTask, json!({"id": "t", "tenant": "acme"}), "tenant"),
        (Rpc1, CreatePush, two_schemes, "schemes"),
        (Rest1, GetTask, json!({"id": "a/b"}), "id=a/b"),
        (Rest1, GetTask, json!({"id": ".."}), "id=.."),
        (Rest1, GetTask, json!({"id": "t:subscribe"}), "id=t:subscribe"),
    ] {
        assert_refused(write(to, operation, params), Reason::UnsupportedOperation, named);
    }
}

#[test]
fn a_field_of_another_dialect_does_not_come_alive() {
    let hook = |key: &str| json!({"message": {}, "configuration": {key: {"url": "u"}}});
    let invalid = Reason::InvalidParams;
    assert_refused(read_params(Rpc03, Send, hook("task_push_notification_config")), invalid, "taskPush");
    assert_refused(write(Rpc03, Send, hook("pushNotificationConfig")), invalid, "pushNotificationConfig");
    assert_refused(read_params(Rpc03, GetPush, json!({"id": "mine", "taskId": "yours"})), invalid, "taskId");
    assert_refused(read_params(Rpc03, CreatePush, json!({"taskId": "t", "url": "u"})), invalid, "url");
    assert_refused(read_params(Rpc03, Send, send(json!({"text": "", "data": {}}))), invalid, "more than one");
    let unwrapped = json!({"message": {"content": [{"data": {"sku": 1}}]}});
    assert_refused(read_params(Rest03, Send, unwrapped), invalid, "data.data");
    let part = json!({"text": "", "metadata": {"a2a-gateway/fields": {"data": {}}}});
    assert_eq!(read_params(Rpc03, Send, send(part.clone())).unwrap(), send(part));
}

#[test]
fn rest_urls_hold_the_tenant_the_ids_and_the_query() {
    let params = json!({"tenant": "a b", "contextId": "c&d", "pageSize": 5, "includeArtifacts": true});
    let request = write(Rest1, ListTasks, params.clone()).unwrap();
    assert_eq!(request.path, "/a%20b/tasks?contextId=c%26d&pageSize=5&includeArtifacts=true");
    assert_eq!(read_request(&arrive(Rest1, ListTasks, request)).unwrap(), params);
    let nameless = write(Rest1, GetPush, json!({"taskId": "t?"})).unwrap();
    assert_eq!(nameless.path, "/tasks/t%3F/pushNotificationConfigs/t%3F");
}

#[test]
fn numbers_are_kept_or_refused() {
    let read = |number: &str| {
        let body = format!(r#"{{"id":1e999,"params":{{"metadata":{{"n":{number}}}}}}}"#);
        read_request(&Call::new(Rpc1, Cancel, body.into())).map(|params| params["metadata"]["n"].to_string())
    };
    for kept in ["18446744073709551615", "-9223372036854775808", "0.1", "5e-324", "1.0"] {
        assert_eq!(read(kept).unwrap(), kept);
    }
    for refused in ["18446744073709551616", "1e400", "1e-400", "0.123456789012345678901", "NaN"] {
        assert_refused(read(refused), Reason::UnsupportedOperation, refused);
    }
}

#[test]
fn an_old_client_gets_a_final_update_after_a_task_that_ends_the_turn() {
    let old = call(Rpc03, Stream);
    let ending = events(&old, task("TASK_STATE_COMPLETED"));
    let status = json!({"state": "completed"});
    assert_eq!(ending[0]["kind"], "task");
    assert_eq!(
        ending[1],
        json!({"kind": "status-update", "taskId": "t", "contextId": "c", "status": status, "final": true})
    );
    assert_eq!(events(&old, task("TASK_STATE_INPUT_REQUIRED")).len(), 2);
    assert_eq!(events(&old, task("TASK_STATE_WORKING")).len(), 1);
    assert_eq!(events(&call(Rpc1, Stream), task("TASK_STATE_COMPLETED")).len(), 1);
    let second_turn = Call { task: Some(TaskId("t".into())), ..old };
    assert_eq!(events(&second_turn, task("TASK_STATE_INPUT_REQUIRED")).len(), 1);
    let oldest = events(&call(Rpc01, Stream), task("TASK_STATE_COMPLETED"));
    assert_eq!(oldest, [json!({"id": "t", "status": status, "final": true})]);
}

#[test]
fn old_webhooks_get_a_bare_task() {
    let status = json!({"state": "TASK_STATE_CANCELED"});
    let update = json!({"statusUpdate": {"taskId": "t", "contextId": "c", "status": status}});
    assert_eq!(json_of(&write_notification(update.clone(), Rest1, None).unwrap()), update);
    for dialect in [Rpc03, Rest03] {
        let body = write_notification(update.clone(), dialect, None).unwrap();
        let expected = json!({"kind": "task", "id": "t", "contextId": "c", "status": {"state": "canceled"}});
        assert_eq!(json_of(&body), expected);
        assert_eq!(read_notification(dialect, &body).unwrap(), task("TASK_STATE_CANCELED"));
    }
}

#[test]
fn a_time_with_no_zone_is_taken_for_utc() {
    let body = br#"{"id": "t", "status": {"state": "working", "timestamp": "2026-01-15T04:00:00.5"}}"#;
    assert_eq!(
        read_notification(Rpc03, body).unwrap()["task"]["status"]["timestamp"],
        "2026-01-15T04:00:00.5Z"
    );
}

#[test]
fn the_oldest_dialect_has_its_own_places_for_ids_settings_and_chunks() {
    let hook = json!({"url": "u", "token": "k", "authentication": {"schemes": ["a", "b"]}});
    let message =
        json!({"role": "user", "parts": [{"type": "file", "file": {"uri": "f", "mimeType": "a/b"}}]});
    let sent = json!({"id": "t", "sessionId": "s", "message": message, "pushNotification": hook, "historyLength": 2});
    for (operation, params, places) in [
        (Send, sent, ["/configuration/taskPushNotificationConfig/url", "/message/taskId"]),
        (CreatePush, json!({"id": "t", "pushNotificationConfig": hook}), ["/url", "/taskId"]),
    ] {
        let body = json!({"jsonrpc": "2.0", "id": 1, "method": operation.method(Rpc01), "params": params});
        let neutral =
            read_request(&crate::wire::decode::tests::request("POST", "/", &body.to_string()).unwrap())
                .unwrap();
        assert_eq!(places.map(|place| neutral.pointer(place).unwrap()), ["u", "t"]);
        assert_eq!(write_params(Rpc01, operation, neutral), params);
    }
    let chunk = json!({"id": "t", "artifact": {"index": 2, "lastChunk": true, "parts": message["parts"]}});
    let outcome = read_answer(Stream, Rpc01, 200, chunk.to_string().as_bytes()).unwrap();
    let parts = json!([{"url": "f", "mediaType": "a/b"}]);
    let update = json!({"taskId": "t", "lastChunk": true, "artifact": {"artifactId": "2", "parts": parts}});
    assert_eq!(outcome, Outcome::Result(json!({"artifactUpdate": update})));
    let (_, body) = write_answer(&call(Rpc01, Stream), outcome, &postmark()).unwrap();
    assert_eq!(json_of(&body)["result"]["artifact"]["lastChunk"], true);
}
