//! Large, compressed and malformed gRPC answers.

use std::io::Write;

use e2e::Version::V1;
use e2e::{GrpcAgent, Policy, Step};
use flate2::{Compression, write::GzEncoder};

use super::shop;

fn whole(data: Step) -> Vec<Step> {
    vec![GrpcAgent::head(), data, GrpcAgent::trailers(0)]
}

fn gzipped(protobuf: &[u8]) -> Vec<Step> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(protobuf).unwrap();
    let head =
        Step::Head(200, vec![("content-type", "application/grpc".into()), ("grpc-encoding", "gzip".into())]);
    vec![head, Step::Data(GrpcAgent::frame(1, &encoder.finish().unwrap())), GrpcAgent::trailers(0)]
}

fn small_limits(policy: Policy) -> Policy {
    policy.set("limits.max_answer", "256KiB").set("limits.max_event", "128KiB")
}

#[tokio::test]
async fn large_and_compressed_messages_pass_and_give_their_memory_back() {
    let (agent, gateway, alice) = shop(V1, |policy| policy).await;
    let text = "x".repeat(1 << 20);
    let scripts = [
        whole(GrpcAgent::message(&GrpcAgent::completed("t0", &text))),
        gzipped(&GrpcAgent::completed("t1", &text)),
    ];
    for (number, steps) in scripts.into_iter().enumerate() {
        agent.server.script_next(steps);
        let answer = alice.call("/", &V1.send(&number.to_string()).text(&text)).await;
        assert!(answer.task()["artifacts"][0]["parts"][0]["text"] == text);
        assert_eq!(answer.header("grpc-encoding"), None);
        assert!(agent.server.last().body.len() > text.len());
    }
    gateway.expect_metric("a2a_body_memory_bytes", 0).await;
}

#[tokio::test]
async fn an_answer_counts_in_body_memory_while_it_arrives() {
    let (agent, gateway, alice) = shop(V1, |policy| policy).await;
    let mut frame = GrpcAgent::frame(0, &GrpcAgent::completed("t1", &"x".repeat(1 << 20)));
    let (start, (gate, wait)) = (frame.split_to(1 << 20), Step::gate());
    agent.server.script_next([
        GrpcAgent::head(),
        Step::Data(start),
        wait,
        Step::Data(frame),
        GrpcAgent::trailers(0),
    ]);

    let answer = alice.begin("/", &V1.send("m1"));
    let is_counted =
        async || gateway.metrics().await.sum("a2a_body_memory_bytes") >= Some(f64::from(1 << 20));
    e2e::until("the answer to be counted", is_counted).await;
    gate.open();
    answer.await.unwrap().result();
}

#[tokio::test]
async fn an_answer_is_too_large_as_it_comes_when_decompressed_or_as_json() {
    let (agent, _gateway, alice) = shop(V1, small_limits).await;
    let (_gate, never) = Step::gate();
    let scripts = [
        vec![GrpcAgent::head(), Step::Data([0, 0xff, 0xff, 0xff, 0xff].to_vec().into()), never],
        gzipped(&GrpcAgent::completed("t1", &"x".repeat(8 << 20))),
        whole(GrpcAgent::message(&GrpcAgent::completed("t1", &"\u{1}".repeat(100_000)))),
    ];
    for (number, steps) in scripts.into_iter().enumerate() {
        let call = V1.send(&number.to_string());
        agent.server.script_next(steps);
        alice.call("/", &call).await.refused(502, "answer_too_large").naming("limits.max_answer");
        alice.call("/", &call).await.refused(409, "outcome_unknown");
    }

    agent.server.script_next(gzipped(&GrpcAgent::completed("t1", &"x".repeat(200_000))));
    assert_eq!(alice.stream("/", &V1.stream("m1")).await.gists().await, ["error: answer_too_large"]);
}

#[tokio::test]
async fn a_malformed_answer_names_its_fault_and_leaves_the_outcome_unknown() {
    let (agent, _gateway, alice) = shop(V1, |policy| policy).await;
    let good = GrpcAgent::completed("t1", "done");
    let malformed = [
        (whole(Step::Data(GrpcAgent::frame(7, &good))), "flag 7"),
        (whole(Step::Data(GrpcAgent::frame(1, &good))), "grpc-encoding"),
        (whole(Step::Data(GrpcAgent::frame(0, &good).slice(..9))), "inside a message"),
        (whole(GrpcAgent::message(&good[..9])), "cannot be read"),
        (whole(Step::Data(GrpcAgent::frame(0, &good).repeat(2).into())), "more than one"),
        (vec![GrpcAgent::head(), GrpcAgent::trailers(0)], "no message"),
        (vec![GrpcAgent::head(), GrpcAgent::message(&good), Step::End], "no gRPC status"),
        (vec![Step::Head(200, vec![]), Step::Data("{}".into()), Step::End], "not gRPC"),
    ];
    for (number, (steps, fault)) in malformed.into_iter().enumerate() {
        let call = V1.send(&number.to_string());
        agent.server.script_next(steps);
        alice.call("/", &call).await.naming(fault);
        alice.call("/", &call).await.refused(409, "outcome_unknown");
    }
}

#[tokio::test]
async fn extensions_in_the_trailers_reach_the_client() {
    let (agent, _gateway, alice) = shop(V1, |policy| policy).await;
    let trailers = Step::Trailers(vec![("grpc-status", "0".into()), ("a2a-extensions", "urn:a".into())]);
    agent.server.script_next([
        GrpcAgent::head(),
        GrpcAgent::message(&GrpcAgent::completed("t1", "done")),
        trailers,
    ]);
    let answer = alice.call("/", &V1.send("m1")).await;
    assert_eq!(answer.header("a2a-extensions"), Some("urn:a"));
    assert_eq!(answer.header("content-type"), Some("application/json"));
}

#[tokio::test]
async fn a_request_that_protobuf_cannot_hold_is_refused_and_frees_the_id() {
    let (agent, _gateway, alice) = shop(V1, |policy| policy).await;
    alice.call("/", &V1.send("m1").set("params.message.parts.0.text", 7)).await.rpc_error(-32602);
    agent.server.assert_calls(0);
    alice.call("/", &V1.send("m1")).await.result();
}
