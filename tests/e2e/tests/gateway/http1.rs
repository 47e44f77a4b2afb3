//! Where one HTTP/1.1 message ends and the next begins.

use e2e::Version::V1;
use e2e::api_key;

use crate::shop;

/// A send from `alice`, with the header lines that frame `body`.
fn request(version: &str, framing: &str, body: &str) -> String {
    let key = api_key("alice");
    format!(
        "POST / HTTP/{version}\r\nHost: localhost\r\nContent-Type: application/json\r\nA2A-Version: 1.0\r\n\
         X-API-Key: {key}\r\n{framing}\r\n\r\n{body}"
    )
}

fn sized(id: &str, padding: usize) -> String {
    let body = V1.send(id).text(&"x".repeat(padding)).set("id", id).to_string();
    request("1.1", &format!("Content-Length: {}", body.len()), &body)
}

fn chunked(id: &str, more_headers: &str) -> String {
    let body = V1.send(id).set("id", id).to_string();
    let chunks = format!("{:x}\r\n{body}\r\n0\r\n\r\n", body.len());
    request("1.1", &format!("Transfer-Encoding: chunked{more_headers}"), &chunks)
}

#[tokio::test]
async fn pipelined_requests_of_every_framing_are_answered_in_order() {
    let (agent, gateway, _) = shop().await;
    let mut client = gateway.raw().await;
    let twice = V1.send("m5").set("id", "m5").to_string();
    let listed = request("1.1", &format!("Content-Length: {0}, {0}", twice.len()), &twice);
    let blank_line_first = format!("\r\n{}", sized("m6", 1));
    let all =
        [sized("m1", 1), chunked("m2", ""), sized("m3", 20_000), sized("m4", 3000), listed, blank_line_first];

    client.write(all.concat()).await;
    for id in ["m1", "m2", "m3", "m4", "m5", "m6"] {
        assert_eq!(client.answer().await.ok().json()["id"], id);
    }
    agent.assert_calls(6);
}

#[tokio::test]
async fn nothing_behind_a_request_that_expects_100_is_lost_or_misread() {
    let (agent, gateway, _) = shop().await;
    let hidden = sized("hidden", 1);
    let carrier = format!("POST /no/route HTTP/1.1\r\nHost: a\r\nContent-Length: {}\r\n\r\n", hidden.len());
    let expecting = |request: String| request.replacen("Host:", "Expect: 100-continue\r\nHost:", 1);
    for first in [chunked("m1", ""), sized("m2", 1)] {
        let mut client = gateway.raw().await;
        client.write(expecting(first) + &carrier).await;
        assert_eq!([client.answer().await.status, client.answer().await.status], [100, 200]);
        client.write(&hidden).await;
        assert_eq!(client.answer().await.status, 404);
    }
    agent.assert_calls(2);
}

#[tokio::test]
async fn a_request_may_come_a_byte_at_a_time() {
    let (_agent, gateway, _) = shop().await;
    let mut client = gateway.raw().await;
    for byte in sized("m1", 1).bytes() {
        client.write([byte]).await;
        tokio::task::yield_now().await;
    }
    assert_eq!(client.answer().await.ok().json()["id"], "m1");
}

#[tokio::test]
async fn a_length_that_could_be_read_two_ways_is_refused_and_ends_the_connection() {
    let (agent, gateway, _) = shop().await;
    let hidden = sized("hidden", 1);
    for framing in [
        format!("Content-Length: 0\r\nContent-Length: {}", hidden.len()),
        format!("Content-Length: 0, {}", hidden.len()),
        format!("Content-Length: +{}", hidden.len()),
        "Content-Length: ".into(),
        "Content-Length: 99999999999999999999999".into(),
        "Content-Length : 0".into(),
        "Content-Length: 0\r\nTransfer-Encoding: identity".into(),
    ] {
        let mut client = gateway.raw().await;
        client.write(request("1.1", &framing, &hidden)).await;
        let answer = client.answer().await;
        assert_eq!((answer.status, answer.header("connection")), (400, Some("close")), "{framing}");
        client.closed().await;
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn chunks_outrank_a_length_and_nothing_behind_them_is_served() {
    let (agent, gateway, _) = shop().await;
    let mut client = gateway.raw().await;
    client.write(chunked("m1", "\r\nContent-Length: 4") + &sized("hidden", 1)).await;
    assert_eq!(client.answer().await.ok().header("connection"), Some("close"));
    client.closed().await;
    agent.assert_calls(1);
}

#[tokio::test]
async fn the_body_of_a_request_that_is_refused_unread_is_never_taken_for_a_request() {
    let (agent, gateway, _) = shop().await;
    let (mut client, hidden) = (gateway.raw().await, sized("hidden", 1));
    let stranger = |framing: &str| request("1.1", framing, &hidden).replacen(&api_key("alice"), "wrong", 1);

    client.write(stranger(&format!("Content-Length: {}", hidden.len())) + &sized("m1", 1)).await;
    client.answer().await.refused(401, "invalid_api_key");
    assert_eq!(client.answer().await.ok().json()["id"], "m1");

    client.write(stranger("Transfer-Encoding: chunked")).await;
    assert_eq!(client.answer().await.refused(401, "invalid_api_key").header("connection"), Some("close"));
    client.closed().await;
    agent.assert_calls(1);
}

#[tokio::test]
async fn an_answer_to_head_has_a_length_and_a_date_but_no_body() {
    let (_agent, gateway, _) = shop().await;
    let mut client = gateway.raw().await;
    client.write("HEAD /.well-known/agent-card.json HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n").await;
    let text = client.until_closed().await;
    assert!(text.starts_with("HTTP/1.1 200 OK\r\n") && text.ends_with("connection: close\r\n\r\n"), "{text}");
    assert!(text.contains("\r\ndate: ") && text.contains("\r\ncontent-length: "), "{text}");
    assert!(!text.contains("content-length: 0"), "{text}");
}

#[tokio::test]
async fn http_1_0_gets_a_stream_that_ends_with_the_connection() {
    let (_agent, gateway, _) = shop().await;
    let (mut client, body) = (gateway.raw().await, V1.stream("m1").to_string());
    let framing = format!("Connection: keep-alive\r\nContent-Length: {}", body.len());
    client.write(request("1.0", &framing, &body)).await;
    let text = client.until_closed().await;
    let (head, events) = text.split_once("\r\n\r\n").unwrap();
    assert!(head.contains("text/event-stream") && !head.contains("chunked"), "{head}");
    assert!(events.starts_with("data:") && events.ends_with("}\r\n\r\n"), "{events}");
}
