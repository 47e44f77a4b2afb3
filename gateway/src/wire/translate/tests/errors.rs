use super::*;
use crate::wire::error::render;

fn fault(outcome: Outcome) -> Fault {
    match outcome {
        Outcome::Error(fault) => fault,
        Outcome::Result(result) => panic!("not an error: {result}"),
    }
}

#[test]
fn every_code_survives_every_dialect() {
    for code in (-32009..=-32000).chain(-32603..=-32600).chain([-32700, 17]) {
        for dialect in A2A {
            let sent = Fault { code, message: "no".into(), data: Some(json!({"a": 1})), status: None };
            let got = fault(answer_through(dialect, Send, Outcome::Error(sent)));
            assert_eq!((got.code, &*got.message, got.status), (code, "no", None), "{dialect:?}");
            assert!(got.data.unwrap().to_string().contains(r#"{"a":1}"#));
        }
    }
}

#[test]
fn a_status_that_says_more_than_a_code_is_kept() {
    for (from, to) in
        Dialect::TRANSLATED.into_iter().flat_map(|from| Dialect::TRANSLATED.map(|to| (from, to)))
    {
        for (status, body) in
            [(401, r#"{"error":"who?"}"#), (429, ""), (503, "<html>"), (500, "oops"), (404, "")]
        {
            let outcome = read_answer(GetTask, from, status, body.as_bytes()).unwrap();
            assert_eq!(write_answer(&call(to, GetTask), outcome, &postmark()).unwrap().0, status);
        }
    }
}

#[test]
fn rest_error_events_are_errors() {
    let event = br#"{"error": {"code": 404, "message": "gone"}}"#;
    assert_eq!(fault(read_answer(Stream, Rest1, 200, event).unwrap()).code, -32001);
    assert_eq!(fault(read_answer(Stream, Rest03, 200, br#"{"message": "boom"}"#).unwrap()).message, "boom");
}

#[test]
fn an_unreadable_answer_is_the_agents_fault() {
    for dialect in Dialect::TRANSLATED {
        for (operation, body) in [(Send, "<html>"), (Send, "{}"), (GetTask, "{}"), (Send, r#"{"result":[]}"#)]
        {
            let read = read_answer(operation, dialect, 200, body.as_bytes());
            assert_refused(read, Reason::InvalidAgentResponse, "the agent's answer");
        }
    }
}

#[test]
fn refusals_are_rendered_in_the_callers_dialect() {
    let rendered = |refusal: &Refusal, dialect| {
        let (status, body) = render(refusal, dialect, Some(b"7"), "trace");
        (status, json_of(&body))
    };
    let missing = Refusal::task_not_found();
    let (status, rpc) = rendered(&missing, Rpc1);
    let details = &rpc["error"]["data"];
    let error = json!({"code": 404, "status": "NOT_FOUND", "message": "Task not found", "details": details});
    assert_eq!((status, &details[0]["reason"]), (200, &json!("TASK_NOT_FOUND")));
    assert_eq!(rendered(&missing, Rest1), (404, json!({"error": error})));
    assert_eq!(rendered(&missing, Rest03), (404, json!({"error": error, "message": "Task not found"})));
    assert_eq!(rendered(&missing, Rpc01).1["error"]["data"], details[0]);
    assert_eq!(rendered(&missing, PlainRpc), (200, rpc));
    assert_eq!(rendered(&missing, Bus), rendered(&missing, Envelope));
    let (status, limited) = rendered(&Reason::RateLimited.because("slow down"), Rest1);
    assert_eq!((status, &limited["error"]["status"]), (429, &json!("RESOURCE_EXHAUSTED")));
    assert_eq!(limited["error"]["details"][0]["metadata"]["trace_id"], "trace");
}
