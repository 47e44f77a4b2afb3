//! Several nodes on one Redis, and what they leave in it.

use std::time::Duration;

use super::*;

#[tokio::test]
async fn of_nodes_that_race_from_their_own_threads_one_wins() {
    let server = Server::start("").await;
    let nodes = [Arc::new(node(&server.policy()).await), Arc::new(node(&server.policy()).await)];
    let race = |store: Arc<Redis>| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let claims = (0..100).map(|id| runtime.block_on(store.claim(&request(&id.to_string()))).unwrap());
        claims.filter(|claimed| matches!(claimed, Claimed::Won(..))).count()
    };
    let racers = [0, 1, 0, 1]
        .map(|at| nodes[at].clone())
        .map(|store| tokio::task::spawn_blocking(move || race(store)));
    let wins = futures_util::future::join_all(racers).await;
    assert_eq!(wins.into_iter().map(Result::unwrap).sum::<usize>(), 100);
}

#[tokio::test]
async fn nodes_share_answers_owners_and_rate_limits() {
    let server = Server::start("").await;
    let (one, two) = (node(&server.policy()).await, node(&server.policy()).await);
    deliver(&one, "m").await;
    assert_eq!(known(two.claim(&request("m")).await), answered());
    assert_eq!(two.reserve(&task("m", "bob")).await.unwrap(), [task("m", "ann")]);
    assert_eq!(two.tasks_of("ann", 9).await.unwrap(), [task("m", "ann")]);
    two.record_owners(&[task("m", "bob")]).await.unwrap();
    assert_eq!(one.tasks_of("ann", 9).await.unwrap(), []);

    let (narrow, wide) = (limit("narrow", "2/h"), limit("wide", "3/h"));
    let charges = [Charge { limit: &narrow, key: 1 }, Charge { limit: &wide, key: 2 }];
    one.charge(&charges).await.unwrap();
    two.charge(&charges).await.unwrap();
    let refusal =
        refused(one.claim(&ClaimRequest { charges: &charges, ..request("n") }).await, Reason::RateLimited);
    assert!((1700..=1800).contains(&refusal.retry_after.unwrap().as_secs()), "{refusal:?}");
    assert_eq!(two.record(key("n")).await.unwrap(), None);
    two.charge(&charges[1..]).await.unwrap();
    refused(two.charge(&charges[1..]).await, Reason::RateLimited);
}

#[tokio::test]
async fn a_dead_nodes_claim_is_unknown_until_it_is_retaken_or_settled_late() {
    let server = Server::start("").await;
    let (dying, other) = (node(&server.policy()).await, node(&server.policy()).await);
    let (late, lost) = (won(dying.claim(&request("late")).await), won(dying.claim(&request("lost")).await));
    let retake = ClaimRequest { retake: true, ..request("lost") };
    assert_eq!(known(other.claim(&retake).await).progress, Progress::Running);

    dying.upkeep.abort();
    until("the node is dead", async || {
        known(other.claim(&request("late")).await).progress == Progress::Unknown
    })
    .await;
    assert!(won(other.claim(&retake).await).is_retake);
    dying.update(late, &answered(), &[]).await.unwrap();
    dying.update(lost, &answered(), &[]).await.unwrap();
    assert_eq!(other.record(key("late")).await.unwrap(), Some(answered()));
    assert_eq!(other.record(key("lost")).await.unwrap().unwrap().progress, Progress::Running);
}

#[tokio::test]
async fn a_running_call_outlives_the_window() {
    let server = Server::start("").await;
    let dedup = Dedup { window: Span::seconds(1), ..Dedup::default() };
    let store = Redis::open(&server.policy(), &dedup, &Tasks::default()).await.unwrap();
    let ticket = won(store.claim(&request("m")).await);
    let name = format!("a2a:m:{}", hex::encode(key("m").digest));
    let expiry = || server.ask::<i64>(&["PEXPIRETIME", &name]).unwrap();
    let first = expiry();
    until("the record is renewed past the window", async || expiry() > first + 1500).await;
    store.update(ticket, &answered(), &[]).await.unwrap();
    assert!(server.ask::<i64>(&["PTTL", &name]).unwrap() <= 1000);
}

#[tokio::test]
async fn a_claim_that_is_sent_twice_wins_and_one_that_follows_its_release_does_not() {
    use super::super::steps::{DONE, run_one};
    let server = Server::start("").await;
    let store = node(&server.policy()).await;
    let (node, running) = (&store.node, Record { progress: Progress::Running, ..answered() });
    let claim = node.steps.claim(key("m"), &running, node.author(5), Duration::ZERO, &[]);
    assert_eq!(run_one(&node.link, claim.clone()).await, Ok(DONE));
    assert_eq!(run_one(&node.link, claim.clone()).await, Ok(DONE));
    store.release(Ticket { key: key("m"), token: 5, is_retake: false }).await.unwrap();
    assert_ne!(run_one(&node.link, claim).await, Ok(DONE));
    won(store.claim(&request("m")).await);
}

