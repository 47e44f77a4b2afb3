//! What the official SDKs sent, read and written back.

use super::*;

macro_rules! recording {
    ($name:literal) => {
        include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/testdata/wire/", $name, ".json"))
    };
}

const RECORDINGS: [(&str, Dialect, Dialect); 8] = [
    (recording!("python-1.3.0-jsonrpc"), Rpc1, Rest1),
    (recording!("python-1.3.0-rest"), Rpc1, Rest1),
    (recording!("js-1.3.0-jsonrpc"), Rpc1, Rest1),
    (recording!("js-1.3.0-rest"), Rpc1, Rest1),
    (recording!("tenant-and-compat-cards"), Rpc1, Rest1),
    (recording!("python-0.3.26-jsonrpc"), Rpc03, Rest03),
    (recording!("python-0.3.26-rest"), Rpc03, Rest03),
    (recording!("python-0.2.16-jsonrpc"), Rpc03, Rest03),
];

struct Exchange {
    dialect: Dialect,
    /// Nothing for a request that is not a call.
    operation: Option<Operation>,
    request: Outbound,
    status: u16,
    /// The body, or the data of each event.
    answers: Vec<String>,
}

fn exchanges() -> Vec<Exchange> {
    let mut all = Vec::new();
    for (text, rpc, rest) in RECORDINGS {
        for exchange in json_of(text.as_bytes())["exchanges"].as_array().unwrap() {
            let field = |pointer| exchange.pointer(pointer).unwrap().as_str().unwrap();
            if field("/request/path").contains(".well-known") {
                continue;
            }
            let path = field("/request/path").strip_prefix("/rest");
            let request = Outbound {
                method: field("/request/method").parse().unwrap(),
                path: path.unwrap_or_default().into(),
                body: field("/request/body").to_owned().into(),
            };
            let (dialect, operation) = match path {
                Some(path) => (rest, Some(rest_operation(&request.method, path))),
                None => (rpc, rpc_operation(rpc, &request.body)),
            };
            let status = exchange["response"]["status"].as_u64().unwrap() as u16;
            all.push(Exchange {
                dialect,
                operation,
                request,
                status,
                answers: events(field("/response/body")),
            });
        }
    }
    all
}

fn rpc_operation(dialect: Dialect, body: &[u8]) -> Option<Operation> {
    let body: Value = serde_json::from_slice(body).ok()?;
    let method = body["method"].as_str()?;
    Operation::ALL.into_iter().find(|operation| operation.method(dialect) == Some(method))
}

fn rest_operation(method: &Method, path: &str) -> Operation {
    match (method.as_str(), path.split('?').next().unwrap().rsplit(['/', ':']).next().unwrap()) {
        (_, "send") => Send,
        (_, "stream") => Stream,
        (_, "cancel") => Cancel,
        (_, "subscribe") => Subscribe,
        (_, "tasks") => ListTasks,
        (_, "extendedAgentCard") => ExtendedCard,
        ("POST", _) => CreatePush,
        ("DELETE", _) => DeletePush,
        (_, "pushNotificationConfigs") => ListPush,
        _ if path.contains("pushNotificationConfigs") => GetPush,
        _ => GetTask,
    }
}

fn events(body: &str) -> Vec<String> {
    if !body.lines().any(|line| line.starts_with("data:")) {
        return vec![body.to_owned()];
    }
    let data = |event: &str| event.lines().filter_map(|line| line.strip_prefix("data:")).collect::<String>();
    body.replace('\r', "").split("\n\n").map(data).filter(|data| !data.is_empty()).collect()
}

#[test]
fn requests_write_back_as_they_came() {
    let mut count = 0;
    for Exchange { dialect, operation, request, .. } in exchanges() {
        let Some(operation) = operation else { continue };
        let params = read_request(&arrive(dialect, operation, request.clone())).unwrap();
        let written = write(dialect, operation, params.clone()).unwrap();
        assert_eq!((&written.method, &written.path), (&request.method, &request.path));
        let mut expected = content(dialect, "params", &request.body);
        if (dialect, operation) == (Rest1, Cancel) && expected.is_null() {
            // JavaScript sends no body where Python repeats the id.
            expected = params;
        }
        assert_eq!(content(dialect, "params", &written.body), expected);
        count += 1;
    }
    assert!(count > 100, "{count}");
}

#[test]
fn answers_write_back_as_they_came() {
    let mut count = 0;
    for Exchange { dialect, operation, status, answers, .. } in exchanges() {
        let operation = operation.unwrap_or(GetTask);
        for answer in answers {
            let outcome = read_answer(operation, dialect, status, answer.as_bytes()).unwrap();
            let (written_status, body) =
                write_answer(&call(dialect, operation), outcome, &postmark()).unwrap();
            let (mut written, mut expected) =
                (json_of(&body), json_of(answer.replace("+00:00", "Z").as_bytes()));
            match dialect {
                Rpc1 | Rpc03 => expected["id"] = json!(7),
                Rest03 if status >= 400 => written = json!({"message": written["message"]}),
                _ if status == 204 => expected = json!({}),
                _ => {}
            }
            assert_eq!((written_status, written), (if status < 300 { 200 } else { status }, expected));
            count += 1;
        }
    }
    assert!(count > 150, "{count}");
}

#[test]
fn results_keep_their_meaning_in_every_other_dialect() {
    for Exchange { dialect, operation, status, answers, .. } in exchanges() {
        let Some(operation) = operation.filter(|operation| *operation != ListTasks) else { continue };
        for answer in answers {
            let outcome = read_answer(operation, dialect, status, answer.as_bytes()).unwrap();
            for other in A2A {
                match (answer_through(other, operation, outcome.clone()), &outcome) {
                    (Outcome::Error(got), Outcome::Error(sent)) => assert_eq!(got.code, sent.code),
                    (got, sent) => assert_eq!(&got, sent),
                }
            }
        }
    }
}
