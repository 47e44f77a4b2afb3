//! What every store promises, as one suite that runs against each of them.

use std::{
    any::Any,
    ops::Deref,
    sync::{Arc, Barrier},
    time::{Duration, Instant},
};

use bytes::Bytes;

use super::{
    Addressee, Charge, ClaimRequest, IdKind, Limit, MessageKey, Ownership, Place, Progress, Record, Store,
    Ticket, disk::Disk, memory::Memory, store::Claimed,
};
use crate::{
    base::{
        clock,
        refusal::{Reason, Refusal},
    },
    policy::{Dedup, Span, Tasks},
    wire::{
        Dialect, TaskState,
        answer::{Answer, Content, Payload},
        call::TaskId,
    },
};

macro_rules! suite {
    ($($test:ident,)*) => {
        suite!(memory, Memory: $($test)*);
        suite!(disk, Disk: $($test)*);
        suite!(disk_with_fsync, DiskWithFsync: $($test)*);
        suite!(redis, Redis: $($test)*);
    };
    ($module:ident, $kind:ident: $($test:ident)*) => {
        mod $module {$(
            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn $test() {
                super::$test(super::Kind::$kind).await;
            }
        )*}
    };
}

suite! {
    one_of_many_concurrent_claims_wins,
    a_second_claim_sees_the_first,
    a_released_message_is_new_again,
    a_claim_is_told_of_its_siblings,
    of_concurrent_siblings_at_most_one_is_first,
    siblings_are_known_for_as_long_as_their_records,
    records_read_back_equal,
    only_the_same_message_with_an_unknown_outcome_is_retaken,
    ids_expire_after_the_window_and_not_before,
    the_window_runs_from_a_later_signature,
    charges_come_before_the_claim,
    charges_stop_at_the_first_that_is_used_up,
    an_update_adds_its_ownerships,
    an_ownership_takes_the_place_of_those_it_replaces,
    a_late_write_leaves_a_newer_task_alone,
    concurrent_holders_of_one_context_are_all_kept,
    ownerships_expire_after_their_last_use,
    a_reservation_yields_to_what_its_agent_has,
    one_of_many_concurrent_reservations_wins,
    an_owner_lists_its_latest_tasks,
    a_listing_follows_replacements,
    odd_ids_stay_apart,
    usage_shows_the_window,
}

/// A lifetime that a test can wait out.
const BRIEF: Span = Span::seconds(3);

#[derive(Clone, Copy)]
enum Kind {
    Memory,
    Disk,
    DiskWithFsync,
    Redis,
}

struct Opened {
    store: Arc<dyn Store>,
    _backing: Box<dyn Any>,
}

impl Deref for Opened {
    type Target = dyn Store;

    fn deref(&self) -> &Self::Target {
        &*self.store
    }
}

impl Kind {
    async fn open(self) -> Opened {
        self.open_with(&Dedup::default(), &Tasks::default()).await
    }

    async fn open_briefly(self) -> Opened {
        self.open_with(
            &Dedup { window: BRIEF, ..Dedup::default() },
            &Tasks { keep: BRIEF, ..Tasks::default() },
        )
        .await
    }

    async fn open_with(self, dedup: &Dedup, tasks: &Tasks) -> Opened {
        match self {
            Self::Memory => Opened { store: Arc::new(Memory::new(dedup, tasks)), _backing: Box::new(()) },
            Self::Disk | Self::DiskWithFsync => {
                let folder = tempfile::tempdir().unwrap();
                let disk =
                    Disk::open(folder.path(), matches!(self, Self::DiskWithFsync), dedup, tasks).unwrap();
                Opened { store: Arc::new(disk), _backing: Box::new(folder) }
            }
            Self::Redis => {
                let (store, server) = super::redis::testing::open(dedup, tasks).await;
                Opened { store, _backing: Box::new(server) }
            }
        }
    }
}

