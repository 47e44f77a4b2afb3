//! What only a shared store does. The rest is in the contract that all stores keep.

mod cluster;
mod deployments;
mod full;
mod losses;
mod outages;
mod replicas;
pub mod rigs;
mod risks;
mod sentinel;
mod settings;
mod sharing;

use std::sync::{Arc, LazyLock};

use super::{
    Redis, Risk,
    testing::{Server, until},
};
use crate::{
    base::refusal::{Reason, Refusal},
    ledger::{
        Charge, ClaimRequest, IdKind, Limit, MessageKey, Ownership, Place, Progress, Record, Store, Ticket,
        store::Claimed,
    },
    policy::{self, Dedup, Secret, Span, Tasks},
    wire::{
        Dialect, TaskState,
        answer::{Answer, Content, Payload},
        call::TaskId,
    },
};

static AGENT: LazyLock<Arc<str>> = LazyLock::new(|| "shop".into());

async fn node(store: &policy::Store) -> Redis {
    Redis::open(store, &Dedup::default(), &Tasks::default()).await.unwrap()
}

fn key(id: &str) -> MessageKey {
    MessageKey::lone(id)
}

fn request(id: &str) -> ClaimRequest<'static> {
    ClaimRequest {
        key: key(id),
        fingerprint: [7; 16],
        agent: &AGENT,
        signed_at: None,
        retake: false,
        charges: &[],
    }
}

fn limit(name: &str, rate: &str) -> Limit {
    Limit::new(name, rate.parse().unwrap(), None, Vec::new())
}

fn answered() -> Record {
    let content = Content::Whole(Payload::opaque("{}".into()));
    let answer = Some(Answer { dialect: Dialect::Rpc1, status: 200, headers: "".into(), content });
    let task = Some(TaskId("t".into()));
    Record { fingerprint: [7; 16], agent: AGENT.clone(), progress: Progress::Answered, task, answer }
}

fn task(id: &str, owner: &str) -> Ownership {
    let place = Place { owner: owner.into(), agent: AGENT.clone(), replica: Some("r".into()), skill: None };
    Ownership {
        kind: IdKind::Task,
        id: id.into(),
        place: place.into(),
        context: None,
        state: TaskState::Working,
        created: 3,
        updated: 4,
        is_closed: false,
        messages: [0; 2],
    }
}

#[track_caller]
fn won(claimed: Result<Claimed, Refusal>) -> Ticket {
    match claimed.unwrap() {
        Claimed::Won(ticket, _) => ticket,
        Claimed::Known(record) => panic!("the message is known: {record:?}"),
    }
}

#[track_caller]
fn known(claimed: Result<Claimed, Refusal>) -> Record {
    match claimed.unwrap() {
        Claimed::Won(..) => panic!("the message was claimed again"),
        Claimed::Known(record) => record,
    }
}

#[track_caller]
fn refused<T>(result: Result<T, Refusal>, reason: Reason) -> Refusal {
    let refusal = result.err().expect("a refusal");
    assert_eq!((refusal.reason, refusal.retry_after.is_some()), (reason, true));
    refusal
}

/// Claims and answers a message, whose task has the same id.
async fn deliver(store: &Redis, id: &str) {
    let ticket = won(store.claim(&request(id)).await);
    store.update(ticket, &answered(), &[task(id, "ann")]).await.unwrap();
}

async fn knows(store: &Redis, id: &str) -> bool {
    store.record(key(id)).await.is_ok_and(|record| record == Some(answered()))
        && store.ownerships(IdKind::Task, id).await.is_ok_and(|found| found == [task(id, "ann")])
}
