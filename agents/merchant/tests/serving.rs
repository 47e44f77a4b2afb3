//! Drives the merchant binary over HTTP.

use std::path::Path;
use std::process::Stdio;

use agent_kit::protobuf::{Event, SendRequest};
use e2e::messages::{Task, TaskPage, TaskRequest};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

struct Merchant {
    url: String,
    client: reqwest::Client,
    _process: Child,
}

impl Merchant {
    async fn start(arguments: &[&str]) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_merchant"));
        command.args(arguments).env_remove("MERCHANT_SECRET").stdout(Stdio::piped()).kill_on_drop(true);
        let mut process = command.spawn().unwrap();
        let line = BufReader::new(process.stdout.take().unwrap()).lines().next_line().await.unwrap().unwrap();
        let url = line.strip_prefix("listening on ").unwrap().to_owned();
        Self { url, client: reqwest::Client::builder().no_proxy().build().unwrap(), _process: process }
    }

    async fn post(&self, path: &str, body: Value) -> reqwest::Response {
        self.client.post(format!("{}{path}", self.url)).json(&body).send().await.unwrap()
    }

    async fn request(&self, method: &str, params: Value) -> reqwest::Response {
        self.post("/", json!({"jsonrpc": "2.0", "id": 7, "method": method, "params": params})).await
    }

    async fn rpc(&self, method: &str, params: Value) -> Value {
        self.request(method, params).await.json().await.unwrap()
    }

    async fn send(&self, params: Value) -> Value {
        self.rpc("SendMessage", params).await["result"]["task"].take()
    }
}

async fn events(response: reqwest::Response) -> Vec<Value> {
    let text = response.text().await.unwrap();
    let data = text.lines().filter_map(|line| line.strip_prefix("data: "));
    data.map(|data| serde_json::from_str::<Value>(data).unwrap()["result"].take()).collect()
}

fn call(skill: &str, parameters: Value) -> Value {
    let part = json!({"data": {"skill_id": skill, "parameters": parameters}});
    json!({"message": {"messageId": "m-1", "role": "ROLE_USER", "parts": [part]}})
}

fn reserve(qty: u32) -> Value {
    call("reserve", json!({"sku": "SKU002", "qty": qty}))
}

fn heels_without_a_size() -> Value {
    call("find_and_purchase_shoe", json!({"shoe_type": "High_Heels", "color": "red", "quantity": 2}))
}

fn envelope(qty: u32) -> Value {
    json!({"envelope": {
        "message_id": "e-1", "timestamp": "2026-01-15T04:00:00+00:00", "sender": "buyer", "receiver": "merchant",
        "verb": "reserve", "payload": {"sku": "SKU002", "qty": qty},
    }})
}

fn data(task: &Value) -> &Value {
    &task["artifacts"][0]["parts"][1]["data"]
}

#[tokio::test]
async fn a_repeated_message_runs_again_and_is_logged_each_time() {
    let log = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("executions-{}", agent_kit::new_id()));
    let merchant = Merchant::start(&["--stock", "10", "--execution-log", log.to_str().unwrap()]).await;
    assert_eq!(data(&merchant.send(reserve(3)).await)["remaining_stock"], 7);
    assert_eq!(data(&merchant.send(reserve(3)).await)["remaining_stock"], 4);

    let lines = std::fs::read_to_string(&log).unwrap();
    std::fs::remove_file(log).unwrap();
    let ids = lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["message_id"].take());
    assert_eq!(ids.collect::<Vec<_>>(), ["m-1", "m-1"]);
}

#[tokio::test]
async fn counted_ids_start_from_1_in_every_process() {
    for _ in 0..2 {
        let merchant = Merchant::start(&["--count-ids"]).await;
        for id in ["1", "2"] {
            let task = merchant.send(reserve(1)).await;
            assert_eq!([&task["id"], &task["contextId"]], [id, id]);
        }
    }
}

#[tokio::test]
async fn a_request_that_cannot_be_met_is_rejected_with_its_reason() {
    let merchant = Merchant::start(&[]).await;
    for (params, reason) in [
        (reserve(0), "invalid_parameters"),
        (reserve(101), "out_of_stock"),
        (call("reserve", json!({"sku": "NOPE", "qty": 1})), "unknown_sku"),
        (call("create_order", json!({"reservation_id": "x", "destination": "Hanoi"})), "unknown_reservation"),
        (call("find_and_purchase_shoe", json!({"shoe_type": "clogs", "color": "red"})), "no_such_shoe"),
        (call("refund", json!({})), "unknown_skill"),
    ] {
        let status = &merchant.send(params).await["status"];
        assert_eq!(status["state"], "TASK_STATE_REJECTED");
        assert_eq!(status["message"]["parts"][1]["data"]["error"]["reason"], reason);
    }
}

