//! Bad requests get an error that names the cause, and reach no agent.

use e2e::Version::V1;
use e2e::{Reply, json};
use reqwest::Method;

use crate::{TRACE_ID, TRACEPARENT, shop, shop_with};

const PARSE_ERROR: i64 = -32700;
const INVALID_REQUEST: i64 = -32600;
const INVALID_PARAMS: i64 = -32602;

/// A send whose message has these members, written as they are.
fn send_with(members: &str) -> String {
    format!(r#"{{"jsonrpc":"2.0","id":1,"method":"SendMessage","params":{{"message":{{{members}}}}}}}"#)
}

#[tokio::test]
async fn a_refusal_carries_the_calls_id_a_code_a_reason_and_the_trace_id() {
    let (_agent, _gateway, alice) = shop().await;
    let client = alice.header("traceparent", TRACEPARENT);
    let body = client.call("/skills/juggle", &V1.send("m1").id("r7")).await.json();

    let info = &body["error"]["data"][0];
    assert_eq!(
        [&body["id"], &info["reason"], &info["metadata"]["trace_id"]],
        ["r7", "unknown_skill", TRACE_ID]
    );
    assert_eq!(body["error"]["code"], -31404);
}

#[tokio::test]
async fn broken_json_is_a_parse_error() {
    let (agent, _gateway, alice) = shop().await;
    let good = V1.send("m1").to_string();
    let mut not_utf_8 = good.clone().into_bytes();
    not_utf_8[good.find("hello").unwrap()] = 0xff;

    for body in
        ["", "hello", &good[..good.len() - 1], &format!("{good}{good}"), &good.replace("\"hello\"", "NaN")]
    {
        alice.post("/", body.to_owned()).await.rpc_error(PARSE_ERROR);
    }
    alice.post("/", not_utf_8).await.rpc_error(PARSE_ERROR);
    agent.assert_calls(0);
}

#[tokio::test]
async fn every_truncation_of_a_call_is_refused() {
    let (agent, _gateway, alice) = shop().await;
    let good = V1.send("m1").data(json!({"a": [1.5e3, true, null, "\u{e9}\n"]})).to_string().into_bytes();
    for length in 0..good.len() {
        alice.post("/", good[..length].to_vec()).await.rpc_error(PARSE_ERROR);
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn json_that_is_no_call_is_an_invalid_request() {
    let (agent, _gateway, alice) = shop().await;
    let wrong_fields = [("jsonrpc", json!("1.0")), ("method", json!(7)), ("id", json!({}))];
    let calls = wrong_fields.map(|(field, value)| V1.send("m1").set(field, value).body);

    for body in [json!(7), json!({}), json!([])].iter().chain(&calls) {
        alice.post("/", body.to_string()).await.rpc_error(INVALID_REQUEST);
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn an_unknown_method_is_refused_by_name() {
    let (agent, _gateway, alice) = shop().await;
    alice.call("/", &V1.call("DropTables", json!({}))).await.rpc_error(-32601).naming("DropTables");
    agent.assert_calls(0);
}

#[tokio::test]
async fn a_missing_field_is_refused_by_name() {
    let (agent, _gateway, alice) = shop().await;
    for (call, field) in [
        (V1.call("SendMessage", json!({})), "message"),
        (V1.call("SendMessage", json!({"message": {"parts": []}})), "messageId"),
        (V1.send(""), "messageId"),
        (V1.call("GetTask", json!({})), "id"),
    ] {
        alice.call("/", &call).await.rpc_error(INVALID_PARAMS).naming(field);
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn an_id_that_is_no_string_is_refused_by_name() {
    let (agent, _gateway, alice) = shop().await;
    for (call, field) in [
        (V1.send("m1").set("params.message.messageId", 7), "messageId"),
        (V1.send("m1").set("params.message.taskId", json!(["x"])), "taskId"),
        (V1.call("GetTask", json!({"id": 7})), "id"),
    ] {
        alice.call("/", &call).await.refused(400, "ambiguous_request").naming(field);
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn what_an_agent_could_read_differently_is_refused() {
    let (agent, _gateway, alice) = shop().await;
    for members in [
        r#""messageId":"a","messageId":"b""#,
        r#""messageId":"a","message\u0049d":"b""#,
        r#""messageId":"a","message_id":"b""#,
        r#""messageId":"a","MESSAGEID":"b""#,
        r#""messageId":"a","taskId":null,"task_id":"b""#,
        r#""messageId":"a","metadata":{"skill":"quote","skill":"reserve"}"#,
    ] {
        alice.post("/", send_with(members)).await.refused(400, "ambiguous_request");
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn one_snake_case_or_escaped_spelling_is_read_as_the_field_it_is() {
    let (agent, _gateway, alice) = shop().await;
    alice.post("/", send_with(r#""message_id":"m1""#)).await.result();
    for members in [r#""message_id":"m1""#, r#""message\u005fid":"\u006d1""#] {
        assert!(alice.post("/", send_with(members)).await.is_replay());
    }
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_body_that_nests_too_deep_is_refused() {
    let (agent, _gateway, alice) = shop().await;
    let nested = |depth| {
        send_with(&format!(
            r#""messageId":"m1","parts":[{{"data":{}{}}}]"#,
            "[".repeat(depth),
            "]".repeat(depth)
        ))
    };
    for depth in [70, 500_000] {
        alice.post("/", nested(depth)).await.refused(400, "too_deep").naming("max_depth");
    }
    alice.post("/", nested(50)).await.result();
    agent.assert_calls(1);
}

#[tokio::test]
async fn an_overlong_id_is_refused() {
    let (agent, _gateway, alice) = shop().await;
    alice.call("/", &V1.send(&"m".repeat(257))).await.refused(400, "id_too_long").naming("max_id");
    alice.call("/", &V1.send(&"m".repeat(256))).await.result();
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_compressed_or_utf_16_body_is_refused() {
    let (agent, _gateway, alice) = shop().await;
    let call = V1.send("m1");
    for header in [("content-encoding", "gzip"), ("content-type", "application/json; charset=utf-16")] {
        alice.headers([header]).call("/", &call).await.refused(415, "unsupported_media_type");
    }
    let utf_16: Vec<_> = format!("\u{feff}{call}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert!(alice.post("/", utf_16).await.header("x-a2a-reason").is_some());
    agent.assert_calls(0);
}

#[tokio::test]
async fn an_oddly_encoded_path_is_refused() {
    let (agent, gateway, _) = shop().await;
    for path in
        ["/a2a/%%373hop", "/a2a/x/../shop", "/a2a//shop", "/a2a/shop%2F", "/skills/%00", "/skills/%ff"]
    {
        gateway.raw().await.post(path, &V1.send("m1").to_string()).await.refused(400, "bad_path");
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn an_unknown_path_or_http_method_is_refused() {
    let (agent, _gateway, alice) = shop().await;
    alice.call("/a2a/shop/admin/reset", &V1.send("m1")).await.refused(404, "not_found");
    alice.request(Method::PUT, "/a2a", V1.send("m1").to_string()).await.refused(405, "method_not_allowed");
    agent.assert_calls(0);
}

#[tokio::test]
async fn malformed_http_gets_400_and_the_gateway_serves_on() {
    let (agent, gateway, alice) = shop().await;
    let mut client = gateway.raw().await;
    client.write("\u{1}not http\r\n\r\n").await;
    assert_eq!(client.answer().await.status, 400);

    for (headers, body) in [
        (&["Content-Length: many"][..], ""),
        (&["Content-Length: 2", "Content-Length: 3"], ""),
        (&["Transfer-Encoding: chunked"], "zz\r\n{}\r\n0\r\n\r\n"),
    ] {
        let mut client = gateway.raw().await;
        client.head("/", headers).await;
        client.write(body).await;
        assert_eq!(client.answer().await.status, 400, "{headers:?}");
    }
    alice.call("/", &V1.send("m1")).await.result();
    agent.assert_calls(1);
}

#[tokio::test]
async fn oversize_headers_are_refused() {
    let (agent, _gateway, alice) = shop().await;
    alice
        .header("x-padding", "x".repeat(40_000))
        .call("/", &V1.send("m1"))
        .await
        .refused(431, "headers_too_large");
    agent.assert_calls(0);
}

#[tokio::test]
async fn a_body_that_never_ends_is_timed_out_and_not_forwarded() {
    let (agent, gateway, _) = shop_with(|policy| policy.set("limits.body_timeout", "1s")).await;
    let mut client = gateway.raw().await;
    client.head("/", &["Content-Length: 9999"]).await;
    client.write(V1.send("m1").to_string()).await;

    client.answer().await.refused(408, "request_timeout");
    client.closed().await;
    agent.assert_calls(0);
}

#[tokio::test]
async fn an_agents_answer_that_is_no_json_is_passed_on_and_not_run_again() {
    let (agent, _gateway, alice) = shop().await;
    agent.reply_next(Reply::bytes("<html>"));
    assert_eq!(alice.call("/", &V1.send("m1")).await.body, "<html>");
    alice.call("/", &V1.send("m1")).await;
    agent.assert_calls(1);
}
