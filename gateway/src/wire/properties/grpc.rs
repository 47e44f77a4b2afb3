//! gRPC's frames, protobuf and statuses. The first byte of an input says how the rest is cut, or names a method.

use http::{HeaderMap, HeaderValue};

use crate::wire::{
    grpc::{
        Bounds, Code, Deframer, Encoding, Frame, FrameError, Method, Status, agent, client, framed,
        health::is_known_service, timeout,
    },
    json::{Document, Rules},
    path::Binding,
};

const BOUNDS: Bounds = Bounds { max_depth: 64, max_values: 10_000, max_size: 1 << 20 };
const LARGEST_FRAME: usize = 4096;

/// A stream has the same messages however it is cut, no byte is lost, and nothing opens beyond its bound.
pub fn grpc_frames(bytes: &[u8]) {
    let [cut, stream @ ..] = bytes else { return };
    let (frames, end) = deframe(stream, usize::from(cut % 16) + 1);
    assert_eq!(deframe(stream, stream.len().max(1)), (frames.clone(), end.clone()));
    let mut rest = stream;
    for frame in frames {
        assert_eq!(rest[0], u8::from(frame.is_compressed));
        rest = rest[1..].strip_prefix(&framed(&frame.bytes)[1..]).unwrap();
        for encoding in [Encoding::Gzip, Encoding::Deflate] {
            assert!(frame.open(encoding, LARGEST_FRAME).unwrap_or_default().len() <= LARGEST_FRAME);
        }
    }
    assert_eq!(end.unwrap_or(rest.len()), rest.len());
}

/// The frames, and the bytes left over or the fault.
fn deframe(stream: &[u8], size: usize) -> (Vec<Frame>, Result<usize, FrameError>) {
    let (mut deframer, mut frames) = (Deframer::new(LARGEST_FRAME), Vec::new());
    for piece in stream.chunks(size) {
        deframer.push(piece);
        while let Some(frame) = deframer.next_frame().transpose() {
            match frame {
                Ok(frame) => frames.push(frame),
                Err(error) => return (frames, Err(error)),
            }
        }
    }
    (frames, Ok(deframer.pending()))
}

fn method(index: u8) -> &'static Method {
    Method::all().nth(usize::from(index) % Method::all().count()).unwrap()
}

/// A request that is taken is strict JSON, and an agent is sent protobuf that reads as the same call.
pub fn grpc_requests(bytes: &[u8]) {
    let [index, protobuf @ ..] = bytes else { return };
    is_known_service(protobuf);
    let method = method(*index);
    let Ok((binding, body)) = client::read_request(method, protobuf, BOUNDS) else { return };
    if !body.is_empty() {
        Document::parse(&body, Rules { strict: true, ..Rules::LENIENT }).unwrap();
    }
    let target = match &binding {
        Binding::Rest(route) => {
            format!("{}?{}", route.resource.path, route.resource.query.as_deref().unwrap_or_default())
        }
        _ => String::new(),
    };
    let sent = match agent::write_request(method, &target, &body) {
        Ok(sent) => sent,
        Err(refusal) => return assert!(refusal.cause.contains("nests over"), "{refusal}"),
    };
    let (again, body_again) = client::read_request(method, &sent[5..], BOUNDS).unwrap();
    assert_eq!(again, binding);
    // A `parent` may end in the collection's name, which is not passed on.
    let parent = |body: &[u8]| String::from_utf8_lossy(body).replacen("/pushNotificationConfigs\"", "\"", 1);
    assert_eq!(parent(&body_again), parent(&body));
}

/// Whatever is read from an agent is JSON, and whatever is written for a client can be read.
pub fn grpc_answers(bytes: &[u8]) {
    let [index, answer @ ..] = bytes else { return };
    let method = method(*index);
    let json = agent::read_answer(method, None, answer, BOUNDS.max_size).ok();
    if let Some(json) = &json {
        Document::parse(json, Rules::LENIENT).unwrap();
    }
    match client::write_answer(method, 200, json.as_deref().unwrap_or(answer)) {
        Ok(Ok(frame)) => drop(agent::read_answer(method, None, &frame[5..], usize::MAX / 2).unwrap()),
        Ok(Err(status)) => assert_ne!(status.code, Code::Ok),
        Err(refusal) => assert!(json.is_none() || refusal.cause.contains("not a task"), "{refusal}"),
    }
}

/// Any status survives its trailers and becomes an error in JSON, and a timeout never gets shorter.
pub fn grpc_statuses(bytes: &[u8]) {
    let [index, rest @ ..] = bytes else { return };
    let message = String::from_utf8_lossy(rest).into_owned();
    let status =
        Status { code: Code::from_number(u32::from(index % 16) + 1), message, details: rest.to_vec() };
    let mut trailers = HeaderMap::new();
    status.write(&mut trailers);
    assert_eq!(Status::read(&trailers).as_ref(), Some(&status));
    let failure = agent::read_error(method(*index), None, &status);
    assert!(client::write_answer(method(*index), failure.http_status, &failure.body).unwrap().is_err());

    if let Ok(value) = HeaderValue::from_bytes(rest) {
        trailers.values_mut().for_each(|each| *each = value.clone());
        Status::read(&trailers).unwrap();
    }
    if let Some(given) = timeout::read(rest) {
        assert!(timeout::read(timeout::write(given).as_bytes()).unwrap() >= given);
    }
}

/// Made of the SDK's bytes in `testdata`.
pub(super) fn seeds(testdata: &std::path::Path) -> Vec<(&'static str, Vec<u8>)> {
    let refusal = crate::base::refusal::Reason::RateLimited.because("slow down");
    let details = Status::of_refusal(&refusal, crate::wire::grpc::Version::V1, "trace").details;
    let mut seeds =
        vec![("grpc_statuses", b"\x01250m".to_vec()), ("grpc_statuses", [&[7], &details[..]].concat())];
    for line in std::fs::read_to_string(testdata.join("grpc-vectors.jsonl")).unwrap().lines() {
        let vector: serde_json::Value = serde_json::from_str(line).unwrap();
        let index = [Method::all().position(|method| vector["path"] == method.path).unwrap() as u8];
        let protobuf = hex::decode(vector["protobuf"].as_str().unwrap()).unwrap();
        seeds.push(("grpc_frames", [&index, &framed(&protobuf)[..], &framed(b"")].concat()));
        if vector["side"] == "request" {
            seeds.push(("grpc_requests", [&index, &protobuf[..]].concat()));
            continue;
        }
        let json = agent::read_answer(method(index[0]), None, &protobuf, BOUNDS.max_size).unwrap();
        seeds.extend([&protobuf[..], &json].map(|answer| ("grpc_answers", [&index, answer].concat())));
    }
    seeds
}
