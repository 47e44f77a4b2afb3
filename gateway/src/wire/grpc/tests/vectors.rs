//! `grpc-vectors.jsonl` has the request and response of every method, with every field set, as the protobuf classes
//! of the Python SDK 1.3.0 serialize them and print them as JSON. Whole numbers have lost their `.0`.

use std::collections::HashSet;

use serde_json::json;

use super::*;
use crate::wire::path::Binding;

fn vectors(side: &str) -> Vec<(&'static Method, Value, Vec<u8>)> {
    let lines =
        include_str!("../../../../testdata/grpc-vectors.jsonl").lines().map(|line| parsed(line.as_bytes()));
    let vectors: Vec<_> = lines
        .filter(|vector| vector["side"] == side)
        .map(|mut vector| {
            let method = Method::at(vector["path"].as_str().unwrap()).unwrap();
            vector["json"].sort_all_objects();
            (method, vector["json"].take(), hex::decode(vector["protobuf"].as_str().unwrap()).unwrap())
        })
        .collect();
    assert_eq!(
        vectors.iter().map(|vector| vector.0.path).collect::<HashSet<_>>().len(),
        Method::all().count()
    );
    vectors
}

#[test]
fn every_request_passes_from_a_client_to_an_agent_as_the_sdk_wrote_it() {
    for (method, json, protobuf) in vectors("request") {
        let (binding, body) = client::read_request(method, &protobuf, Bounds::of_answers(1 << 20)).unwrap();
        let target = match binding {
            Binding::Rest(route) => {
                assert_eq!(route.operation, method.operation);
                assert!(body.is_empty() || parsed(&body) == json, "{}", method.path);
                format!("{}?{}", route.resource.path, route.resource.query.unwrap_or_default())
            }
            _ => {
                let name = method.path.rsplit('/').next();
                assert_eq!(parsed(&body), json!({"jsonrpc": "2.0", "id": 1, "method": name, "params": json}));
                String::new()
            }
        };
        assert_eq!(agent::write_request(method, &target, &body).unwrap()[5..], protobuf, "{}", method.path);
    }
}

#[test]
fn every_response_is_read_and_written_as_the_sdk_does() {
    for (method, json, protobuf) in vectors("response") {
        assert_eq!(result(method, &protobuf), json, "{}", method.path);
        let answer = if method.version == Version::V1 { json!({"result": json}) } else { json };
        let written = client::write_answer(method, 200, answer.to_string().as_bytes()).unwrap().unwrap();
        assert_eq!(written, super::super::framed(&protobuf), "{}", method.path);
    }
}
