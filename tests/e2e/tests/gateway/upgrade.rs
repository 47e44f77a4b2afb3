//! Stores that a released gateway wrote open whole. `fixtures/README.md` says how they were made.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{env, fs, future};

use e2e::Version::{V0_3, V1};
use e2e::{Call, Folder, Gateway, MockServer, Policy, Port, Process, Received, Relay, Reply, Signal, Value};
use e2e::{eventually, json, text, until, with};
use futures_util::stream;

use crate::TASK_NOT_FOUND;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/0.1.0");
/// The records name it as their replica and their webhook.
const ADDRESS: &str = "127.0.0.1:23817";
const LONGEST: &str = "3660d";

#[tokio::test]
async fn a_released_disk_store_opens_whole() {
    let stage = Stage::start().await;
    tar(&["-xzf", &format!("{FIXTURES}/disk.tar.gz"), "-C", &stage.policy.folder.path("")]);
    stage.check(&stage.on_disk(), "disk").await;
}

#[tokio::test]
async fn a_released_redis_store_opens_whole() {
    let (stage, folder) = (Stage::start().await, Folder::default());
    fs::copy(format!("{FIXTURES}/redis.rdb"), folder.path("redis.rdb")).unwrap();
    let (_redis, port) = redis(&folder.path("")).await;
    stage.check(&stage.on_redis(&port), "redis").await;
}

#[tokio::test]
#[ignore = "it makes fixtures, and checks nothing"]
async fn record() {
    let into = env::var("RECORD_INTO").expect("RECORD_INTO must name a folder");
    let stage = Stage::start().await;
    stage.takes_notifications.store(false, SeqCst);

    fs::write(format!("{into}/disk.json"), stage.fill(&stage.on_disk()).await).unwrap();
    let (archive, folder) = (format!("{into}/disk.tar.gz"), stage.policy.folder.path(""));
    tar(&["-czSf", &archive, "--exclude=spare", "--owner=0", "--group=0", "-C", &folder, "state"]);

    let (redis, port) = redis(&into).await;
    fs::write(format!("{into}/redis.json"), stage.fill(&stage.on_redis(&port)).await).unwrap();
    redis.signal(Signal::TERM);
    assert!(redis.finish().await.status.success());
}

/// Each message that was answered: its id, its URL and its request.
fn answered() -> Vec<(String, String, Call)> {
    let mut all = vec![("stream".into(), "/".into(), V1.stream("stream"))];
    all.push(("chosen".into(), "/".into(), V1.send("chosen").context("alices-own")));
    for (name, base) in [("root", ""), ("agent", "/a2a/shop"), ("skill", "/skills/quote")] {
        let [current, older, rest] = ["1.0", "0.3", "rest"].map(|dialect| format!("{name}-{dialect}"));
        let body = V1.send(&rest).body["params"].clone();
        all.push((current.clone(), format!("{base}/"), V1.send(&current)));
        all.push((older.clone(), format!("{base}/"), V0_3.send(&older)));
        all.push((rest, format!("{base}/message:send"), Call { version: V1, body }));
    }
    all
}

/// One server, which is both the agent and the webhook's receiver.
struct Stage {
    server: MockServer,
    takes_notifications: Arc<AtomicBool>,
    policy: Policy,
    _address: Relay,
}

impl Stage {
    async fn start() -> Self {
        let takes_notifications = Arc::new(AtomicBool::new(true));
        let takes = takes_notifications.clone();
        let server = MockServer::start(move |request| match &*request.path {
            "/hook" => Reply::status(if takes.load(SeqCst) { 200 } else { 503 }),
            _ => agent(request),
        });
        let target = server.url().trim_start_matches("http://").parse().unwrap();
        let take_turn = async || Relay::between(ADDRESS.parse().unwrap(), target).await.ok();
        let address = eventually(&format!("{ADDRESS} to be free"), take_turn).await;

        let origin = format!("http://{ADDRESS}");
        let push = json!({"relay": true, "allow": [origin], "secret": "s".repeat(32), "retry_for": LONGEST});
        let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap().serialize_pem();
        let policy = (Policy::default().endpoint("shop", &origin))
            .set("dedup.window", LONGEST)
            .set("tasks.keep", LONGEST)
            .set("push", push)
            .file("push.signing_key", "push.key", key);
        Self { server, takes_notifications, policy, _address: address }
    }

