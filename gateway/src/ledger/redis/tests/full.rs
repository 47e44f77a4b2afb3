//! Redis at its `maxmemory`.

use super::{rigs::*, *};

fn with_answer(bytes: usize) -> Record {
    let mut record = answered();
    record.answer.as_mut().unwrap().content = Content::Whole(Payload::opaque(vec![b'x'; bytes].into()));
    record
}

#[tokio::test]
async fn a_full_redis_refuses_only_what_is_new() {
    // Without `INFO`, only Redis's own refusal tells.
    for rights in ["+@all", "+@all -info"] {
        let server = Server::start(&format!("user default on nopass ~* &* {rights}")).await;
        let policy = policy::Store { when_down: policy::WhenDown::Allow, ..server.policy() };
        let early = node(&policy).await;
        deliver(&early, "before").await;
        let [running, unsent] =
            [won(early.claim(&request("running")).await), won(early.claim(&request("unsent")).await)];
        server.set("maxmemory", "1");

        let (late, limit) = (node(&policy).await, limit("all", "2/h"));
        let charges = [Charge { limit: &limit, key: 1 }];
        for store in [&early, &late] {
            refused(store.claim(&request("new")).await, Reason::StoreFull);
            refused(store.reserve(&task("chosen", "ann")).await, Reason::StoreFull);
            assert_eq!(
                known(store.claim(&ClaimRequest { charges: &charges, ..request("before") }).await),
                answered()
            );
            assert_eq!(store.reserve(&task("before", "bob")).await.unwrap(), [task("before", "ann")]);
            assert!(store.usage().is_up && store.condition().is_full);
        }
        refused(early.charge(&charges).await, Reason::RateLimited);
        assert_eq!(late.record(key("running")).await.unwrap().unwrap().progress, Progress::Running);
        early.update(running, &answered(), &[task("running", "ann")]).await.unwrap();
        assert_eq!(late.record(key("running")).await.unwrap().unwrap().progress, Progress::Answered);
        early.release(unsent).await.unwrap();
        early
            .record_owners(&[Ownership { state: TaskState::Canceled, ..task("before", "ann") }])
            .await
            .unwrap();
        assert_eq!(late.tasks_of("ann", 9).await.unwrap().len(), 2);
        assert_eq!(server.ask(&["EXISTS", &record_key("new")]), Ok(0));

        server.set("maxmemory", "0");
        until("there is room", async || !early.condition().is_full).await;
        deliver(&early, "new").await;
    }
}

#[tokio::test]
async fn one_full_shard_refuses_its_own_new_messages() {
    let servers = cluster(2, 0).await;
    let store = node(&as_cluster(&servers)).await;
    servers[0].set("maxmemory", "1");
    refused(store.claim(&request(&id_on(0, 2, "m"))).await, Reason::StoreFull);
    for stem in ["a", "b", "c", "d", "e", "f"] {
        let id = id_on(1, 2, stem);
        deliver(&store, &id).await;
        assert!(knows(&store, &id).await);
    }
}

#[tokio::test]
async fn a_flood_stops_before_an_evicting_redis_evicts() {
    let server = Server::start("maxmemory 4mb\nmaxmemory-policy volatile-lru").await;
    let store = node(&server.policy()).await;
    store.upkeep.abort();
    let mut sent = 0;
    loop {
        look(&store).await;
        if store.condition().is_full {
            break;
        }
        while let Ok(claimed) = store.claim(&request(&sent.to_string())).await {
            let owner = task(&sent.to_string(), "ann");
            store.update(won(Ok(claimed)), &with_answer(5000), &[owner]).await.unwrap();
            sent += 1;
        }
    }
    refused(store.claim(&request("new")).await, Reason::StoreFull);
    assert!(sent > 500 && store.condition().used_ratio.unwrap() > 0.85, "{sent}");
    assert_eq!((server.figure("evicted_keys"), store.condition().last_loss), (0, None));
}

#[tokio::test]
async fn the_answers_of_all_nodes_take_at_most_half_of_maxmemory() {
    const HALF: u64 = 10 << 20;
    let server = Server::start("maxmemory 20mb").await;
    let stores = [node(&server.policy()).await, node(&server.policy()).await, node(&server.policy()).await];
    let mut kept = 0;
    for number in 0..300 {
        let (store, id) = (&stores[number % 3], number.to_string());
        if number % 10 == 0 {
            look(store).await;
        }
        let ticket = won(store.claim(&request(&id)).await);
        // Just over one of the allocator's sizes.
        store.update(ticket, &with_answer(65 << 10), &[task(&id, "ann")]).await.unwrap();
        let record = known(store.claim(&request(&id)).await);
        assert_eq!((record.progress, &record.task), (Progress::Answered, &answered().task));
        if record.answer.is_some() {
            kept += server.ask::<u64>(&["MEMORY", "USAGE", &record_key(&id)]).unwrap();
        }
    }
    assert!((HALF * 3 / 4..=HALF).contains(&kept), "{kept}");
}

#[tokio::test]
async fn answers_that_have_expired_give_their_room_back() {
    let server = Server::start("maxmemory 20mb").await;
    let dedup = Dedup { window: Span::seconds(1), ..Dedup::default() };
    let store = Redis::open(&server.policy(), &dedup, &Tasks::default()).await.unwrap();
    let (mut number, mut kept) = (0, 0);
    until("more than fits at once has been kept", async || {
        number += 1;
        if let Ok(claimed) = store.claim(&request(&number.to_string())).await {
            store.update(won(Ok(claimed)), &with_answer(1 << 20), &[]).await.unwrap();
            kept += server.ask::<u64>(&["STRLEN", &record_key(&number.to_string())]).unwrap() >> 20;
        }
        kept > 10
    })
    .await;
}

#[tokio::test]
async fn a_redis_that_evicts_everything_is_not_taken_for_a_proxy() {
    let server = Server::start("maxmemory 1\nmaxmemory-policy allkeys-random").await;
    refused(node(&server.policy()).await.claim(&request("m")).await, Reason::StoreFull);
}
