//! Bodies cross the gateway byte for byte, however they are framed.

use e2e::Version::V1;
use e2e::{Reply, json};
use futures_util::stream;

use crate::{shop, shop_with};

/// A send whose body is exactly `size` bytes.
fn body_of(size: usize) -> String {
    let empty = V1.send(&size.to_string()).text("");
    let padding = "x".repeat(size - empty.to_string().len());
    empty.text(&padding).to_string()
}

#[tokio::test]
async fn spacing_key_order_escapes_and_numbers_are_kept_in_both_directions() {
    let (agent, _gateway, alice) = shop().await;
    let request = r#" { "params" : {"message":{"parts":[{"data":{"a":1.10,"b":1E+2,"c":"\u00e9é\/"}}],
        "messageId":"m1", "role":"ROLE_USER"}}, "method":"SendMessage","id":12345678901234567890,"jsonrpc":"2.0"} "#;
    let answer = r#"{ "result": {"message": {"messageId": "a1", "parts": [{"data": {"total": 19.90}}]}},
        "id": 12345678901234567890, "jsonrpc": "2.0" }"#;
    agent.reply_next(Reply::bytes(answer));

    assert_eq!(alice.post("/", request).await.body, answer);
    assert_eq!(agent.last_call().body, request);
}

#[tokio::test]
async fn bodies_around_64_kib_and_up_to_the_default_limit_arrive_whole() {
    let (agent, _gateway, alice) = shop().await;
    for size in [65_535, 65_536, 65_537, 1 << 20, 16 << 20] {
        let body = body_of(size);
        alice.post("/", body.clone()).await.result();
        assert!(agent.last_call().body == body, "{size} bytes");
    }
}

#[tokio::test]
async fn a_large_chunked_answer_comes_back_whole() {
    let (agent, _gateway, alice) = shop().await;
    let message = json!({"messageId": "a1", "parts": [{"text": "y".repeat(3 << 20)}]});
    let answer = json!({"jsonrpc": "2.0", "id": 1, "result": {"message": message}}).to_string();
    let chunks: Vec<_> = answer.as_bytes().chunks(10_000).map(|chunk| Ok(chunk.to_vec().into())).collect();
    agent.reply_next(Reply::chunks("application/json", stream::iter(chunks)));

    assert!(alice.call("/", &V1.send("m1")).await.ok().body == answer);
}

#[tokio::test]
async fn a_chunked_body_arrives_whole() {
    let (agent, gateway, _) = shop().await;
    let (mut client, body) = (gateway.raw().await, body_of(200_000));

    client.head("/", &["Transfer-Encoding: chunked"]).await;
    for chunk in body.as_bytes().chunks(7001) {
        client.write([format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat()).await;
    }
    client.write("0\r\n\r\n").await;
    client.answer().await.result();
    assert!(agent.last_call().body == body);
}

#[tokio::test]
async fn expect_100_continue_is_answered_before_the_body_is_sent() {
    let (agent, gateway, _) = shop().await;
    let (mut client, body) = (gateway.raw().await, body_of(2000));

    client.head("/", &["Content-Length: 2000", "Expect: 100-continue"]).await;
    assert_eq!(client.answer().await.status, 100);
    client.write(&body).await;
    client.answer().await.result();
    assert_eq!(agent.last_call().body, body);
    assert_eq!(agent.last_call().header("expect"), None);
}

#[tokio::test]
async fn max_body_admits_its_size_and_refuses_one_byte_more() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("limits.max_body", "4KiB")).await;
    alice.post("/", body_of(4096)).await.result();
    alice.post("/", body_of(4097)).await.refused(413, "body_too_large").naming("max_body");
    agent.assert_calls(1);
}

#[tokio::test]
async fn an_oversize_body_is_refused_by_its_length_without_being_asked_for() {
    let (_agent, gateway, _) = shop().await;
    let mut client = gateway.raw().await;
    client.head("/", &["Content-Length: 99999999999", "Expect: 100-continue"]).await;
    client.answer().await.refused(413, "body_too_large");
}

#[tokio::test]
async fn an_oversize_chunked_body_is_refused_before_it_ends() {
    let (agent, gateway, _) = shop_with(|policy| policy.set("limits.max_body", "4KiB")).await;
    let mut client = gateway.raw().await;

    client.head("/", &["Transfer-Encoding: chunked"]).await;
    client.write(format!("2000\r\n{}\r\n", body_of(0x2000))).await;
    client.answer().await.refused(413, "body_too_large");
    agent.assert_calls(0);
}

#[tokio::test]
async fn a_byte_order_mark_is_dropped() {
    let (agent, _gateway, alice) = shop().await;
    alice.post("/", format!("\u{feff}{}", V1.send("m1"))).await.result();
    assert_eq!(agent.last_call().body, V1.send("m1").to_string());
}

#[tokio::test]
async fn one_connection_carries_calls_and_refusals_in_turn() {
    let (agent, gateway, _) = shop().await;
    let mut client = gateway.raw().await;

    client.post("/", &V1.send("m1").to_string()).await.result();
    client.post("/skills/juggle", &V1.send("m2").to_string()).await.refused(404, "unknown_skill");
    client.post("/", &V1.send("m3").to_string()).await.result();
    agent.assert_calls(2);
}
