//! The real `merchant` and `shopping` agents, behind the real gateway.

use e2e::Version::V1;
use e2e::{Authority, Folder, HmacKey, MockServer, Policy, Port, Process, Reply, Value, json, text, until};

use crate::{TRACE_ID, TRACEPARENT};

/// Starts an example agent, and returns it with its URL.
pub async fn start(program: &str, arguments: &[&str]) -> (Process, String) {
    let mut agent = Process::start(program, arguments, &[]);
    let url =
        |agent: &Process| Some(agent.stdout().strip_prefix("listening on ")?.strip_suffix('\n')?.to_owned());
    let url = agent.wait_for("it listened", url).await;
    (agent, url)
}

pub fn data_of(task: &Value) -> &Value {
    let parts = task["artifacts"][0]["parts"].as_array();
    parts.and_then(|parts| parts.iter().find_map(|part| part.get("data"))).unwrap_or_else(|| panic!("{task}"))
}

#[tokio::test]
async fn a_purchase_goes_from_mtls_through_both_agents_to_the_metrics() {
    let (folder, authority, key) = (Folder::default(), Authority::default(), HmacKey::of("shopper"));
    let (_merchant, merchant) = start("merchant", &["--execution-log", &folder.path("ran")]).await;
    let shopping = Port::reserve();
    let listen = shopping.address().to_string();
    let policy =
        Policy::default().endpoint("merchant", &merchant).endpoint("shopping", &format!("http://{listen}"));
    let gateway = policy.mtls(&authority).hmac(&key).start().await;

    let own = authority.client("spiffe://example.com/shopping");
    let options = [
        ["--listen", &listen],
        ["--gateway", gateway.url()],
        ["--key-id", &key.id],
        ["--secret", &key.secret],
        ["--ca", &folder.write("ca.pem", authority.pem())],
        ["--cert", &folder.write("own.pem", own.cert)],
        ["--key", &folder.write("own.key", own.key)],
    ];
    let _shopping = start("shopping", options.as_flattened()).await;
    let carol = gateway.certified(&authority.client("spiffe://example.com/carol"));
    until("the skill", async || carol.get("/skills/buy/.well-known/agent.json").await.status == 200).await;

    let buy = V1.send("m1").data(json!({"sku": "SKU002", "qty": 2, "destination": "Hanoi"}));
    let task = carol.header("traceparent", TRACEPARENT).call("/skills/buy", &buy).await.task();
    assert!(data_of(&task)["order_id"].is_string(), "{task}");
    assert_eq!(carol.call("/skills/buy", &buy).await.task(), task);

    let ran: Vec<Value> = folder.read("ran").lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(ran.iter().map(|run| &run["skill"]).collect::<Vec<_>>(), ["quote", "reserve", "create_order"]);
    assert!(ran.iter().all(|run| run["caller"] == "shopper" && text(&run["traceparent"]).contains(TRACE_ID)));
    gateway.expect_metric(r#"a2a_requests_total{verb="SendMessage",agent="merchant",code="200"}"#, 3).await;
}

#[tokio::test]
async fn a_skill_with_a_parameter_schema_still_takes_the_sentence_that_its_card_suggests() {
    let no_sellers = MockServer::start(|_| Reply::status(404));
    let (_shopping, url) = start("shopping", &["--gateway", &no_sellers.url(), "--secret", "unused"]).await;
    let gateway = Policy::default().endpoint("shopping", &url).start().await;
    let alice = gateway.caller("alice");

    let sentence = text(&alice.card("/skills/buy").await["skills"][0]["examples"][0]);
    alice.call("/skills/buy", &V1.send("m1").text(&sentence)).await.result();
    assert!(!no_sellers.received().is_empty(), "the agent did not look for a seller");
}

#[tokio::test]
async fn a_retried_reserve_takes_stock_once_over_a2a_and_over_envelopes() {
    let ((_merchant, url), key) = (start("merchant", &["--stock", "10"]).await, HmacKey::of("shopper"));
    let policy = Policy::default().endpoint("merchant", &url).endpoint("shop", &url);
    let gateway = policy.envelope_agent("shop", &["reserve"]).hmac(&key).start().await;

    for (message, left) in [("m1", 8), ("m1", 8), ("m2", 6)] {
        let reserve = V1.send(message).skill("reserve").data(json!({"sku": "SKU002", "qty": 2}));
        let task = gateway.caller("alice").call("/a2a/merchant", &reserve).await.task();
        assert_eq!(data_of(&task)["remaining_stock"], left);
    }
    for (message, left) in [("m3", 4), ("m3", 4), ("m4", 2)] {
        let answer = gateway.client().deliver(&key.envelope(message, "reserve")).await;
        assert_eq!(answer.ok().json()["payload"]["remaining_stock"], left);
    }
}

#[tokio::test]
async fn a_streamed_shoe_purchase_asks_for_the_size_and_ends_on_the_same_replica() {
    let replicas = [start("merchant", &[]).await, start("merchant", &[]).await];
    let policy = Policy::default().endpoint("merchant", &replicas[0].1).endpoint("merchant", &replicas[1].1);
    let gateway = policy.start().await;
    let alice = gateway.caller("alice");
    let wish =
        json!({"skill_id": "find_and_purchase_shoe", "parameters": {"shoe_type": "boots", "color": "brown"}});

    let mut asking = alice.stream("/", &V1.stream("m1").data(wish)).await;
    let task = text(&asking.event().await["result"]["task"]["id"]);
    assert_eq!(asking.gists().await.last().unwrap(), "input-required");
    let mut buying = alice.stream("/", &V1.stream("m2").task(&task).text("size 42")).await;
    assert_eq!(buying.gists().await.last().unwrap(), "completed");
}