#[tokio::test]
async fn a_new_message_takes_two_round_trips() {
    let server = Server::start("").await;
    let store = node(&server.policy()).await;
    store.upkeep.abort();
    server.ask::<()>(&["CONFIG", "RESETSTAT"]).unwrap();
    let limit = limit("all", "9/h");
    let charges = [1, 2].map(|key| Charge { limit: &limit, key });
    let ticket = won(store.claim(&ClaimRequest { charges: &charges, ..request("m") }).await);
    let ownerships = [task("t", "ann"), Ownership { kind: IdKind::Context, ..task("c", "ann") }];
    store.update(ticket, &answered(), &ownerships).await.unwrap();
    let counts: String = server.ask(&["INFO", "commandstats"]).unwrap();
    assert!(counts.contains("cmdstat_evalsha:calls=2,") && !counts.contains("cmdstat_eval:"), "{counts}");

    let keys: Vec<String> = server.ask(&["KEYS", "*"]).unwrap();
    assert!(keys.len() >= 6, "{keys:?}");
    for key in keys {
        assert!(key.starts_with("a2a:") && server.ask::<i64>(&["PTTL", &key]).unwrap() != -1, "{key}");
    }
}

#[tokio::test]
async fn the_format_is_pinned_and_a_newer_one_is_refused() {
    let server = Server::start("").await;
    let store = node(&policy::Store { when_down: policy::WhenDown::Allow, ..server.policy() }).await;
    let ticket = won(store.claim(&request("{m}")).await);
    store.update(ticket, &answered(), &[task("{m}", "ann")]).await.unwrap();
    let (message, ownership) =
        ("a2a:m:a93dc2565d62355939a95d509d54163d", "a2a:t:a93dc2565d62355939a95d509d54163d");
    let author = [store.node.id().to_le_bytes(), ticket.token.to_le_bytes()].concat();
    let rest = b"\x04\0\0\0shop\x01\0\0\0t\0\0\xc8\0\0\0\0\0\0\0\0\0\0\0\0\0\x02\0\0\0{}";
    assert_eq!(
        server.ask::<Vec<u8>>(&["GET", message]).unwrap(),
        [&b"\x02A"[..], &author, &[7; 16], rest].concat()
    );
    let (field, value): (Vec<u8>, Vec<u8>) = server.ask(&["HGETALL", ownership]).unwrap();
    let body = b"\x04\0\0\0shop\x01\0\0\0r\x03\0\0\0ann\xff\xff\xff\xff\xff\xff\xff\xff\x02\x03\0\0\0\x04\0\0\0\0\0\0\0";
    assert_eq!(
        (&field[..], value[0], &value[9..]),
        (&crate::base::digest::digest(&["shop", "ann", "r"])[..], 1, &body[..])
    );
    let siblings: Vec<u8> = server.ask(&["GET", "a2a:i:a93dc2565d62355939a95d509d54163d"]).unwrap();
    assert_eq!(hex::encode(siblings), "02a93dc2565d62355939a95d509d54163d0000000000000000");
    let holder = hex::decode("cd1b11577db91620d589a2a74ea45c8c").unwrap();
    let index: (Vec<u8>, u64) =
        server.ask(&["ZRANGE", "a2a:o:0a22906f0bb1906ca6d76a1523df99d7", "0", "-1", "WITHSCORES"]).unwrap();
    assert_eq!(index, ([&[1], &holder[..], b"{m}"].concat(), 4));

    server.ask::<()>(&["SETRANGE", message, "0", "\x01"]).unwrap();
    assert_eq!(known(store.claim(&request("{m}")).await), answered());

    server.ask::<()>(&["SETRANGE", message, "0", "\x03"]).unwrap();
    server.ask::<()>(&["HSET", ownership, "any", "\x02"]).unwrap();
    refused(store.claim(&request("{m}")).await, Reason::StoreUnavailable);
    refused(store.record(key("{m}")).await, Reason::StoreUnavailable);
    refused(store.ownerships(IdKind::Task, "{m}").await, Reason::StoreUnavailable);
    refused(store.reserve(&task("{m}", "bob")).await, Reason::StoreUnavailable);
    assert!(store.usage().is_up);
}
