//! What every outbox must do, and what only some can.

use std::sync::Arc;

use super::*;
use crate::{
    ledger::{
        Disk, Store,
        redis::{
            Redis,
            testing::{Server, until},
        },
    },
    policy::{Dedup, Tasks},
};

const LONG: Duration = Duration::from_secs(600);
const BUDGET: usize = 1 << 20;
const ROOMY: Room = Room { in_queue: 100, bytes: 1 << 20 };

fn queue(receiver: u8, line: u8) -> QueueId {
    QueueId { receiver: [receiver; 16], line: [line; 16] }
}

fn on_disk(folder: &tempfile::TempDir) -> Box<dyn Outbox> {
    let disk = Disk::open(folder.path(), true, &Dedup::default(), &Tasks::default()).unwrap();
    open(&Backend::Disk(Arc::new(disk)), BUDGET).unwrap()
}

async fn in_redis(server: &Server) -> redis::Shared {
    let store = Redis::open(&server.policy(), &Dedup::default(), &Tasks::default()).await.unwrap();
    until("the store is up", async || store.usage().is_up).await;
    redis::Shared(Arc::new(store))
}

/// Delivers all that is due.
async fn drain(outbox: &dyn Outbox) -> Vec<Bytes> {
    let mut records = Vec::new();
    while let Some(turn) = outbox.take(1, LONG).await.unwrap().pop() {
        records.extend(outbox.first(turn.queue).await.unwrap());
        outbox.release(turn, Next::Advance).await.unwrap();
    }
    records
}

async fn keeps_the_contract(outbox: &dyn Outbox) {
    the_first_registration_stays_until_removed_or_expired(outbox).await;
    a_queue_has_one_holder_and_keeps_its_order(outbox).await;
    a_paused_queue_waits_alone(outbox).await;
    room_is_bounded_and_comes_back(outbox).await;
}

async fn the_first_registration_stays_until_removed_or_expired(outbox: &dyn Outbox) {
    for record in ["first", "second"] {
        assert_eq!(outbox.register([1; 16], record.into(), LONG).await.unwrap(), "first");
    }
    assert_eq!(outbox.registration([1; 16], LONG).await.unwrap().unwrap(), "first");
    outbox.unregister([1; 16]).await.unwrap();
    assert_eq!(outbox.registration([1; 16], LONG).await.unwrap(), None);

    let brief = Duration::from_millis(5);
    outbox.register([2; 16], "brief".into(), brief).await.unwrap();
    until("it expires", async || outbox.registration([2; 16], brief).await.unwrap().is_none()).await;
}

async fn a_queue_has_one_holder_and_keeps_its_order(outbox: &dyn Outbox) {
    outbox.enqueue(queue(1, 1), "a".into(), ROOMY).await.unwrap();
    let lapsed = outbox.take(9, Duration::ZERO).await.unwrap()[0];
    let held = outbox.take(9, LONG).await.unwrap()[0];
    for record in ["b", "c"] {
        outbox.enqueue(queue(1, 1), record.into(), ROOMY).await.unwrap();
    }
    outbox.release(lapsed, Next::Advance).await.unwrap();
    assert!(outbox.take(9, LONG).await.unwrap().is_empty());
    assert_eq!(outbox.first(held.queue).await.unwrap().unwrap(), "a");
    for _ in 0..2 {
        outbox.release(held, Next::Advance).await.unwrap();
    }
    assert_eq!(drain(outbox).await, ["b", "c"]);
}

async fn a_paused_queue_waits_alone(outbox: &dyn Outbox) {
    outbox.enqueue(queue(1, 1), "stuck".into(), ROOMY).await.unwrap();
    let turn = outbox.take(9, LONG).await.unwrap()[0];
    outbox.release(turn, Next::Again(LONG)).await.unwrap();
    outbox.enqueue(queue(1, 1), "behind".into(), ROOMY).await.unwrap();
    outbox.enqueue(queue(1, 2), "other".into(), ROOMY).await.unwrap();
    assert_eq!(drain(outbox).await, ["other"]);

    outbox.clear(queue(1, 1)).await.unwrap();
    outbox.enqueue(queue(1, 1), "fresh".into(), ROOMY).await.unwrap();
    assert_eq!(drain(outbox).await, ["fresh"]);
}