async fn one_of_many_concurrent_claims_wins(kind: Kind) {
    let store = kind.open().await;
    let wins =
        race(&store, async |store, _, round| matches!(claim(store, round).await, Ok(Claimed::Won(..))));
    assert!(wins.iter().all(|round| round.iter().filter(|won| **won).count() == 1), "{wins:?}");
}

async fn a_second_claim_sees_the_first(kind: Kind) {
    let store = kind.open().await;
    assert_eq!(store.record(key(1)).await.unwrap(), None);
    let ticket = won(claim(&*store, 1).await);
    assert_eq!((ticket.key, ticket.is_retake), (key(1), false));

    let other = ClaimRequest { fingerprint: [9; 16], agent: &"other".into(), ..request(1) };
    for seen in [known(store.claim(&other).await), store.record(key(1)).await.unwrap().unwrap()] {
        assert_ne!(seen.progress, Progress::Answered);
        assert_eq!(Record { progress: Progress::Unknown, ..seen }, unknown());
    }
    won(claim(&*store, 2).await);
}

async fn a_released_message_is_new_again(kind: Kind) {
    let store = kind.open().await;
    let ticket = won(claim(&*store, 1).await);
    won(claim(&*store, 2).await);
    known(claim(&*store, 1).await);
    store.release(ticket).await.unwrap();
    assert_eq!(store.record(key(1)).await.unwrap(), None);
    assert!(!won(claim(&*store, 1).await).is_retake);
    known(claim(&*store, 2).await);
}

fn sibling(caller: &str, id: usize, agent: usize) -> ClaimRequest<'static> {
    let (id, agent) = (id.to_string(), agent.to_string());
    let addressee = Addressee::new(Some(&agent), Some("buy"));
    ClaimRequest {
        key: MessageKey::new(caller, ["agent", &agent], ["message", &id, ""], addressee),
        ..request(0)
    }
}

async fn siblings_told(store: &dyn Store, request: &ClaimRequest<'_>) -> Vec<(MessageKey, Addressee)> {
    let Claimed::Won(_, siblings) = store.claim(request).await.unwrap() else { panic!("already known") };
    siblings.into_iter().map(|key| (key, key.addressee)).collect()
}

async fn a_claim_is_told_of_its_siblings(kind: Kind) {
    let (store, first, second) = (kind.open().await, sibling("ann", 1, 1), sibling("ann", 1, 2));
    for stranger in [&first, &sibling("ann", 2, 1), &sibling("bob", 1, 2)] {
        assert_eq!(siblings_told(&*store, stranger).await, []);
    }
    assert_eq!(siblings_told(&*store, &second).await, [(first.key, first.key.addressee)]);
    let found = store.siblings(first.key).await.unwrap();
    assert_eq!(found, [second.key]);
    assert!(store.record(found[0]).await.unwrap().is_some());
}

async fn of_concurrent_siblings_at_most_one_is_first(kind: Kind) {
    let store = kind.open().await;
    let rounds = race(&store, async |store, racer, round| {
        let siblings = siblings_told(store, &sibling("ann", round, racer)).await;
        for (key, _) in &siblings {
            assert!(store.record(*key).await.unwrap().is_some());
        }
        siblings.is_empty()
    });
    assert!(rounds.iter().all(|round| round.iter().filter(|first| **first).count() == 1), "{rounds:?}");
}

async fn siblings_are_known_for_as_long_as_their_records(kind: Kind) {
    let (store, first) = (kind.open_briefly().await, sibling("ann", 1, 1));
    let ticket = won(store.claim(&first).await);
    settle(&*store, 1, &answered(10)).await;
    until(&*store, async || {
        store.update(ticket, &answered(10), &[]).await.unwrap();
        store.record(key(1)).await.unwrap().is_none()
    })
    .await;
    assert_eq!(siblings_told(&*store, &sibling("ann", 1, 2)).await.len(), 1);
}

