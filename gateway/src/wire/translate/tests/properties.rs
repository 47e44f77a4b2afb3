//! There and back between every pair of dialects.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use proptest::collection::{btree_map, vec};
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::*;
use crate::wire::TaskState;

type Values = BoxedStrategy<Value>;

/// Keys that would be renamed or removed anywhere but in metadata and data.
const KEYS: &[&str] = &["kind", "task_id", "parts", "content", "final", "value", "data", "role", "é", ""];

fn text() -> Values {
    "\\PC{1,8}".prop_map(Value::from).boxed()
}

fn id() -> Values {
    "[A-Z0-9][a-z0-9 %?#:é-]{0,5}".prop_map(Value::from).boxed()
}

fn one_of(values: &[&str]) -> Values {
    select(values.iter().map(|&value| Value::from(value)).collect::<Vec<_>>()).boxed()
}

fn list(item: Values) -> Values {
    vec(item, 1..3).prop_map(Value::from).boxed()
}

fn map(keys: &'static [&'static str], value: Values) -> Values {
    btree_map(select(keys), value, 1..4).prop_map(Value::from_iter).boxed()
}

fn any_json(keys: &'static [&'static str]) -> Values {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<u64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        text(),
    ];
    leaf.prop_recursive(3, 12, 3, move |inner| prop_oneof![list(inner.clone()), map(keys, inner)]).boxed()
}

pub fn structure() -> Values {
    map(KEYS, any_json(KEYS))
}

