use std::io::Read;

use e2e::messages::Event;
use e2e::{GrpcClient, until};
use flate2::{Compression, bufread::GzEncoder};
use futures_util::{StreamExt, stream};
use prost::Message;

use super::*;
use crate::{shop, shop_with};

fn plain(message: &[u8]) -> Vec<u8> {
    GrpcClient::frame(false, message)
}

fn gzipped(request: &SendRequest) -> Vec<u8> {
    let mut packed = Vec::new();
    GzEncoder::new(&*request.encode_to_vec(), Compression::fast()).read_to_end(&mut packed).unwrap();
    GrpcClient::frame(true, &packed)
}

/// A request that never ends.
fn unfinished(start: Vec<u8>) -> reqwest::Body {
    reqwest::Body::wrap_stream(stream::iter([std::io::Result::Ok(start)]).chain(stream::pending()))
}

#[tokio::test]
async fn bad_frames_and_protobuf_are_refused_with_their_cause() {
    let (agent, _gateway, alice) = shop().await;
    let (alice, good) = (alice.grpc(), send("m1").encode_to_vec());
    for (body, reason, cause) in [
        (Vec::new(), "malformed_http", "missing"),
        (plain(&good)[..9].to_vec(), "malformed_http", "cut short"),
        (vec![7, 0, 0, 0, 0], "malformed_http", "flag 7"),
        (GrpcClient::frame(true, &good), "malformed_http", "grpc-encoding"),
        (plain(&good).repeat(2), "ambiguous_request", "more than one"),
        (plain(&good.repeat(2)), "ambiguous_request", "`message` comes twice"),
        (plain(&good[..9]), "PARSE_ERROR", "not valid protobuf"),
        (plain(b""), "INVALID_PARAMS", "`message` is missing"),
    ] {
        let message = alice.post(SEND, body).await.refused(INVALID_ARGUMENT, reason).await;
        assert!(message.contains(cause), "{message}");
    }
    alice
        .header("grpc-timeout", "soon")
        .call(SEND, &send("m1"))
        .await
        .refused(INVALID_ARGUMENT, "malformed_http")
        .await;
    agent.assert_calls(0);
}

#[tokio::test]
async fn unknown_methods_codecs_and_encodings_are_unimplemented() {
    let (_agent, _gateway, alice) = shop().await;
    let alice = alice.grpc();
    for path in [v03("ListTasks"), format!("/a2a/shop{SEND}"), "/".into()] {
        alice.call(&path, &()).await.refused(UNIMPLEMENTED, "METHOD_NOT_FOUND").await;
    }
    for (name, value) in [("content-type", "application/grpc+json"), ("grpc-encoding", "snappy")] {
        let mut answer = alice.header(name, value).call(SEND, &send("m1")).await;
        answer.refused(UNIMPLEMENTED, "unsupported_media_type").await;
        assert_eq!(answer.headers["grpc-accept-encoding"], "identity,deflate,gzip");
    }
}

#[tokio::test]
async fn max_body_bounds_the_frame_what_it_inflates_to_and_its_json() {
    let (agent, _gateway, alice) = shop_with(|policy| policy.set("limits.max_body", "1MiB")).await;
    let alice = alice.grpc().header("grpc-encoding", "gzip");
    let fits = "x".repeat(900 << 10);
    alice.post(SEND, gzipped(&saying("m1", &fits))).await.only::<Event>().await;
    assert!(agent.last_call().json()["params"]["message"]["parts"][0]["text"] == fits);

    let escaped = plain(&saying("m2", &"\u{1}".repeat(200 << 10)).encode_to_vec());
    for body in
        [unfinished(vec![0, 0, 16, 0, 1]), gzipped(&saying("m2", &fits.repeat(8))).into(), escaped.into()]
    {
        let message = alice.post(SEND, body).await.refused(RESOURCE_EXHAUSTED, "body_too_large").await;
        assert!(message.contains("1048576 bytes (limits.max_body)"), "{message}");
    }
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_message_that_stalls_is_cut_by_the_limit_or_the_deadline() {
    let (_agent, _gateway, alice) = shop_with(|policy| policy.set("limits.body_timeout", "100ms")).await;
    alice.grpc().post(SEND, unfinished(vec![0, 0])).await.refused(DEADLINE_EXCEEDED, "request_timeout").await;

    let (_agent, _gateway, alice) = shop_with(|policy| policy.set("limits.body_timeout", "1h")).await;
    let hurried = alice.grpc().header("grpc-timeout", "100m");
    assert_eq!(hurried.post(SEND, unfinished(vec![0, 0])).await.code().await, DEADLINE_EXCEEDED);
}

#[tokio::test]
async fn a_message_counts_against_body_memory_until_its_client_leaves() {
    let (_agent, gateway, alice) = shop().await;
    let held = async || gateway.metrics().await.sum("a2a_body_memory_bytes").unwrap();
    let start = plain(&[0; 2 << 20])[..1 << 20].to_vec();
    let stalled = tokio::spawn(async move { alice.grpc().post(SEND, unfinished(start)).await.code().await });

    until("the message to be counted", async || held().await >= f64::from(1 << 20)).await;
    stalled.abort();
    until("its memory to be given back", async || held().await == 0.0).await;
}