async fn records_read_back_equal(kind: Kind) {
    let store = kind.open().await;
    let event = |text: &'static str, id| Payload { bytes: text.into(), id };
    let stream = |events| {
        let headers = Bytes::from_static(b"a2a-extensions:x\n");
        let answer =
            Answer { dialect: Dialect::Rest03, status: 201, headers, content: Content::Events(events) };
        Record { answer: Some(answer), ..answered(0) }
    };
    let records = [
        answered(0),
        answered(400),
        answered(900_000),
        stream(vec![event(r#"{"id":1}"#, 6..7), event("", 0..0), event("{}", 1..1)]),
        stream(Vec::new()),
        Record { answer: None, ..answered(0) },
        Record { task: None, ..answered(10) },
        Record { task: Some(TaskId("\0:{é}".into())), agent: "other".into(), ..unknown() },
        unknown(),
    ];
    for (number, record) in records.iter().enumerate() {
        let ticket = won(claim(&*store, number).await);
        let noted = Record { progress: Progress::Running, task: Some(TaskId("early".into())), ..unknown() };
        store.update(ticket, &noted, &[]).await.unwrap();
        let seen = known(claim(&*store, number).await);
        assert_ne!(seen.progress, Progress::Answered);
        assert_eq!(seen.task, noted.task);
        store.update(ticket, record, &[]).await.unwrap();
    }
    for (number, record) in records.iter().enumerate() {
        assert!(known(claim(&*store, number).await) == *record, "record {number}");
        assert!(store.record(key(number)).await.unwrap().as_ref() == Some(record), "record {number}");
    }
}

async fn only_the_same_message_with_an_unknown_outcome_is_retaken(kind: Kind) {
    let store = kind.open().await;
    let retake = || ClaimRequest { retake: true, ..request(1) };
    let first = won(store.claim(&retake()).await);
    assert!(!first.is_retake);
    store.update(first, &unknown(), &[]).await.unwrap();

    assert_eq!(known(claim(&*store, 1).await), unknown());
    assert_eq!(known(store.claim(&ClaimRequest { fingerprint: [9; 16], ..retake() }).await), unknown());
    assert_eq!(known(store.claim(&ClaimRequest { agent: &"other".into(), ..retake() }).await), unknown());

    let second = won(store.claim(&retake()).await);
    assert!(second.is_retake);
    store.update(second, &answered(10), &[]).await.unwrap();
    assert_eq!(known(store.claim(&retake()).await), answered(10));
}

async fn ids_expire_after_the_window_and_not_before(kind: Kind) {
    let store = kind.open_briefly().await;
    let start = Instant::now();
    settle(&*store, 1, &answered(400)).await;
    until(&*store, async || store.record(key(1)).await.unwrap().is_none()).await;
    assert!(start.elapsed() >= BRIEF.0, "forgotten after {:?}", start.elapsed());
    assert!(!won(claim(&*store, 1).await).is_retake);
}

async fn the_window_runs_from_a_later_signature(kind: Kind) {
    let store = kind.open_briefly().await;
    let signed = |number| ClaimRequest { signed_at: Some(clock::unix_seconds() + 300), ..request(number) };
    let ticket = won(store.claim(&signed(1)).await);
    store.update(ticket, &answered(10), &[]).await.unwrap();
    settle(&*store, 2, &unknown()).await;
    let ticket = won(store.claim(&ClaimRequest { retake: true, ..signed(2) }).await);
    store.update(ticket, &answered(10), &[]).await.unwrap();

    settle(&*store, 3, &answered(10)).await;
    until(&*store, async || store.record(key(3)).await.unwrap().is_none()).await;
    store.tidy();
    for number in [1, 2] {
        assert_eq!(known(claim(&*store, number).await).progress, Progress::Answered);
    }
}

async fn charges_come_before_the_claim(kind: Kind) {
    let store = kind.open().await;
    let limit = limit("twice", "2/h");
    let charges = [Charge { limit: &limit, key: 1 }];
    let charged = |number| ClaimRequest { charges: &charges, ..request(number) };
    won(store.claim(&charged(1)).await);
    known(store.claim(&charged(1)).await);

    let refusal = store.claim(&charged(2)).await.err().unwrap();
    assert_eq!(refusal.reason, Reason::RateLimited);
    assert!(refusal.retry_after.is_some_and(|wait| (1500..=1801).contains(&wait.as_secs())), "{refusal:?}");
    assert_eq!(store.record(key(2)).await.unwrap(), None);
    assert_eq!(store.charge(&charges).await.unwrap_err().reason, Reason::RateLimited);
    store.charge(&[Charge { limit: &limit, key: 2 }]).await.unwrap();
}

async fn charges_stop_at_the_first_that_is_used_up(kind: Kind) {
    let store = kind.open().await;
    let (narrow, wide) = (limit("narrow", "1/h"), limit("wide", "2/h"));
    let charges = [Charge { limit: &narrow, key: 1 }, Charge { limit: &wide, key: 2 }];
    store.charge(&[]).await.unwrap();
    store.charge(&charges).await.unwrap();
    assert!(store.charge(&charges).await.unwrap_err().cause.contains("`narrow`"));
    store.charge(&charges[1..]).await.unwrap();
    assert!(store.charge(&charges[1..]).await.unwrap_err().cause.contains("`wide`"));
}

async fn an_update_adds_its_ownerships(kind: Kind) {
    let store = kind.open().await;
    let task = task("same", "ann");
    let bare = Place { replica: None, skill: None, ..Place::clone(&task.place) };
    let context = Ownership { place: bare.into(), ..context("same", "ann") };
    let ticket = won(claim(&*store, 1).await);
    assert_eq!(store.ownerships(IdKind::Task, "same").await.unwrap(), []);
    store.update(ticket, &answered(10), &[task.clone(), context.clone()]).await.unwrap();
    assert_eq!(store.ownerships(IdKind::Task, "same").await.unwrap(), [task]);
    assert_eq!(store.ownerships(IdKind::Context, "same").await.unwrap(), [context]);
}

async fn an_ownership_takes_the_place_of_those_it_replaces(kind: Kind) {
    let store = kind.open().await;
    let at = |owner, agent: &str, replica: &str| {
        let mut ownership = task("t", owner);
        let place = Arc::make_mut(&mut ownership.place);
        (place.agent, place.replica) = (agent.into(), Some(replica.into()));
        ownership
    };
    let finished = Ownership { state: TaskState::Completed, ..at("ann", "a", "1") };
    let steps = [
        (at("ann", "a", "1"), vec![at("ann", "a", "1")]),
        (finished.clone(), vec![finished.clone()]),
        (at("ann", "b", "1"), vec![finished.clone(), at("ann", "b", "1")]),
        (at("bob", "a", "2"), vec![finished, at("ann", "b", "1"), at("bob", "a", "2")]),
        // The one that its replica had, and not its owner's at another.
        (at("bob", "a", "1"), vec![at("ann", "b", "1"), at("bob", "a", "1"), at("bob", "a", "2")]),
    ];
    for (ownership, expected) in steps {
        store.record_owners(&[ownership]).await.unwrap();
        assert_eq!(sorted(store.ownerships(IdKind::Task, "t").await), expected);
    }
    assert_eq!(sorted(store.tasks_of("bob", 10).await), [at("bob", "a", "1"), at("bob", "a", "2")]);
    store.record_owners(&[context("c", "ann"), context("c", "bob"), context("c", "ann")]).await.unwrap();
    assert_eq!(
        sorted(store.ownerships(IdKind::Context, "c").await),
        [context("c", "ann"), context("c", "bob")]
    );
}

async fn a_late_write_leaves_a_newer_task_alone(kind: Kind) {
    let store = kind.open().await;
    let current = Ownership { messages: [1, 2], ..task("t", "bob") };
    let closed = Ownership { is_closed: true, ..current.clone() };
    store.record_owners(&[task("t", "ann"), current.clone()]).await.unwrap();
    for late in [
        Ownership { created: current.created - 1, ..task("t", "ann") },
        Ownership { place: task("t", "ann").place, ..closed.clone() },
        Ownership { messages: [3, 2], ..closed.clone() },
    ] {
        store.record_owners(&[late]).await.unwrap();
        assert_eq!(store.ownerships(IdKind::Task, "t").await.unwrap(), std::slice::from_ref(&current));
    }
    for ownership in [closed, task("t", "eve"), Ownership { is_closed: true, ..task("t", "eve") }] {
        store.record_owners(std::slice::from_ref(&ownership)).await.unwrap();
        assert_eq!(store.ownerships(IdKind::Task, "t").await.unwrap(), [ownership]);
    }
}

async fn concurrent_holders_of_one_context_are_all_kept(kind: Kind) {
    let store = kind.open().await;
    let rounds = race(&store, async |store, racer, round| {
        store.record_owners(&[context(&round.to_string(), &racer.to_string())]).await.unwrap();
    });
    for (round, racers) in rounds.iter().enumerate() {
        assert_eq!(store.ownerships(IdKind::Context, &round.to_string()).await.unwrap().len(), racers.len());
    }
}

async fn ownerships_expire_after_their_last_use(kind: Kind) {
    let store = kind.open_briefly().await;
    let used = [task("used", "ann"), context("shared", "ann")];
    store.record_owners(&[task("idle", "ann"), context("shared", "bob")]).await.unwrap();
    until(&*store, async || {
        store.record_owners(&used).await.unwrap();
        store.ownerships(IdKind::Task, "idle").await.unwrap().is_empty()
            && store.ownerships(IdKind::Context, "shared").await.unwrap() == used[1..]
    })
    .await;
    let last_use = Instant::now();
    store.record_owners(&used).await.unwrap();
    assert_eq!(store.tasks_of("ann", 10).await.unwrap(), used[..1]);

    until(&*store, async || store.ownerships(IdKind::Task, "used").await.unwrap().is_empty()).await;
    assert!(last_use.elapsed() >= BRIEF.0, "forgotten after {:?}", last_use.elapsed());
    assert_eq!(store.tasks_of("ann", 10).await.unwrap(), []);
    assert_eq!(store.reserve(&task("used", "bob")).await.unwrap(), [task("used", "bob")]);
}

async fn a_reservation_yields_to_what_its_agent_has(kind: Kind) {
    let store = kind.open().await;
    let reserved = |owner, agent: &str| {
        let mut ownership = task("t", owner);
        let place = Arc::make_mut(&mut ownership.place);
        (place.agent, place.replica) = (agent.into(), None);
        ownership
    };
    assert_eq!(store.reserve(&reserved("ann", "shop")).await.unwrap(), [reserved("ann", "shop")]);
    assert_eq!(store.reserve(&reserved("bob", "shop")).await.unwrap(), [reserved("ann", "shop")]);
    assert_eq!(store.reserve(&reserved("bob", "bank")).await.unwrap(), [reserved("bob", "bank")]);
    store.record_owners(&[task("t", "ann")]).await.unwrap();
    assert_eq!(store.reserve(&reserved("ann", "shop")).await.unwrap(), [task("t", "ann")]);
    assert_eq!(
        sorted(store.ownerships(IdKind::Task, "t").await),
        [task("t", "ann"), reserved("bob", "bank")]
    );

    let shared = [context("t", "ann"), context("t", "bob")];
    store.record_owners(&shared).await.unwrap();
    assert_eq!(sorted(store.reserve(&context("t", "eve")).await), shared);
}

async fn one_of_many_concurrent_reservations_wins(kind: Kind) {
    let store = kind.open().await;
    let rounds = race(&store, async |store, racer, round| {
        store.reserve(&context(&round.to_string(), &racer.to_string())).await.unwrap()
    });
    for seen in rounds {
        assert!(seen.iter().all(|ownerships| ownerships.len() == 1 && *ownerships == seen[0]), "{seen:?}");
    }
}

async fn an_owner_lists_its_latest_tasks(kind: Kind) {
    let store = kind.open().await;
    let numbered =
        |number: u64| Ownership { updated: UPDATED + number, ..task(&format!("{number:03}"), "ann") };
    // Not in the order of `updated`.
    let tasks: Vec<_> = (0..600).map(|number| numbered(number * 7 % 600)).collect();
    for some in tasks.chunks(50) {
        store.record_owners(some).await.unwrap();
    }
    store.record_owners(&[task("other", "bob"), context("c", "ann")]).await.unwrap();
    for most in [0, 1, 300, 600, 1000] {
        let expected: Vec<_> = (600_u64.saturating_sub(most)..600).map(numbered).collect();
        assert!(sorted(store.tasks_of("ann", most as usize).await) == expected, "the latest {most}");
    }
    assert_eq!(store.tasks_of("an", 10).await.unwrap(), []);
}

async fn a_listing_follows_replacements(kind: Kind) {
    let store = kind.open().await;
    let at = |id, owner, later: u64| Ownership { updated: UPDATED + later, ..task(id, owner) };
    store.record_owners(&[at("a", "ann", 1), at("b", "ann", 2), at("c", "ann", 3)]).await.unwrap();
    store.record_owners(&[at("a", "ann", 4), at("c", "bob", 5)]).await.unwrap();
    assert_eq!(store.tasks_of("ann", 1).await.unwrap(), [at("a", "ann", 4)]);
    for most in [2, 10] {
        assert_eq!(sorted(store.tasks_of("ann", most).await), [at("a", "ann", 4), at("b", "ann", 2)]);
    }
    let mut twin = at("c", "bob", 5);
    Arc::make_mut(&mut twin.place).agent = "bank".into();
    store.record_owners(std::slice::from_ref(&twin)).await.unwrap();
    assert_eq!(sorted(store.tasks_of("bob", 10).await), [twin, at("c", "bob", 5)]);
}

async fn odd_ids_stay_apart(kind: Kind) {
    let store = kind.open().await;
    let uuid = "e0a158b1-d2d2-42cb-a88c-0c2201fb245b";
    let names = [
        "",
        "a",
        "A",
        "a:",
        ":a",
        "a:a",
        "a/a",
        "a|a",
        "a a",
        "a\n",
        "a\0",
        "\0a",
        "a\0a",
        "{a}",
        "{a}a",
        "{}",
        "}{",
        "*",
        "\"",
        "é",
        "e\u{301}",
        "任务",
        uuid,
        &uuid.to_uppercase(),
    ];
    let ownership = |id: &str, owner: &str| {
        let place = Place {
            owner: owner.into(),
            agent: id.into(),
            replica: Some(owner.into()),
            skill: Some(id.into()),
        };
        Ownership { place: place.into(), context: Some(id.into()), ..task(id, owner) }
    };
    for id in names {
        store
            .record_owners(&names.iter().map(|owner| ownership(id, owner)).collect::<Vec<_>>())
            .await
            .unwrap();
    }
    for id in names {
        let expected = sorted(Ok(names.iter().map(|owner| ownership(id, owner)).collect()));
        assert!(sorted(store.ownerships(IdKind::Task, id).await) == expected, "id {id:?}");
        assert_eq!(store.ownerships(IdKind::Context, id).await.unwrap(), []);
    }
    for owner in names {
        let expected = sorted(Ok(names.iter().map(|id| ownership(id, owner)).collect()));
        assert!(sorted(store.tasks_of(owner, 100).await) == expected, "owner {owner:?}");
    }
    // Longer than a key of the disk store's engine may be.
    let long = [task(&"x".repeat(70_000), "ann")];
    store.record_owners(&long).await.unwrap();
    assert!(store.ownerships(IdKind::Task, &long[0].id).await.unwrap() == long);
}

async fn usage_shows_the_window(kind: Kind) {
    let store = kind.open().await;
    settle(&*store, 1, &answered(10)).await;
    let usage = store.usage();
    assert_eq!((usage.is_up, usage.window), (true, Dedup::default().window.0));
}

/// Starts each round on several threads at once, as workers would. Returns each round's results.
fn race<T: Send>(store: &Opened, run: impl AsyncFn(&dyn Store, usize, usize) -> T + Sync) -> Vec<Vec<T>> {
    const RACERS: usize = 6;
    let (store, runtime, start) = (&*store.store, tokio::runtime::Handle::current(), Barrier::new(RACERS));
    let racer = |racer, round| {
        start.wait();
        runtime.block_on(run(store, racer, round))
    };
    let round = |round| {
        std::thread::scope(|scope| {
            let racers: [_; RACERS] = std::array::from_fn(|number| scope.spawn(move || racer(number, round)));
            racers.map(|racer| racer.join().unwrap()).into()
        })
    };
    (0..100).map(round).collect()
}

fn limit(name: &str, rate: &str) -> Limit {
    Limit::new(name, rate.parse().unwrap(), None, Vec::new())
}

fn sorted(ownerships: Result<Vec<Ownership>, Refusal>) -> Vec<Ownership> {
    let mut ownerships = ownerships.unwrap();
    ownerships.sort_by_key(|Ownership { id, place, .. }| {
        (id.clone(), place.owner.clone(), place.agent.clone(), place.replica.clone())
    });
    ownerships
}

// The rest serves each store's own tests too.

const UPDATED: u64 = 1_800_000_000_123;
static AGENT: std::sync::LazyLock<Arc<str>> = std::sync::LazyLock::new(|| "shop".into());

pub fn key(number: usize) -> MessageKey {
    MessageKey::lone(&number.to_string())
}

pub fn request<'a>(number: usize) -> ClaimRequest<'a> {
    ClaimRequest {
        key: key(number),
        fingerprint: [7; 16],
        agent: &AGENT,
        signed_at: None,
        retake: false,
        charges: &[],
    }
}

pub async fn claim(store: &dyn Store, number: usize) -> Result<Claimed, Refusal> {
    store.claim(&request(number)).await
}

pub async fn settle(store: &dyn Store, number: usize, record: &Record) {
    store.update(won(claim(store, number).await), record, &[]).await.unwrap();
}

#[track_caller]
pub fn won(claimed: Result<Claimed, Refusal>) -> Ticket {
    match claimed.unwrap() {
        Claimed::Won(ticket, _) => ticket,
        Claimed::Known(record) => panic!("already known as {:?}", record.progress),
    }
}

#[track_caller]
pub fn known(claimed: Result<Claimed, Refusal>) -> Record {
    match claimed.unwrap() {
        Claimed::Known(record) => record,
        Claimed::Won(..) => panic!("claimed a second time"),
    }
}

pub fn unknown() -> Record {
    Record {
        fingerprint: [7; 16],
        agent: AGENT.clone(),
        progress: Progress::Unknown,
        task: None,
        answer: None,
    }
}

/// With a body of `size` bytes, of every value.
pub fn answered(size: usize) -> Record {
    let bytes: Vec<_> = (0..=u8::MAX).collect();
    let body = Payload::opaque(Bytes::from(bytes.repeat(size.div_ceil(256))).slice(..size));
    let answer =
        Answer { dialect: Dialect::Rpc1, status: 200, headers: Bytes::new(), content: Content::Whole(body) };
    Record { progress: Progress::Answered, task: Some(TaskId("t".into())), answer: Some(answer), ..unknown() }
}

pub fn task(id: &str, owner: &str) -> Ownership {
    let (replica, skill) = (Some("http://one".into()), Some("buy".into()));
    Ownership {
        kind: IdKind::Task,
        id: id.into(),
        place: Place { owner: owner.into(), agent: AGENT.clone(), replica, skill }.into(),
        context: Some("c".into()),
        state: TaskState::Working,
        created: 1_800_000_000,
        updated: UPDATED,
        is_closed: false,
        messages: [0; 2],
    }
}

pub fn context(id: &str, owner: &str) -> Ownership {
    Ownership { kind: IdKind::Context, context: None, state: TaskState::Unknown, ..task(id, owner) }
}

/// Tidies the store until the condition holds.
pub async fn until(store: &dyn Store, mut holds: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !holds().await {
        assert!(start.elapsed() < Duration::from_secs(60), "the condition never held");
        tokio::time::sleep(Duration::from_millis(100)).await;
        store.tidy();
    }
}