async fn room_is_bounded_and_comes_back(outbox: &dyn Outbox) {
    let room = Room { in_queue: 1, bytes: SHARES * 2 * (1 + OVERHEAD) };
    let add = async |receiver, line| outbox.enqueue(queue(receiver, line), "x".into(), room).await;
    for _ in 0..2 {
        for receiver in 0..SHARES as u8 {
            add(receiver, 0).await.unwrap();
            assert!(add(receiver, 0).await.unwrap_err().cause.contains("max_queue"));
            add(receiver, 1).await.unwrap();
            assert!(add(receiver, 2).await.unwrap_err().cause.contains("its share"));
        }
        assert!(add(9, 0).await.unwrap_err().cause.contains("fill push.queue_size"));
        assert_eq!(drain(outbox).await.len(), 2 * SHARES);
    }
}

#[tokio::test]
async fn memory_keeps_the_contract() {
    keeps_the_contract(&*open(&Backend::Memory, BUDGET).unwrap()).await;
}

#[tokio::test]
async fn disk_keeps_the_contract() {
    let folder = tempfile::tempdir().unwrap();
    keeps_the_contract(&*on_disk(&folder)).await;
}

#[tokio::test]
async fn redis_keeps_the_contract() {
    let server = Server::start("").await;
    keeps_the_contract(&in_redis(&server).await).await;
}

#[tokio::test]
async fn a_cluster_behind_one_url_keeps_the_contract() {
    for masters in [1, 2] {
        let servers = crate::ledger::redis::rigs::cluster(masters, 0).await;
        keeps_the_contract(&in_redis(&servers[0]).await).await;
    }
}

#[tokio::test]
async fn a_full_redis_refuses_only_new_registrations() {
    let server = Server::start("").await;
    let outbox = in_redis(&server).await;
    outbox.register([9; 16], "old".into(), LONG).await.unwrap();
    server.set("maxmemory", "1");
    let refusal = outbox.register([8; 16], "new".into(), LONG).await.unwrap_err();
    assert_eq!(refusal.reason, Reason::StoreFull);
    assert_eq!(outbox.register([9; 16], "again".into(), LONG).await.unwrap(), "old");
    a_queue_has_one_holder_and_keeps_its_order(&outbox).await;
    a_paused_queue_waits_alone(&outbox).await;
}

#[tokio::test]
async fn memory_drops_its_oldest_registrations_when_full() {
    let outbox = open(&Backend::Memory, 2 * (1 + OVERHEAD)).unwrap();
    for name in 1..=3 {
        outbox.register([name; 16], "x".into(), LONG).await.unwrap();
    }
    for (name, is_kept) in [(1, false), (2, true), (3, true)] {
        assert_eq!(outbox.registration([name; 16], LONG).await.unwrap().is_some(), is_kept);
    }
}

#[tokio::test]
async fn disk_goes_on_in_order_after_reopening() {
    let folder = tempfile::tempdir().unwrap();
    for records in [["done", "a"], ["b", "c"]] {
        let outbox = on_disk(&folder);
        assert_eq!(outbox.register([1; 16], records[0].into(), LONG).await.unwrap(), "done");
        for record in records {
            outbox.enqueue(queue(1, 1), record.into(), ROOMY).await.unwrap();
        }
        let turn = outbox.take(1, LONG).await.unwrap()[0];
        if records[0] == "done" {
            outbox.release(turn, Next::Advance).await.unwrap();
        }
    }
    assert_eq!(drain(&*on_disk(&folder)).await, ["a", "b", "c"]);
}

#[tokio::test]
async fn redis_adds_once_what_is_sent_twice_and_gives_it_to_one_node() {
    let server = Server::start("").await;
    let (one, other) = (in_redis(&server).await, in_redis(&server).await);
    for _ in 0..2 {
        one.on_queue::<()>(("enqueue", queue(1, 1)), (7, "a", 9, BUDGET, BUDGET)).await.unwrap();
    }
    let turn = other.take(9, LONG).await.unwrap()[0];
    assert!(one.take(9, LONG).await.unwrap().is_empty());
    other.release(turn, Next::Again(Duration::ZERO)).await.unwrap();
    assert_eq!(drain(&one).await, ["a"]);
}

#[test]
fn a_record_of_another_version_is_not_read() {
    let record = write_record(&7u8).unwrap();
    assert_eq!(read_record::<u8>(&record).unwrap(), 7);
    assert!(read_record::<u8>(&[VERSION + 1, 7]).is_err());
}
