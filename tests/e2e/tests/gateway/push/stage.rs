//! An agent that keeps push configurations, a receiver, and a gateway between them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::SeqCst};

use e2e::{Answer, Client, Gateway, HmacKey, MockServer, Policy, Received, Reply, Value};
use e2e::{eventually, json, text, until, with};
use parking_lot::Mutex;

use super::ways::{Way, webhooks_in};

pub const FAILURES: &str = "a2a_webhook_failures_total";

/// It speaks the JSON-RPC dialect of `speaks`. Like the SDKs, it names a nameless configuration after its task.
pub fn agent(speaks: Way) -> MockServer {
    let configs = Mutex::new(BTreeMap::new());
    MockServer::start(move |request| {
        let call = request.json();
        let Some(method) = call["method"].as_str() else { return Reply::json(&card(speaks)) };
        let result = answer(speaks, &method.to_lowercase(), &call["params"], &mut configs.lock());
        Reply::json(&json!({"jsonrpc": "2.0", "id": call["id"], "result": result}))
    })
}

fn card(speaks: Way) -> Value {
    let card = json!({"name": "shop", "capabilities": {"pushNotifications": true}, "skills": []});
    let interface = json!({"url": "/", "protocolBinding": "JSONRPC", "protocolVersion": "1.0"});
    match speaks {
        Way::Rpc1 => with(card, "supportedInterfaces", json!([interface])),
        Way::Rpc01 => with(with(card, "url", "/"), "protocolVersion", "0.1.0"),
        _ => with(with(card, "url", "/"), "protocolVersion", "0.3.0"),
    }
}

fn answer(speaks: Way, method: &str, params: &Value, configs: &mut BTreeMap<[String; 2], Value>) -> Value {
    let first =
        |places: &[&str]| places.iter().find_map(|place| params.pointer(place).filter(|it| !it.is_null()));
    let task = text(first(&["/taskId", "/id", "/message/taskId", "/message/messageId"]).unwrap());
    let shown = |hook: &Value| match speaks {
        Way::Rpc1 => with(hook.clone(), "taskId", &*task),
        Way::Rpc01 => json!({"id": task, "pushNotificationConfig": hook}),
        _ => json!({"taskId": task, "pushNotificationConfig": hook}),
    };
    let key = |id: &Value| [task.clone(), id.as_str().unwrap_or(&task).to_owned()];
    let in_send = ["/configuration/taskPushNotificationConfig", "/configuration/pushNotificationConfig"];
    let hook = first(&in_send).or(first(&["/pushNotification", "/pushNotificationConfig"]));
    let hook = hook.or(params.get("url").map(|_| params));
    if let Some(hook) = hook {
        configs.insert(key(&hook["id"]), with(hook.clone(), "id", &*key(&hook["id"])[1]));
    }
    let named = key(&params[if speaks == Way::Rpc1 { "id" } else { "pushNotificationConfigId" }]);
    match hook {
        _ if method.contains("send") => event(speaks, &task, 0),
        Some(hook) => shown(&configs[&key(&hook["id"])]),
        None if method.contains("get") => shown(&configs[&named]),
        None if method.contains("delete") => configs.remove(&named).map_or(Value::Null, |_| json!({})),
        None => {
            let all: Value =
                configs.iter().filter(|([of, _], _)| *of == task).map(|(_, hook)| shown(hook)).collect();
            if speaks == Way::Rpc1 { json!({"configs": all}) } else { all }
        }
    }
}

/// A working task, as a result and as a notification.
pub fn event(way: Way, task: &str, step: u32) -> Value {
    let bare = |state| json!({"id": task, "status": {"state": state}, "metadata": {"step": step}});
    match way {
        Way::Rpc1 | Way::Rest1 => json!({"task": with(bare("TASK_STATE_WORKING"), "contextId", task)}),
        Way::Rpc01 => bare("working"),
        _ => with(with(bare("working"), "contextId", task), "kind", "task"),
    }
}

