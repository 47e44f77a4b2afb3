//! Inputs to start from, made of the recordings in `testdata`.

use serde_json::{Value, json};

use crate::wire::{Dialect, Operation};

const HEADS: [&str; 3] = [
    "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 2\r\nA2A-Extensions: urn:a\r\n\r\n{}",
    "HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\nTransfer-Encoding: chunked\r\nX-A2A-Reason: a\r\n\r\n",
    "HTTP/1.0 307 Moved\nLocation: /a\nConnection: close, X-Hop\nX-Hop: 1\nRetry-After:  1 \nProxy-A: b\n\n",
];

/// What the recordings lack: references, webhooks in a send, skills, a batch, and A2A 0.1.
fn rare_calls() -> Vec<String> {
    let hook = json!({"url": "https://h.example/", "taskId": "t"});
    let parts = json!([{"data": {"skill_id": "quote", "parameters": {"qty": 1}}}]);
    let message =
        json!({"messageId": "m", "taskId": "t", "contextId": "c", "referenceTaskIds": ["r"], "parts": parts});
    let call = |method: &str, params| json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
    let send = |name: &str| json!({"message": message, "configuration": {name: hook}, "metadata": {"skillId": "quote"}});
    let calls = [
        call("SendMessage", send("taskPushNotificationConfig")),
        call("message/stream", send("pushNotificationConfig")),
        call(
            "tasks/send",
            json!({"id": "t", "sessionId": "c", "message": message, "pushNotification": hook}),
        ),
        json!([
            call("GetTask", json!({"id": "t", "tenant": "v1"})),
            call("tools/call", json!({"name": "quote"}))
        ]),
    ];
    calls.iter().map(|call| format!("POST /\n{call}")).collect()
}

/// Each input with the name of the property that takes it.
pub fn seeds() -> Vec<(&'static str, Vec<u8>)> {
    let testdata = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../gateway/testdata");
    let read = |path| serde_json::from_slice::<Value>(&std::fs::read(path).unwrap()).unwrap();
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let mut seeds: Vec<_> = rare_calls().into_iter().map(|call| ("calls", call)).collect();

    seeds.extend(HEADS.map(|head| ("heads", head.to_owned())));
    for case in read(testdata.join("envelope-vectors.json"))["cases"].as_array().unwrap() {
        let body = text(&case["body"]);
        let with_metadata = body.replacen("\"verb\"", r#""metadata": {"skill_id": "other"}, "verb""#, 1);
        seeds.extend([("json", body.clone()), ("envelopes", body), ("envelopes", with_metadata)]);
    }
    let mut files: Vec<_> =
        std::fs::read_dir(testdata.join("wire")).unwrap().flatten().map(|it| it.path()).collect();
    files.sort();
    for exchange in files.into_iter().flat_map(|file| read(file)["exchanges"].as_array().unwrap().clone()) {
        let (request, answer) = (&exchange["request"], text(&exchange["response"]["body"]));
        let line =
            format!("{} {}", text(&request["method"]), text(&request["path"]).trim_start_matches("/rest"));
        let call = format!(
            "{}\n{}",
            if line.ends_with(' ') { format!("{line}/") } else { line.clone() },
            text(&request["body"])
        );
        seeds.extend([("paths", line.replacen(" /", " /skills/a%20b/", 1)), ("paths", line.clone())]);
        if line.contains(".well-known") {
            // One port for all, so that the property knows the agent's origin.
            let origin = answer.find("127.0.0.1:").map_or("127.0.0.1:21204", |at| &answer[at..at + 15]);
            let card = answer.replace(origin, "127.0.0.1:21204");
            seeds.push((
                "cards",
                card.replace("\"description\":\"", "\"description\":\"See http://127.0.0.1/ "),
            ));
            continue;
        }
        seeds.push(("calls", call));
        if text(&exchange["response"]["headers"]["content-type"]).contains("event-stream") {
            seeds.push(("chunks", format!("3{:x};a=b\r\n{answer}\r\n0\r\nx: y\r\n\r\n", answer.len())));
            seeds.push(("events", format!("3{answer}")));
            continue;
        }
        for (dialect, operation) in
            Dialect::TRANSLATED.into_iter().zip([Operation::Send, Operation::GetTask].repeat(3))
        {
            seeds.push((
                "answers",
                format!("{}{}{answer}", char::from(dialect as u8), char::from(operation as u8)),
            ));
        }
        seeds.push(("json", answer));
    }
    seeds
        .into_iter()
        .map(|(name, seed)| (name, seed.into_bytes()))
        .chain(super::grpc::seeds(&testdata))
        .collect()
}