    fn on_disk(&self) -> Policy {
        self.policy.clone().set("store", json!({"kind": "disk", "path": "state"}))
    }

    fn on_redis(&self, port: &Port) -> Policy {
        let url = format!("redis://{}", port.address());
        self.policy.clone().set("store", json!({"kind": "redis", "url": url, "timeout": "10s"}))
    }

    /// Returns what the client and the agent were told, as JSON.
    async fn fill(&self, policy: &Policy) -> String {
        let gateway = policy.start().await;
        let (alice, mut told) = (gateway.caller("alice"), json!({}));
        for (id, path, call) in answered() {
            told["answers"][id] = alice.call(&path, &call).await.ok().text().into();
        }
        alice.call("/", &V1.send("lost")).await.refused(502, "agent_failed");

        const WEBHOOK: &str = "params.configuration.taskPushNotificationConfig";
        let hook = json!({"url": format!("http://{ADDRESS}/hook"), "token": "alices-token"});
        alice.call("/", &V1.send("watched").set(WEBHOOK, hook)).await.ok();
        let given = self.messages().pop().unwrap()["configuration"]["taskPushNotificationConfig"].take();
        told["relay"] = text(&given["url"]).strip_prefix(gateway.url()).unwrap().into();
        notify(&gateway, &told, "queued").await;

        let sent = self.messages().len();
        let in_flight = alice.begin("/", &V1.send("in-flight"));
        until("the message to reach the agent", async || self.messages().len() > sent).await;
        in_flight.abort();
        gateway.stop(Signal::KILL).await;
        format!("{told:#}\n")
    }

    /// Twice, since the first start and the first reads may rewrite the store.
    async fn check(&self, policy: &Policy, store: &str) {
        let told: Value =
            serde_json::from_slice(&fs::read(format!("{FIXTURES}/{store}.json")).unwrap()).unwrap();
        for step in ["after the upgrade", "after a restart"] {
            let gateway = policy.start().await;
            check_messages(&gateway, &told).await;
            check_owners(&gateway).await;
            assert_eq!(self.messages(), [Value::Null; 0], "messages ran {step}");

            notify(&gateway, &told, step).await;
            until("a notification", async || self.notifications().contains(&step.into())).await;
            assert_eq!(self.notifications()[0], "queued");
            gateway.stop(Signal::TERM).await;
        }
        let gateway = policy.start().await;
        for context in ["alices-own", "context-stream"] {
            gateway.caller("alice").call("/", &V1.send(context).context(context)).await.result();
        }
    }

    /// The parameters of each message that reached the agent.
    fn messages(&self) -> Vec<Value> {
        let parameters = self.server.received().into_iter().map(|request| request.json()["params"].clone());
        parameters.filter(|parameters| parameters.get("message").is_some()).collect()
    }

    fn notifications(&self) -> Vec<String> {
        let step = |request: Received| {
            assert_eq!(request.header("x-a2a-notification-token"), Some("alices-token"));
            text(&request.json()["task"]["metadata"]["step"])
        };
        self.server.received().into_iter().filter(|request| request.path == "/hook").map(step).collect()
    }
}

async fn check_messages(gateway: &Gateway, told: &Value) {
    let alice = gateway.caller("alice");
    for (id, path, call) in answered() {
        let answer = alice.call(&path, &call).await;
        assert!(answer.ok().is_replay(), "{id}: {answer:?}");
        assert_eq!(answer.text(), told["answers"][&id], "{id}");
    }
    for id in ["root-1.0", "agent-1.0", "skill-1.0"] {
        for path in ["/", "/a2a/shop", "/skills/quote"] {
            assert!(alice.call(path, &V1.send(id)).await.is_replay(), "{id} at {path}");
        }
    }
    alice.call("/", &V1.send("root-1.0").text("other")).await.refused(422, "message_id_reused");
    for id in ["lost", "in-flight"] {
        alice.call("/", &V1.send(id)).await.refused(409, "outcome_unknown");
    }
}