pub struct Receiver {
    pub server: MockServer,
    status: Arc<AtomicU16>,
}

impl Receiver {
    pub fn start() -> Self {
        let status = Arc::new(AtomicU16::new(200));
        let shared = status.clone();
        Self { server: MockServer::start(move |_| Reply::status(shared.load(SeqCst))), status }
    }

    pub fn answer_with(&self, status: u16) {
        self.status.store(status, SeqCst);
    }

    pub fn url(&self) -> String {
        format!("{}/hook?key=own", self.server.url())
    }

    pub async fn request(&self, index: usize) -> Received {
        eventually("a delivery", async || self.server.received().get(index).cloned()).await
    }

    /// The step of each request so far, once `last` has come.
    pub async fn steps_until(&self, last: u64) -> Vec<u64> {
        let step = |request: &Received| {
            let body = request.json();
            body.get("task").unwrap_or(&body)["metadata"]["step"].as_u64().unwrap()
        };
        let steps = || self.server.received().iter().map(step).collect::<Vec<_>>();
        eventually("the last delivery", async || Some(steps()).filter(|steps| steps.contains(&last))).await
    }
}

pub fn key() -> HmacKey {
    HmacKey::of("relay")
}

pub fn private_key() -> String {
    rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap().serialize_pem()
}

pub fn relaying(agent: &MockServer, receiver: &Receiver) -> Policy {
    let push = json!({"relay": true, "allow": [receiver.server.url()], "secret": key().secret});
    let policy = Policy::default().endpoint("shop", &agent.url()).set("push", push);
    policy.file("cards.signing_key", "cards.key", private_key())
}

pub struct Stage {
    pub agent: MockServer,
    pub receiver: Receiver,
    pub policy: Policy,
    pub gateway: Gateway,
    pub alice: Client,
}

impl Stage {
    pub async fn start() -> Self {
        Self::with(Way::Rpc1, |policy| policy).await
    }

    pub async fn with(speaks: Way, adjust: impl FnOnce(Policy) -> Policy) -> Self {
        let (agent, receiver) = (agent(speaks), Receiver::start());
        let policy = adjust(relaying(&agent, &receiver));
        let gateway = policy.start().await;
        Self { alice: gateway.caller("alice"), agent, receiver, policy, gateway }
    }

    /// Starts the task with the receiver as its webhook. Returns the path of the relay URL.
    pub async fn watch(&self, task: &str) -> String {
        self.watch_at(task, &self.receiver.url()).await
    }

    pub async fn watch_at(&self, task: &str, url: &str) -> String {
        Way::Rpc1.send(&self.alice, task, &json!({"url": url})).await.result();
        self.relay_path()
    }

    /// The webhook that the agent was given last.
    pub fn given(&self) -> Value {
        self.agent.received().iter().flat_map(|call| webhooks_in(&call.json())).next_back().unwrap()
    }

    pub fn relay_path(&self) -> String {
        let url = text(&self.given()["url"]);
        url[url.find("/_push/").unwrap()..].to_owned()
    }

    pub async fn notify(&self, path: &str, task: &str, step: u32) -> Answer {
        notify(&self.gateway, path, task, step).await
    }

    pub async fn reload(&self, adjust: impl FnOnce(Policy) -> Policy) {
        adjust(self.policy.clone()).write();
        self.logged("policy reloaded").await;
    }

    pub async fn logged(&self, words: &str) {
        until(words, async || self.gateway.process.stderr().contains(words)).await;
    }
}

/// Posts as the agent does: with no credential.
pub async fn notify(gateway: &Gateway, path: &str, task: &str, step: u32) -> Answer {
    gateway.client().post(path, event(Way::Rpc1, task, step).to_string()).await
}

/// Each client's dialect, with each dialect of an agent that can serve it.
pub fn pairings() -> [(Way, &'static [Way]); 3] {
    [(Way::Rpc1, &Way::ALL[..4]), (Way::Rpc03, &Way::ALL[..4]), (Way::Rpc01, &Way::ALL[4..])]
}
