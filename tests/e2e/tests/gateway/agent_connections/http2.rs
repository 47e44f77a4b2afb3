//! HTTPS agents that offer HTTP/2.

use std::collections::HashSet;

use e2e::Version::V1;
use e2e::{Authority, Client, Gateway, Http2Server, Policy, Step, json, stays_pending, until};
use h2::Reason;

use super::trusting;

fn task(state: &str, text: &str) -> String {
    let task = json!({"id": "t1", "status": {"state": state}, "artifacts": [{"parts": [{"text": text}]}]});
    json!({"jsonrpc": "2.0", "id": 1, "result": {"task": task}}).to_string()
}

fn answer() -> Vec<Step> {
    vec![Step::Head(200, vec![]), Step::Data(task("TASK_STATE_COMPLETED", "done").into()), Step::End]
}

fn event_stream() -> Step {
    Step::Head(200, vec![("content-type", "text/event-stream".into())])
}

fn event(state: &str, text: &str) -> Step {
    Step::Data(format!("data: {}\n\n", task(state, text)).into())
}

/// An HTTPS agent that speaks only HTTP/2, behind a gateway with one worker.
async fn http2_shop() -> (Http2Server, Gateway, Client) {
    let authority = Authority::default();
    let agent = Http2Server::start(Some(authority.server().serving(None)), |_| answer()).await;
    let policy = Policy::default().endpoint("shop", &format!("https://{}", agent.address)).set("workers", 1);
    let gateway = trusting(policy, &authority).set("agents.shop.health.failures", 100).start().await;
    let alice = gateway.caller("alice");
    (agent, gateway, alice)
}

#[tokio::test]
async fn a_reloaded_authority_applies_although_a_connection_is_open() {
    let authority = Authority::default();
    let agent = Http2Server::start(Some(authority.server().serving(None)), |_| answer()).await;
    let policy = Policy::default().endpoint("shop", &format!("https://{}", agent.address)).set("workers", 1);
    let policy = trusting(policy, &authority);
    let gateway = policy.start().await;
    let alice = gateway.caller("alice");
    let (_gate, wait) = Step::gate();
    agent.script_next([event_stream(), event("TASK_STATE_WORKING", ""), wait]);
    let _open = alice.stream("/", &V1.stream("open")).await;

    let mut numbers = 0..;
    for (pem, status) in [(Authority::default().pem(), 503), (authority.pem(), 200)] {
        policy.folder.write("agent-ca.pem", pem);
        let mut send = || V1.send(&numbers.next().unwrap().to_string());
        until("the new authority", async || alice.call("/", &send()).await.status == status).await;
    }
}

#[tokio::test]
async fn a_refused_client_certificate_on_http2_frees_the_id() {
    let authority = Authority::default();
    let agent = Http2Server::start(Some(authority.server().serving(Some(&authority))), |_| answer()).await;
    let policy = Policy::default().endpoint("shop", &format!("https://{}", agent.address));
    let gateway = trusting(policy, &authority).start().await;
    for _ in 0..2 {
        gateway.caller("alice").call("/", &V1.send("m1")).await.refused(503, "agent_unavailable");
    }
}

#[tokio::test]
async fn calls_share_an_http2_connection_and_a_stalled_stream_holds_none_up() {
    let (agent, _gateway, alice) = http2_shop().await;
    // Far more than the sockets to a client that reads nothing can hold.
    let flood = std::iter::repeat_with(|| event("TASK_STATE_WORKING", &"x".repeat(1 << 19))).take(48);
    let (_gate, wait) = Step::gate();
    agent.script_next([event_stream()].into_iter().chain(flood).chain([wait]));
    let _stalled = alice.stream("/", &V1.stream("stalled")).await;

    let large = "y".repeat(1 << 20);
    for number in 0..8 {
        agent.script_next([
            Step::Head(200, vec![]),
            Step::Data(task("TASK_STATE_COMPLETED", &large).into()),
            Step::End,
        ]);
        let task = alice.call("/", &V1.send(&number.to_string()).text(&large)).await.task();
        assert!(task["artifacts"][0]["parts"][0]["text"] == large);
        assert!(agent.last().json()["params"]["message"]["parts"][0]["text"] == large);
    }
    assert_eq!(agent.received().iter().map(|request| request.peer).collect::<HashSet<_>>().len(), 1);
    assert_eq!(agent.last().path, format!("https://{}/", agent.address));
    assert_eq!(agent.last().header("x-a2a-caller"), Some("alice"));
}

