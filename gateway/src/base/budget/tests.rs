use futures_util::{FutureExt, poll};

use super::*;

const MIB: usize = 1 << 20;

fn lease(budget: &Budget, bytes: usize) -> Lease {
    let mut lease = budget.lease(8 * MIB);
    lease.resize(bytes).unwrap();
    lease
}

#[test]
fn large_bodies_leave_room_for_answers_and_both_for_small_ones() {
    let budget = Budget::default();
    let (upload, mut answer) = (lease(&budget, 6 * MIB), lease(&budget, 0).for_answer());
    assert_eq!(lease(&budget, 0).resize(SMALL + 1).unwrap_err().reason, Reason::Overloaded);
    answer.resize(MIB).unwrap();
    answer.resize(MIB + 1).unwrap_err();
    lease(&budget, SMALL);
    drop((upload, answer));
    assert_eq!(budget.used(), 0);
}

#[tokio::test]
async fn a_request_waits_a_moment_for_room_unless_it_can_never_fit() {
    let budget = Budget::default();
    let (first, mut second) = (lease(&budget, 6 * MIB), lease(&budget, 0));
    assert!(second.reserve(7 * MIB).now_or_never().unwrap().is_err());
    assert!(second.reserve(MIB).await.is_err() && !budget.is_short());

    let mut waiting = pin!(second.reserve(MIB));
    assert!(poll!(&mut waiting).is_pending() && budget.is_short());
    drop(first);
    waiting.await.unwrap();
    assert_eq!((budget.used(), budget.is_short()), (MIB, false));
}

#[tokio::test]
async fn answers_that_each_hold_what_the_other_needs_overdraw_in_turn() {
    let budget = Budget::default();
    let [mut first, mut second] = [3 * MIB; 2].map(|bytes| lease(&budget, bytes).for_answer());
    first.reserve(20 * MIB).await.unwrap();
    let mut waiting = Box::pin(second.reserve(10 * MIB));
    assert!(poll!(&mut waiting).is_pending());
    first.reserve(21 * MIB).await.unwrap();
    assert_eq!(budget.used(), 24 * MIB);
    lease(&budget, SMALL);

    drop(first);
    waiting.await.unwrap();
    assert_eq!(budget.used(), 10 * MIB);
    second.repay().await.unwrap_err();
    second.reserve(4 * MIB).await.unwrap();
    assert!(second.overdraft.is_none() && budget.used() == 4 * MIB);
}

#[tokio::test]
async fn a_read_may_overdraw_to_translate_but_not_to_keep_the_result() {
    let budget = Budget::default();
    let mut read = lease(&budget, 2 * MIB);
    read.insist(20 * MIB).await;
    assert!(read.reserve(7 * MIB).now_or_never().unwrap().is_err());
    read.reserve(3 * MIB).await.unwrap();
    assert_eq!(budget.used(), 3 * MIB);
}
