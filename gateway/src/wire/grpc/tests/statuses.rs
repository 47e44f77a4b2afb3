use http::HeaderMap;
use serde_json::json;

use super::*;
use crate::{
    base::refusal::Reason,
    wire::{
        Operation::*,
        error,
        grpc::{Code, Status},
    },
};

fn trailers(status: &Status) -> HeaderMap {
    let mut trailers = HeaderMap::new();
    status.write(&mut trailers);
    trailers
}

fn status_of(method: &Method, http_status: u16, body: &[u8]) -> Status {
    client::write_answer(method, http_status, body).unwrap().unwrap_err()
}

#[test]
fn the_details_are_the_bytes_that_python_writes() {
    let trailers = trailers(&Status::of_refusal(&Refusal::task_not_found(), Version::V1, "trace"));
    assert_eq!([&trailers["grpc-status"], &trailers["grpc-message"]], ["5", "Task not found"]);
    let python = "CAUSDlRhc2sgbm90IGZvdW5kGk4KKHR5cGUuZ29vZ2xlYXBpcy5jb20vZ29vZ2xlLnJwYy5FcnJvckluZm8SIgoOVEFTS19OT1RfRk9VTkQS\
                  EGEyYS1wcm90b2NvbC5vcmc";
    assert_eq!(trailers["grpc-status-details-bin"], python);
}

#[test]
fn a_refusal_has_one_status_whether_or_not_it_was_json_first() {
    for (reason, method) in Reason::ALL.iter().flat_map(|reason| [(reason, v1(Send)), (reason, v03(Send))]) {
        let refusal = reason.because("50% of é\n");
        let status = Status::of_refusal(&refusal, method.version, "trace");
        assert!(!matches!(status.code, Code::Ok | Code::Unknown), "{reason:?}");
        assert!(String::from_utf8_lossy(&status.details).to_lowercase().contains(reason.name()));
        assert_eq!(Status::read(&trailers(&status)).unwrap(), status);
        let (http_status, body) = error::render(&refusal, method.version.dialect(), None, "trace");
        assert_eq!(status_of(method, http_status, &body), status);
        assert_eq!(status_of(method, 200, &body), status, "as an event");
    }
}

#[test]
fn an_agents_error_survives_grpc() {
    for code in [-32001, -32002, -32005, -32009, -32602, -32603, 42] {
        let body = json!({"error": {"code": code, "message": "no", "data": {"left": 2}}}).to_string();
        let failure = agent::read_error(v1(Send), Some(b"9"), &status_of(v1(Send), 200, body.as_bytes()));
        assert_eq!((failure.named, failure.http_status), (Some(code), 200));
        let answer = parsed(&failure.body);
        assert_eq!(
            [&answer["id"], &answer["error"]["code"], &answer["error"]["message"]],
            [&json!(9), &json!(code), &json!("no")]
        );
        assert_eq!(answer["error"]["data"][1]["value"], json!({"left": 2}));
    }
}

#[test]
fn an_http_status_that_says_more_than_its_body_is_kept() {
    assert_eq!(status_of(v1(Send), 401, b"who?").code, Code::Unauthenticated);
    assert_eq!(status_of(v03(Send), 503, b"<html>").code, Code::Unavailable);
}

#[test]
fn a_long_error_fits_in_trailers() {
    let info = json!({"@type": "type.googleapis.com/google.rpc.ErrorInfo", "reason": "TASK_NOT_FOUND", "metadata": {"k": "v".repeat(9000)}});
    let body = json!({"error": {"code": -32001, "message": "€".repeat(9000), "data": [info]}});
    let status = status_of(v1(Send), 200, body.to_string().as_bytes());
    assert!(trailers(&status).values().map(|value| value.len()).sum::<usize>() < 7000);
    assert_eq!(agent::read_error(v1(Send), None, &status).named, Some(-32001));
}

#[test]
fn only_a_reason_or_a_prefix_names_an_error() {
    let read = |code, message: &str| {
        agent::read_error(v03(Cancel), None, &Status { code, message: message.into(), details: vec![] })
    };
    let named = read(Code::Unimplemented, "TaskNotCancelableError: Too late");
    assert_eq!((named.named, named.http_status), (Some(-32002), 409));
    assert_eq!(parsed(&named.body)["message"], "Too late");
    for (code, http_status) in
        [(Code::Unavailable, 502), (Code::ResourceExhausted, 502), (Code::NotFound, 404)]
    {
        let bare = read(code, "upstream: gone");
        assert_eq!((bare.named, bare.http_status), (None, http_status));
    }
}
