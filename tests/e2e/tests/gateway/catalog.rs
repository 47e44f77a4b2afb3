//! The real `catalog`, as the merchants' MCP server and behind the gateway.

use e2e::Version::V1;
use e2e::{Client, Policy, Port, Signal, Value, json};
use futures_util::future::join_all;

use crate::purchase::{data_of, start};

async fn ask(merchant: &str, skill: &str, parameters: Value) -> Value {
    Client::new(merchant).call("/", &V1.send("m").skill(skill).data(parameters)).await.task()
}

#[tokio::test]
async fn two_merchant_replicas_sell_one_stock_and_no_more() {
    let (_catalog, url) = start("catalog", &["--stock", "9"]).await;
    let logs = e2e::Folder::default();
    let replica =
        async |log| start("merchant", &["--catalog", &url, "--execution-log", &logs.path(log)]).await;
    let replicas = [replica("first").await, replica("second").await];
    let policy = Policy::default().endpoint("merchant", &replicas[0].1).endpoint("merchant", &replicas[1].1);
    let gateway = policy.start().await;
    let alice = gateway.caller("alice");

    let reserve = async |number: u32| {
        let call = V1.send(&number.to_string()).data(json!({"sku": "SKU002", "qty": 1}));
        alice.call("/skills/reserve", &call).await.task()
    };
    let tasks = join_all((0..40).map(reserve)).await;
    let (sold, refused): (Vec<_>, Vec<_>) =
        tasks.iter().partition(|task| task["status"]["state"] == "TASK_STATE_COMPLETED");
    let mut left: Vec<_> = sold.iter().filter_map(|task| data_of(task)["remaining_stock"].as_u64()).collect();
    left.sort_unstable();
    assert_eq!(left, Vec::from_iter(0..9));
    assert!(refused.iter().all(|task| task.to_string().contains("out_of_stock")), "{refused:?}");
    assert!(!logs.read("first").is_empty() && !logs.read("second").is_empty());
}

#[tokio::test]
async fn a_merchant_quotes_alike_from_a_catalog_and_from_its_own_stock() {
    let (_catalog, url) = start("catalog", &[]).await;
    let (own, shared) = (start("merchant", &[]).await, start("merchant", &["--catalog", &url]).await);
    let wish = json!({"sku": "SKU002", "qty": 2, "destination": "Tokyo"});

    let quote = ask(&shared.1, "quote", wish.clone()).await;
    assert_eq!(data_of(&quote)["total"], "51.23");
    assert_eq!(data_of(&quote), data_of(&ask(&own.1, "quote", wish).await));
    let unknown = ask(&shared.1, "reserve", json!({"sku": "SKU999", "qty": 1})).await;
    assert!(unknown.to_string().contains("unknown_sku"), "{unknown}");
}

#[tokio::test]
async fn a_reservation_outlives_a_bad_destination_and_a_catalog_that_is_down() {
    let port = Port::reserve();
    let listen = ["--listen", &port.address().to_string()];
    let (catalog, url) = start("catalog", &listen).await;
    let (_merchant, merchant) = start("merchant", &["--catalog", &url]).await;
    let reserved = ask(&merchant, "reserve", json!({"sku": "SKU002", "qty": 1})).await;
    let order = async |destination: &str| {
        let id = &data_of(&reserved)["reservation_id"];
        ask(&merchant, "create_order", json!({"reservation_id": id, "destination": destination})).await
    };

    assert!(order(" ").await.to_string().contains("the destination is empty"));
    catalog.signal(Signal::KILL);
    catalog.finish().await;
    assert!(order("Hanoi").await.to_string().contains("catalog_unavailable"));
    let _catalog = start("catalog", &listen).await;
    assert_eq!(data_of(&order("Hanoi").await)["status"], "confirmed");
    assert!(order("Hanoi").await.to_string().contains("unknown_reservation"));
}

#[tokio::test]
async fn a_tool_call_reaches_the_catalog_by_its_name_and_a_retry_reserves_once() {
    let ((_catalog, url), other) = (start("catalog", &["--stock", "5"]).await, e2e::MockAgent::start("shop"));
    let policy = (Policy::of([&other]).endpoint("catalog", &format!("{url}/mcp")))
        .set("agents.catalog.protocol", "jsonrpc")
        .set("agents.catalog.skills", ["get_product", "calc_shipping", "reserve_stock"])
        .set("agents.catalog.methods", ["tools/list"]);
    let gateway = policy.start().await;
    let alice = gateway.caller("alice");
    let tool = |name, arguments: Value| V1.call("tools/call", json!({"name": name, "arguments": arguments}));

    let reserve = tool("reserve_stock", json!({"sku": "SKU002", "qty": 2}));
    for (key, left) in [("k1", 3), ("k1", 3), ("k2", 1)] {
        let result = alice.header("idempotency-key", key).call("/", &reserve).await.result();
        assert_eq!(result["structuredContent"]["remaining_stock"], left);
    }
    let refused = alice.call("/", &reserve).await.result();
    assert_eq!(refused["isError"], true);
    assert_eq!(refused["structuredContent"]["reason"], "out_of_stock");
    let product = alice.call("/", &tool("get_product", json!({"sku": "SKU002"}))).await.result();
    assert_eq!(product["structuredContent"]["stock"], 1);
    let listed = alice.call("/a2a/catalog", &V1.call("tools/list", json!({}))).await.result();
    assert_eq!(listed["tools"].as_array().unwrap().len(), 3);
    other.assert_calls(0);
}