#[tokio::test]
async fn a_shoe_purchase_streams_asks_for_the_size_and_goes_on_with_the_reply() {
    let merchant = Merchant::start(&[]).await;
    let first = events(merchant.request("SendStreamingMessage", heels_without_a_size()).await).await;
    let states: Vec<_> = first[1..].iter().map(|event| &event["statusUpdate"]["status"]["state"]).collect();
    assert_eq!(states, ["TASK_STATE_WORKING", "TASK_STATE_INPUT_REQUIRED"]);

    let id = &first[0]["task"]["id"];
    let reply = |text| json!({"message": {"messageId": text, "taskId": id, "role": "ROLE_USER", "parts": [{"text": text}]}});
    for unusable in ["50", "38.5"] {
        assert_eq!(merchant.send(reply(unusable)).await["status"]["state"], "TASK_STATE_INPUT_REQUIRED");
    }
    let task = merchant.send(reply("size 38, please")).await;
    assert_eq!((&data(&task)["sku"], &data(&task)["total"]), (&json!("HEEL-RED-38"), &json!("159.90")));
    assert_eq!(merchant.rpc("GetTask", json!({"id": id})).await["result"], task);
}

#[tokio::test]
async fn a_subscriber_sees_the_task_and_then_its_cancellation() {
    let merchant = Merchant::start(&[]).await;
    let task = json!({"id": merchant.send(heels_without_a_size()).await["id"]});
    let subscription = merchant.request("SubscribeToTask", task.clone()).await;
    merchant.rpc("CancelTask", task.clone()).await;

    let events = events(subscription).await;
    assert_eq!(events[0]["task"]["status"]["state"], "TASK_STATE_INPUT_REQUIRED");
    assert_eq!(events[1]["statusUpdate"]["status"]["state"], "TASK_STATE_CANCELED");
    assert_eq!(merchant.rpc("CancelTask", task).await["error"]["code"], -32002);
    assert_eq!(merchant.rpc("GetTask", json!({"id": "nope"})).await["error"]["code"], -32001);
}

#[tokio::test]
async fn listing_pages_through_every_task_once() {
    let merchant = Merchant::start(&[]).await;
    let mut unseen = Vec::new();
    for _ in 0..3 {
        unseen.push(merchant.send(reserve(1)).await["id"].take());
    }
    let mut token = json!("");
    for length in [2, 1] {
        let mut page =
            merchant.rpc("ListTasks", json!({"pageSize": 2, "pageToken": token})).await["result"].take();
        token = page["nextPageToken"].take();
        let tasks = page["tasks"].as_array().unwrap();
        assert_eq!((tasks.len(), &page["totalSize"]), (length, &json!(3)));
        unseen.retain(|id| tasks.iter().all(|task| task["id"] != *id));
    }
    assert_eq!((unseen, token), (vec![], json!("")));
}

#[tokio::test]
async fn envelopes_draw_on_the_same_stock_as_a2a() {
    let merchant = Merchant::start(&[]).await;
    merchant.send(reserve(10)).await;
    let answer: Value = merchant.post("/a2a/messages", envelope(5)).await.json().await.unwrap();
    assert_eq!((&answer["correlation_id"], &answer["receiver"]), (&json!("e-1"), &json!("buyer")));
    assert_eq!(answer["payload"]["remaining_stock"], 85);
    assert_eq!(merchant.post("/a2a/messages", envelope(86)).await.status(), 422);
}

#[tokio::test]
async fn with_a_secret_an_unsigned_envelope_is_refused() {
    let merchant = Merchant::start(&["--secret", "s3cret"]).await;
    assert_eq!(merchant.post("/a2a/messages", envelope(1)).await.status(), 401);
}

#[tokio::test]
async fn with_grpc_it_serves_that_in_place_of_json_rpc() {
    let merchant = Merchant::start(&["--grpc"]).await;
    assert_eq!(merchant.request("SendMessage", reserve(1)).await.status(), 404);
    let client = e2e::Client::new(&merchant.url).grpc();
    let path = |method| format!("/lf.a2a.v1.A2AService/{method}");

    let request: SendRequest = serde_json::from_value(reserve(3)).unwrap();
    let sent = json!(client.call(&path("SendMessage"), &request).await.only::<Event>().await);
    assert_eq!(data(&sent["task"])["remaining_stock"], 97.0);

    let request = TaskRequest { id: sent["task"]["id"].as_str().unwrap().into(), ..TaskRequest::default() };
    let task: Task = client.call(&path("GetTask"), &request).await.only().await;
    assert_eq!((&task.id, task.status.as_ref().unwrap().state), (&request.id, 3));
    assert_eq!(client.call(&path("ListTasks"), &()).await.only::<TaskPage>().await.tasks, [task]);
    client.call(&path("CancelTask"), &request).await.refused(9, "TASK_NOT_CANCELABLE").await;
    client.call(&path("Refund"), &()).await.refused(12, "METHOD_NOT_FOUND").await;
    client.post(&path("GetTask"), vec![0, 0, 0, 0, 9]).await.refused(3, "INVALID_REQUEST").await;
}
