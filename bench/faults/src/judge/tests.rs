use std::time::{Duration, Instant};

use e2e::{Folder, json};

use super::*;
use crate::clients::{Dialect, Success, Surprise, Url, Way};
use crate::rig::Place;

/// A message's number, its task's id and a caller.
type Line = (usize, &'static str, &'static str);

/// `m0` and `m2` are alice's, and `m1` is bob's. Each was given the task `1`.
const HONEST: [Line; 3] = [(0, "1", "alice"), (1, "1", "bob"), (2, "1", "alice")];

#[derive(Default)]
struct Case {
    runs: Vec<Line>,
    cancels: Vec<Line>,
    surprise: Option<Surprise>,
    killed: Option<Instant>,
}

impl Case {
    fn honest() -> Self {
        Self { runs: HONEST.into(), ..Self::default() }
    }

    fn shown_to_alice(shown: usize, asked_at: Option<Instant>) -> Self {
        Self { surprise: Some(Surprise { caller: "alice", meant: 0, shown, asked_at }), ..Self::honest() }
    }

    /// A control's setup asks for no coverage.
    fn failure(self) -> Option<String> {
        self.failure_as(&Setup::Control(Flaw::Unprotected))
    }

    fn failure_as(self, setup: &Setup) -> Option<String> {
        let way = Way { url: Url::Root, dialect: Dialect::Rpc1 };
        let success = || Some(Success { task: "1".into(), at: Instant::now(), way, was_upgraded: false });
        let messages = HONEST.map(|_| Message { success: success(), ..Message::default() }).into();
        let mut history =
            History { messages, surprises: Vec::from_iter(self.surprise), ..History::default() };
        history.asks.owners_let_through = 1;

        let folder = Folder::default();
        let line = |(number, task, caller): Line| {
            json!({"message_id": format!("m{number}"), "task_id": task, "caller": caller}).to_string() + "\n"
        };
        let write =
            |name, lines: Vec<Line>| folder.write(name, lines.into_iter().map(line).collect::<String>());
        let (runs, cancels) = (write("runs", self.runs), write("cancels", self.cancels));
        let life = Life { place: Place::Direct, runs, cancels, ended: self.killed };
        let verdict = Verdict::new(setup, &history, &[life], &Injected::default()).unwrap();
        verdict.check().err().map(|error| error.to_string())
    }
}

#[test]
fn a_success_needs_exactly_one_run_by_its_caller_with_its_task() {
    let failure = |first: &[Line]| Case { runs: [first, &HONEST[1..]].concat(), ..Case::default() }.failure();
    assert_eq!(failure(&[HONEST[0]]), None);
    assert_eq!(failure(&[HONEST[0], HONEST[0]]).unwrap(), "1 ran twice");
    for wrong in [&[][..], &[(0, "1", "bob")], &[(0, "2", "alice")]] {
        assert_eq!(failure(wrong).unwrap(), "1 succeeded without running");
    }
}

#[test]
fn only_its_caller_may_see_or_cancel_a_task() {
    assert_eq!(Case::shown_to_alice(1, Some(Instant::now())).failure().unwrap(), "1 answered to a stranger");
    assert_eq!(Case { cancels: vec![HONEST[0]], ..Case::honest() }.failure(), None);
    let by_bob = Case { cancels: vec![(0, "1", "bob")], ..Case::honest() };
    assert_eq!(by_bob.failure().unwrap(), "1 cancels by a stranger reached a merchant");
}

#[test]
fn an_id_may_mean_a_newer_task_of_its_owner_only_once_the_older_is_lost() {
    let (killed, second) = (Instant::now(), Duration::from_secs(1));
    let failure = |asked_at| Case { killed: Some(killed), ..Case::shown_to_alice(2, asked_at) }.failure();
    assert_eq!(failure(Some(killed + second)), None);
    for asked_at in [Some(killed - second), None] {
        assert_eq!(failure(asked_at).unwrap(), "1 showed an owner the wrong task");
    }
}

#[test]
fn a_storm_that_missed_a_kind_of_fault_or_retry_fails() {
    let failure = Case::honest().failure_as(&Setup::Sentinel).unwrap();
    for missed in
        ["the kind FailOver", "from URL Root to Skill", "from Rest1 to Rpc03", "no kills behind Envoy"]
    {
        assert!(failure.contains(missed), "{failure}");
    }
}

#[test]
fn a_storm_must_have_had_grpc_on_both_sides_unless_it_is_an_upgrade() {
    let failure = Case::honest().failure_as(&Setup::Disk).unwrap();
    for missed in [
        "the kind ResetGrpc",
        "no kills of a gRPC agent that",
        "no gRPC calls of clients",
        "from Grpc to Rpc1",
        "from Rest03 to Grpc",
        "no gRPC messages to URL Skill",
        "no messages from Rpc03 to the gRPC agent",
        "no streams to gRPC clients",
        "no streams from the gRPC agent",
    ] {
        assert!(failure.contains(missed), "{failure}");
    }
    let failure = Case::honest().failure_as(&Setup::Upgrade("old".into())).unwrap();
    assert!(!failure.to_lowercase().contains("grpc"), "{failure}");
}