#[tokio::test]
async fn a_refused_stream_and_one_above_a_goaway_are_sent_again_and_free_the_id() {
    let (agent, _gateway, alice) = http2_shop().await;
    let proofs: [fn() -> Step; 2] = [|| Step::Reset(Reason::REFUSED_STREAM), || Step::GoAway(0)];
    for (number, proof) in proofs.into_iter().enumerate() {
        agent.script_next([proof()]);
        alice.call("/", &V1.send(&format!("once-{number}"))).await.result();

        let call = V1.send(&format!("twice-{number}"));
        (0..2).for_each(|_| agent.script_next([proof()]));
        alice.call("/", &call).await.refused(503, "agent_unavailable");
        assert!(!alice.call("/", &call).await.ok().is_replay());
        agent.assert_calls(5 * number + 5);
    }
}

#[tokio::test]
async fn any_other_end_of_an_http2_stream_leaves_the_outcome_unknown() {
    let (agent, _gateway, alice) = http2_shop().await;
    let resets =
        [Reason::NO_ERROR, Reason::CANCEL, Reason::INTERNAL_ERROR].map(|reason| vec![Step::Reset(reason)]);
    let others = [
        vec![Step::GoAway(i32::MAX as u32)],
        vec![Step::HangUp],
        vec![Step::OnlyHead(200, vec![("x-large", "x".repeat(70_000))])],
        vec![Step::Head(200, vec![("content-length", "99".into())]), Step::Data("{}".into()), Step::End],
    ];
    for (number, steps) in resets.into_iter().chain(others).enumerate() {
        let call = V1.send(&number.to_string());
        agent.script_next(steps);
        alice.call("/", &call).await.refused(502, "agent_failed");
        alice.call("/", &call).await.refused(409, "outcome_unknown");
        agent.assert_calls(number + 1);
    }
}

#[tokio::test]
async fn a_stream_that_is_refused_after_its_first_event_has_run() {
    let (agent, _gateway, alice) = http2_shop().await;
    let (gate, wait) = Step::gate();
    agent.script_next([
        event_stream(),
        event("TASK_STATE_WORKING", ""),
        wait,
        Step::Reset(Reason::REFUSED_STREAM),
    ]);
    let mut events = alice.stream("/", &V1.stream("m1")).await;
    assert_eq!(events.gist().await, "working");
    gate.open();
    assert_eq!(events.gists().await, ["error: agent_failed"]);
    agent.assert_calls(1);
}

#[tokio::test]
async fn a_connection_is_not_reused_after_a_longer_rest_than_any_has_survived() {
    let (agent, _gateway, alice) = http2_shop().await;
    alice.call("/", &V1.send("m1")).await.result();
    let first = agent.last().peer;
    stays_pending(std::future::pending::<()>()).await;
    alice.call("/", &V1.send("m2")).await.result();
    assert_ne!(agent.last().peer, first);
}

#[tokio::test]
async fn an_agent_that_sends_its_head_first_still_gets_all_of_the_body() {
    let (agent, _gateway, alice) = http2_shop().await;
    agent.script_next([Step::EarlyHead].into_iter().chain(answer().into_iter().skip(1)));
    alice.call("/", &V1.send("m1").text(&"x".repeat(1 << 20))).await.result();
    assert!(agent.last().body.len() > 1 << 20);
}

#[tokio::test]
async fn an_agent_that_requires_http1_is_offered_http2_no_more() {
    let (agent, _gateway, alice) = http2_shop().await;
    agent.script_next([Step::Reset(Reason::HTTP_1_1_REQUIRED)]);
    alice.call("/", &V1.send("m1")).await.refused(502, "agent_failed").naming("HTTP_1_1_REQUIRED");
    // This mock has nothing else to offer.
    alice.call("/", &V1.send("m2")).await.refused(503, "agent_unavailable").naming("NoApplicationProtocol");
}