/// A name that ends in `?` is optional.
fn record<const N: usize>(fields: [(&'static str, Values); N]) -> Values {
    let field = |(name, value): (&'static str, Values)| match name.strip_suffix('?') {
        Some(name) => option::of((Just(name), value)).boxed(),
        None => (Just(name), value).prop_map(Some).boxed(),
    };
    Vec::from(fields.map(field)).prop_map(|fields| fields.into_iter().flatten().collect()).boxed()
}

fn part(data: Values) -> Values {
    let raw = vec(any::<u8>(), 0..9).prop_map(|bytes| Value::from(STANDARD.encode(bytes))).boxed();
    let with = |content| {
        record([content, ("mediaType?", text()), ("filename?", text()), ("metadata?", structure())])
    };
    prop_oneof![with(("text", text())), with(("raw", raw)), with(("url", text())), with(("data", data))]
        .boxed()
}

fn message(data: Values, last: (&'static str, Values)) -> Values {
    record([
        ("messageId", id()),
        ("contextId?", id()),
        ("role", one_of(&["ROLE_USER", "ROLE_AGENT"])),
        ("parts", list(part(data))),
        ("metadata?", structure()),
        ("extensions?", list(text())),
        last,
    ])
}

fn answer_message() -> Values {
    message(any_json(KEYS), ("referenceTaskIds?", list(id())))
}

fn webhook(task: Option<Values>) -> Values {
    let authentication = record([("scheme", text()), ("credentials?", text())]);
    let last = task.map_or(("token?", text()), |task| ("taskId", task));
    record([("id", id()), ("url", text()), ("token?", text()), ("authentication?", authentication), last])
}

pub fn send_params() -> Values {
    let configuration = record([
        ("acceptedOutputModes?", list(text())),
        ("historyLength?", (1..99).prop_map(Value::from).boxed()),
        ("returnImmediately?", Just(json!(true)).boxed()),
        ("taskPushNotificationConfig?", webhook(None)),
    ]);
    let message = message(structure(), ("taskId?", id()));
    record([("message", message), ("configuration", configuration), ("metadata?", structure())])
}

fn status() -> Values {
    record([
        ("state", one_of(&TaskState::ALL.map(TaskState::name_v1))),
        ("message?", answer_message()),
        ("timestamp?", one_of(&["2026-01-15T04:00:00.123Z"])),
        ("future?", text()),
    ])
}

fn artifact() -> Values {
    let parts = list(part(any_json(KEYS)));
    record([("artifactId", id()), ("name?", text()), ("parts", parts), ("metadata?", structure())])
}

fn task() -> Values {
    record([
        ("id", id()),
        ("contextId", id()),
        ("status", status()),
        ("artifacts?", list(artifact())),
        ("history?", list(answer_message())),
        ("metadata?", structure()),
        ("future?", text()),
    ])
}

pub fn event() -> Values {
    let flag = || any::<bool>().prop_map(Value::from).boxed();
    let update = |a, b| record([("taskId", id()), ("contextId", id()), ("metadata?", structure()), a, b]);
    prop_oneof![
        record([("task", task())]),
        record([("message", answer_message())]),
        record([("statusUpdate", update(("status", status()), ("future?", text())))]),
        record([("artifactUpdate", update(("artifact", artifact()), ("lastChunk?", flag())))]),
    ]
    .boxed()
}

fn assert_request_survives(operation: Operation, params: &Value) {
    for (first, second) in A2A.into_iter().flat_map(|first| A2A.map(|second| (first, second))) {
        let through = |params, dialect| request_through(dialect, operation, params);
        assert_eq!(
            &[first, second, first].into_iter().fold(params.clone(), through),
            params,
            "{first:?} {second:?}"
        );
    }
}

fn assert_result_survives(operation: Operation, result: Value) {
    let sent = Outcome::Result(result);
    for (first, second) in A2A.into_iter().flat_map(|first| A2A.map(|second| (first, second))) {
        let through = |outcome, dialect| answer_through(dialect, operation, outcome);
        assert_eq!(
            [first, second, first].into_iter().fold(sent.clone(), through),
            sent,
            "{first:?} {second:?}"
        );
    }
}

const FIELD_NAMES: &[&str] = &[
    "message",
    "task",
    "id",
    "taskId",
    "status",
    "parts",
    "content",
    "data",
    "file",
    "metadata",
    "configuration",
    "statusUpdate",
    "artifact",
    "error",
    "config",
    "envelope",
    "payload",
    "raw",
    "a2a-gateway/fields",
];

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(2026),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn messages_survive(params in send_params()) {
        assert_request_survives(Send, &params);
    }

    #[test]
    fn tasks_survive(task in task()) {
        assert_result_survives(GetTask, task);
    }

    #[test]
    fn events_survive(event in event()) {
        assert_result_survives(Stream, event);
    }

    #[test]
    fn push_configurations_survive(config in webhook(Some(id()))) {
        assert_request_survives(CreatePush, &config);
        assert_request_survives(DeletePush, &json!({"taskId": config["taskId"], "id": config["id"]}));
        assert_result_survives(ListPush, json!({"configs": [config]}));
        assert_result_survives(GetPush, config);
    }

    #[test]
    fn data_and_metadata_survive_an_envelope(data in structure(), mut metadata in structure()) {
        metadata["skillId"] = json!("quote");
        let mut params = send(json!({"data": data}));
        params["message"]["metadata"] = metadata;
        for dialect in A2A {
            let there = request_through(dialect, Send, request_through(Envelope, Send, params.clone()));
            prop_assert_eq!(&request_through(Envelope, Send, there), &params);
        }
    }

    #[test]
    fn misshapen_json_is_refused_or_written_as_json(value in map(FIELD_NAMES, any_json(FIELD_NAMES))) {
        for (dialect, operation) in Dialect::ALL.into_iter().flat_map(|d| Operation::ALL.map(|o| (d, o))) {
            let answer = if dialect.is_rpc() { json!({"result": value}) } else { value.clone() }.to_string();
            let outcomes = [200, 500].map(|status| read_answer(operation, dialect, status, answer.as_bytes()));
            for outcome in outcomes.into_iter().flatten().chain([Outcome::Result(value.clone())]) {
                if let Ok((_, body)) = write_answer(&call(dialect, operation), outcome, &postmark()) {
                    prop_assert!(json_of(&body).is_object());
                }
            }
            for params in read_params(dialect, operation, value.clone()).into_iter().chain([value.clone()]) {
                if let Ok(request) = write(dialect, operation, params) {
                    prop_assert!(request.body.is_empty() || json_of(&request.body).is_object());
                }
            }
        }
    }
}