async fn check_owners(gateway: &Gateway) {
    let (alice, bob) = (gateway.caller("alice"), gateway.caller("bob"));
    let ids: Vec<_> = answered().into_iter().map(|(id, ..)| id).chain(["watched".into()]).collect();
    for id in &ids {
        let task = format!("task-{id}");
        assert_eq!(alice.call("/", &V1.get(&task)).await.task_id(), task);
        bob.call("/", &V1.get(&task)).await.rpc_error(TASK_NOT_FOUND);
        bob.call("/", &V1.send("pry").context(&context_of(id))).await.refused(403, "context_forbidden");
    }
    for (client, count) in [(alice, ids.len()), (bob, 0)] {
        let listing = client.call("/", &V1.call("ListTasks", json!({}))).await.result();
        assert_eq!(listing["tasks"].as_array().map_or(0, Vec::len), count, "{listing}");
    }
}

async fn notify(gateway: &Gateway, told: &Value, step: &str) {
    let body = json!({"task": with(task("watched"), "metadata.step", step)});
    gateway.client().post(&text(&told["relay"]), body.to_string()).await.ok();
}

/// It names tasks after their messages, so it still knows those in the fixtures, and it shows them to anyone.
fn agent(request: &Received) -> Reply {
    let call = request.json();
    let answer = |result| json!({"jsonrpc": "2.0", "id": call["id"], "result": result});
    let message = call["params"]["message"]["messageId"].as_str().unwrap_or_default();
    match (call["method"].as_str(), message) {
        (None, _) => Reply::json(&json!({
            "name": "shop",
            "supportedInterfaces": [{"url": "/", "protocolBinding": "JSONRPC", "protocolVersion": "1.0"}],
            "capabilities": {"streaming": true, "pushNotifications": true},
            "skills": [{"id": "quote", "name": "Quote"}],
        })),
        (Some("GetTask"), _) => Reply::json(&answer(task(&text(&call["params"]["id"])["task-".len()..]))),
        (_, "lost") => Reply::hang_up(),
        (_, "in-flight") => Reply::chunks("application/json", stream::once(future::pending())),
        (_, "stream") => {
            let done = json!({"taskId": "task-stream", "contextId": "context-stream", "status": task(message)["status"]});
            let working = with(task(message), "status.state", "TASK_STATE_WORKING");
            let events = [json!({"task": working}), json!({"statusUpdate": done})];
            let events = events.map(|event| Ok(format!("data: {}\n\n", answer(event)).into()));
            Reply::chunks("text/event-stream", stream::iter(events))
        }
        _ => Reply::json(&answer(json!({"task": task(message)}))),
    }
}

fn task(message: &str) -> Value {
    let state = if message == "watched" { "TASK_STATE_WORKING" } else { "TASK_STATE_COMPLETED" };
    json!({"id": format!("task-{message}"), "contextId": context_of(message), "status": {"state": state}})
}

fn context_of(message: &str) -> String {
    if message == "chosen" { "alices-own".into() } else { format!("context-{message}") }
}

/// It loads `redis.rdb` from the folder, and writes it when it is told to stop.
async fn redis(folder: &str) -> (Process, Port) {
    let (port, mut command) = (Port::reserve(), Command::new("redis-server"));
    command.args(["--bind", "127.0.0.1", "--port", &port.address().port().to_string()]);
    let mut process = Process::spawn(command.args(["--dir", folder, "--dbfilename", "redis.rdb"]));
    process.wait_for("Redis was ready", |it| it.stdout().contains("Ready to accept").then_some(())).await;
    (process, port)
}

fn tar(arguments: &[&str]) {
    assert!(Command::new("tar").args(arguments).status().unwrap().success(), "tar {arguments:?} failed");
}
