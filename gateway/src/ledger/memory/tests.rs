//! What the memory store gives up when it is full.

use super::*;
use crate::{
    ledger::{
        Progress,
        contract::{answered, claim, key, known, request, settle, task, until, won},
    },
    policy::{Size, WhenFull},
    wire::TaskState,
};

const BUDGET: usize = 256 << 10;
/// Far more ids or ownerships than fit.
const FLOOD: usize = 10_000;

fn small(when_full: WhenFull) -> Memory {
    let memory = Size(BUDGET);
    Memory::new(&Dedup { memory, when_full, ..Dedup::default() }, &Tasks { memory, ..Tasks::default() })
}

#[tokio::test]
async fn answers_go_before_ids() {
    let store = small(WhenFull::DropOldest);
    for number in 0..500 {
        settle(&store, number, &answered(2000)).await;
    }
    assert_eq!(known(claim(&store, 0).await), Record { answer: None, ..answered(0) });
    assert_eq!(known(claim(&store, 499).await), answered(2000));
    assert_eq!((store.usage().messages, store.usage().window), (Some(500), Dedup::default().window.0));
}

#[tokio::test]
async fn the_oldest_ids_go_and_signatures_as_old_are_refused() {
    let store = small(WhenFull::DropOldest);
    won(claim(&store, 0).await);
    let early = clock::unix_seconds();
    until(&store, async || clock::unix_seconds() > early).await;
    let mut last = 0;
    while store.record(key(0)).await.unwrap().is_some() {
        last += 1;
        assert!(last < FLOOD);
        won(claim(&store, last).await);
    }
    known(claim(&store, last).await);
    assert!(store.usage().messages.unwrap() as usize > last * 9 / 10);
    assert!(store.usage().window.as_secs() <= clock::unix_seconds() - early);

    let signed = |at| ClaimRequest { signed_at: Some(at), ..request(0) };
    assert_eq!(store.claim(&signed(early)).await.err().unwrap().reason, Reason::StaleSignature);
    won(store.claim(&signed(clock::unix_seconds() + 1)).await);
}

#[tokio::test]
async fn a_store_told_to_refuse_forgets_nothing() {
    let store = small(WhenFull::Refuse);
    let mut tickets = Vec::new();
    let refusal = loop {
        assert!(tickets.len() < FLOOD);
        match claim(&store, tickets.len()).await {
            Err(refusal) => break refusal,
            claimed => tickets.push(won(claimed)),
        }
    };
    assert_eq!(refusal.reason, Reason::StoreFull);
    assert!(tickets.len() > 500 && refusal.cause.contains("dedup.memory"));
    for (number, ticket) in tickets.iter().enumerate() {
        store.update(*ticket, &Record { task: None, ..answered(10) }, &[]).await.unwrap();
        assert_eq!(known(claim(&store, number).await).progress, Progress::Answered);
    }
    assert_eq!(store.usage().window, Dedup::default().window.0);
    store.release(tickets[0]).await.unwrap();
    won(claim(&store, FLOOD).await);
}

/// Message `number` of a caller who is not the one of `request`.
fn of_another(number: usize) -> ClaimRequest<'static> {
    ClaimRequest { key: MessageKey { caller: 1, ..key(FLOOD + number) }, ..request(0) }
}

#[tokio::test]
async fn a_flood_costs_other_callers_no_id_answer_task_or_signature() {
    let (store, early) = (small(WhenFull::DropOldest), clock::unix_seconds());
    let finished =
        |number: usize| Ownership { state: TaskState::Completed, ..task(&format!("b{number}"), "bob") };
    for number in 0..20 {
        let ticket = won(store.claim(&of_another(number)).await);
        store.update(ticket, &answered(500), &[finished(number)]).await.unwrap();
    }
    for number in 0..FLOOD {
        let ticket = won(claim(&store, number).await);
        store.update(ticket, &answered(500), &[task(&number.to_string(), "ann")]).await.unwrap();
    }
    assert_eq!(store.record(key(0)).await.unwrap(), None);
    assert_eq!(store.ownerships(IdKind::Task, "0").await.unwrap(), []);
    for number in 0..20 {
        assert_eq!(known(store.claim(&of_another(number)).await), answered(500));
        assert_eq!(store.ownerships(IdKind::Task, &finished(number).id).await.unwrap(), [finished(number)]);
    }
    won(store.claim(&ClaimRequest { signed_at: Some(early), ..of_another(20) }).await);
}

#[tokio::test]
async fn a_flood_that_is_refused_leaves_room_for_other_callers() {
    let store = small(WhenFull::Refuse);
    for number in 0..FLOOD {
        let _ = claim(&store, number).await;
    }
    assert_eq!(claim(&store, FLOOD * 2).await.err().unwrap().reason, Reason::StoreFull);
    for number in 0..50 {
        won(store.claim(&of_another(number)).await);
    }
}

#[tokio::test]
async fn finished_tasks_go_first() {
    let store = small(WhenFull::DropOldest);
    store.record_owners(&[task("working", "ann")]).await.unwrap();
    for number in 0..FLOOD {
        store
            .record_owners(&[Ownership { state: TaskState::Completed, ..task(&number.to_string(), "ann") }])
            .await
            .unwrap();
    }
    for (id, count) in [("working", 1), ("0", 0), (&(FLOOD - 1).to_string(), 1)] {
        assert_eq!(store.ownerships(IdKind::Task, id).await.unwrap().len(), count, "{id}");
    }
}

#[tokio::test]
async fn names_count_against_the_budget_once_for_all_that_share_them() {
    let fitting = async |owner: fn(usize) -> String, skill: fn(usize) -> String| {
        let store = small(WhenFull::DropOldest);
        for number in 0..FLOOD {
            let mut task = task(&number.to_string(), &owner(number));
            Arc::make_mut(&mut task.place).skill = Some(skill(number).into());
            store.record_owners(&[task.clone(), task]).await.unwrap();
        }
        store.usage().ownerships.unwrap() as usize
    };
    let (own, common) = (|number| format!("{number:500}"), |_| format!("{:500}", 0));
    assert!(fitting(own, |_| String::new()).await < BUDGET / 500);
    assert!(fitting(|_| String::new(), own).await < BUDGET / 500);
    assert!(fitting(common, common).await > BUDGET / 200);
}

#[tokio::test]
async fn bytes_stay_within_the_budgets() {
    let (store, mut most) = (small(WhenFull::DropOldest), 0);
    for number in 0..FLOOD {
        let ownership = task(&format!("{number:0width$}", width = number % 200), "ann");
        let ticket = won(claim(&store, number).await);
        store.update(ticket, &answered(number % 1000), &[ownership]).await.unwrap();
        most = most.max(store.usage().bytes.unwrap() as usize);
    }
    assert!((BUDGET * 3 / 2..=BUDGET * 2).contains(&most), "{most} bytes");
}
