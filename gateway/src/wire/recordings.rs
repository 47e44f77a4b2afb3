//! Traffic recorded from the official SDKs, and envelopes signed by Python, read as the gateway reads them.

use serde_json::Value;

use super::{
    Call, Dialect, Operation, TaskState,
    answer::{self, Summary},
    decode::tests::request,
    sse,
};

macro_rules! recordings {
    ($($file:literal => $dialect:ident),*) => {
        [$(($file, Dialect::$dialect, include_str!(concat!("../../testdata/wire/", $file, ".json")))),*]
    };
}

const RECORDINGS: [(&str, Dialect, &str); 7] = recordings!(
    "python-1.3.0-jsonrpc" => Rpc1, "js-1.3.0-jsonrpc" => Rpc1,
    "python-0.3.26-jsonrpc" => Rpc03, "python-0.2.16-jsonrpc" => Rpc03,
    "python-1.3.0-rest" => Rest1, "js-1.3.0-rest" => Rest1, "python-0.3.26-rest" => Rest03
);

fn summaries(call: &Call, response: &Value) -> Vec<Summary> {
    let body = response["body"].as_str().unwrap().to_owned();
    let mut parser = sse::Parser::default();
    parser.feed(body.as_bytes());
    let payloads =
        match response["headers"]["content-type"].as_str().unwrap_or_default().contains("event-stream") {
            true => std::iter::from_fn(|| parser.next_event()).filter_map(|event| event.data).collect(),
            false => vec![body.into()],
        };
    let observe = |bytes| {
        let (payload, summary) = answer::observe(bytes, call.dialect, call.operation);
        if call.dialect.is_rpc() {
            let replayed: Value = serde_json::from_slice(&payload.with_id(Some(b"\"retry\""))).unwrap();
            assert_eq!(replayed["id"], "retry");
        }
        summary
    };
    payloads.into_iter().map(observe).collect()
}

#[test]
fn recorded_calls_decode_and_their_answers_show_the_task() {
    for (file, dialect, text) in RECORDINGS {
        let recording: Value = serde_json::from_str(text).unwrap();
        let (mut last_task, mut checked) = (None, 0);
        for exchange in recording["exchanges"].as_array().unwrap() {
            let (name, text) =
                (exchange["name"].as_str().unwrap(), |key| exchange["request"][key].as_str().unwrap());
            if name == "card" || name.starts_with("raw_") {
                continue;
            }
            // The 0.2 recording cancels from inside a stream, so the two were logged in the other order.
            let is_inside_stream = file.contains("0.2") && name.starts_with("cancel.");
            let name = match name {
                "cancel.1" if is_inside_stream => "cancel.2",
                "cancel.2" if is_inside_stream => "cancelled stream",
                name => name,
            };
            let at = format!("{file} {name}");
            let call =
                request(text("method"), text("path").trim_start_matches("/rest"), text("body")).expect(&at);
            let (operation, state) = match name {
                "send" => (Operation::Send, Some(TaskState::Completed)),
                "multi_turn.1" => (Operation::Stream, Some(TaskState::InputRequired)),
                "multi_turn.2" => (Operation::Send, Some(TaskState::Completed)),
                "stream" => (Operation::Stream, Some(TaskState::Completed)),
                "cancelled stream" => (Operation::Stream, None),
                "get.2" => (Operation::GetTask, Some(TaskState::Completed)),
                "cancel.2" => (Operation::Cancel, Some(TaskState::Canceled)),
                "resubscribe.2" => (Operation::Subscribe, Some(TaskState::Completed)),
                "cancel_finished.2" => (Operation::Cancel, None),
                "unknown_task" => (Operation::GetTask, None),
                "list_tasks.2" => (Operation::ListTasks, None),
                "push_config.2" => (Operation::CreatePush, None),
                "push_config.3" => (Operation::GetPush, None),
                "push_config.4" => (Operation::ListPush, None),
                "push_config.5" => (Operation::DeletePush, None),
                _ => (Operation::Send, None),
            };
            assert_eq!((call.dialect, call.operation), (dialect, operation), "{at}");
            assert_eq!(call.message_id.is_some(), operation.is_message(), "{at}");
            assert_eq!(call.push_urls.len(), usize::from(operation == Operation::CreatePush), "{at}");
            if name.contains('.') && !name.ends_with(".1") && operation != Operation::ListTasks {
                assert!(call.task.is_some() && (is_inside_stream || call.task == last_task), "{at}");
            }

            let seen = summaries(&call, &exchange["response"]);
            if let Some(state) = state {
                assert_eq!(seen.last().unwrap().state, Some(state), "{at}");
                assert!(seen.iter().all(|it| it.task.is_some() && it.context.is_some()), "{at}");
            }
            if name == "direct" {
                assert!(seen[0].is_last && seen[0].task.is_none() && seen[0].context.is_some(), "{at}");
            }
            if name.ends_with(".1") {
                last_task = seen[0].task.clone();
            }
            checked += 1;
        }
        assert!(checked >= 13, "{file}: only {checked} exchanges");
    }
}
