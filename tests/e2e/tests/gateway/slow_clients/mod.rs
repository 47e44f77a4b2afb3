//! Limits on time.

mod finished_work;

use std::time::Duration;

use e2e::Reply;
use e2e::Version::V1;
use futures_util::{StreamExt, stream};

use crate::limits::limited;

const HTTP_2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

#[tokio::test]
async fn headers_must_arrive_in_time() {
    let (_agent, gateway, _) = limited("header_timeout", "1s").await;
    let (mut silent, mut slow, mut multiplexed) =
        (gateway.raw().await, gateway.raw().await, gateway.raw().await);
    slow.write("POST / HTTP/1.1\r\nHost: x").await;
    multiplexed.write(&HTTP_2_PREFACE[..10]).await;
    slow.answer().await.refused(408, "request_timeout").naming("header_timeout");
    for client in [&mut silent, &mut slow, &mut multiplexed] {
        client.closed().await;
    }
}

#[tokio::test]
async fn a_body_that_drips_is_timed_as_a_whole() {
    let (agent, _gateway, clients) = limited("body_timeout", "1s").await;
    for client in clients {
        let drops = stream::repeat(" ").then(async |space| {
            tokio::time::sleep(Duration::from_millis(100)).await;
            Ok::<_, std::io::Error>(space)
        });
        let answer = client.post("/", reqwest::Body::wrap_stream(drops)).await;
        answer.refused(408, "request_timeout").naming("body_timeout");
    }
    agent.assert_calls(0);
}

#[tokio::test]
async fn an_idle_connection_is_closed() {
    let (_agent, gateway, _) = limited("idle_timeout", "1s").await;
    let (mut plain, mut multiplexed) = (gateway.raw().await, gateway.raw().await);
    plain.post("/", &V1.send("m1").to_string()).await.result();
    multiplexed.write(HTTP_2_PREFACE).await;
    plain.closed().await;
    multiplexed.closed().await;
}

#[tokio::test]
async fn a_client_that_does_not_read_is_dropped_and_frees_its_stream() {
    let (agent, gateway, clients) = limited("write_timeout", "4s").await;
    let task = clients[0].call("/", &V1.send("m1")).await.task_id();
    for client in clients {
        let comment = bytes::Bytes::from(format!(":{}\n\n", "x".repeat(60_000)));
        agent
            .reply_next(Reply::chunks("text/event-stream", stream::repeat_with(move || Ok(comment.clone()))));
        let _unread = client.stream("/", &V1.subscribe(&task)).await;
        gateway.expect_metric("a2a_active_streams", 1).await;
        gateway.expect_metric("a2a_active_streams", 0).await;
    }
}

#[tokio::test]
async fn a_head_that_starts_oddly_gets_no_more_time_or_room() {
    let (_agent, gateway, _) = limited("header_timeout", "1h").await;
    let mut client = gateway.raw().await;
    client.write("1 / HTTP/1.1\r\nX: never ends").await;
    client.answer().await.refused(400, "malformed_http");
}

#[tokio::test]
async fn a_client_that_was_too_slow_is_cut_off_while_its_message_runs_on() {
    let (agent, gateway, _) = limited("write_timeout", "1s").await;
    let (feed, body, mut unread) = (agent.stream_next(), V1.stream("m1").to_string(), gateway.raw().await);
    unread.head("/", &[&format!("Content-Length: {}", body.len())]).await;
    unread.write(body).await;
    // More than the sockets hold, so the last is taken only once the gateway has given up on the client.
    for _ in 0..1000 {
        feed.raw(&format!(":{}\n\n", "x".repeat(60_000))).await;
    }
    unread.closed().await;
}
