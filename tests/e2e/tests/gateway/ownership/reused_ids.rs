//! Agents that count their ids from 1, on each replica and after each restart.

use std::sync::Arc;

use e2e::Version::V1;
use e2e::{Client, Gate, Gateway, MockServer, Policy, Redis, Reply, Value, json, text, until};
use parking_lot::Mutex;

use crate::TASK_NOT_FOUND;

/// What an agent's tasks show besides their id and state.
#[derive(Clone, Copy, PartialEq)]
enum Shows {
    OwnContexts,
    History,
    Nothing,
}

#[derive(Default)]
struct Memory {
    tasks: Vec<Value>,
    restarts: usize,
    holds_next: bool,
    gate: Option<Gate>,
}

struct Counter {
    server: MockServer,
    memory: Arc<Mutex<Memory>>,
}

impl Counter {
    fn start(shows: Shows) -> Self {
        let memory = Arc::<Mutex<Memory>>::default();
        let shared = memory.clone();
        let server = MockServer::start(move |request| {
            if request.body.is_empty() {
                let url = format!("http://{}/", request.header("host").unwrap());
                let interface = json!({"url": url, "protocolBinding": "JSONRPC", "protocolVersion": "1.0"});
                return Reply::json(
                    &json!({"name": "shop", "supportedInterfaces": [interface], "skills": []}),
                );
            }
            shared.lock().answer(&request.json(), shows)
        });
        Self { server, memory }
    }

    fn restart(&self) {
        let mut memory = self.memory.lock();
        *memory = Memory { restarts: memory.restarts + 1, ..Memory::default() };
    }

    /// Starts a task whose id the gateway does not learn until the gate opens.
    async fn start_unnamed(&self, caller: &Client) -> (Gate, tokio::task::JoinHandle<e2e::Answer>) {
        self.memory.lock().holds_next = true;
        let running = caller.begin("/", &V1.send("m1").text("secret"));
        until("the task to start", async || self.memory.lock().gate.is_some()).await;
        (self.memory.lock().gate.take().unwrap(), running)
    }

    fn state(&self, position: usize) -> String {
        text(&self.memory.lock().tasks[position]["status"]["state"])
    }
}

impl Memory {
    fn answer(&mut self, call: &Value, shows: Shows) -> Reply {
        let reply =
            |key: &str, value: Value| Reply::json(&json!({"jsonrpc": "2.0", "id": call["id"], key: value}));
        let (method, message) = (text(&call["method"]), &call["params"]["message"]);
        if method == "SendMessage" && message["taskId"].is_null() {
            let (id, is_held) = (self.tasks.len() + 1, std::mem::take(&mut self.holds_next));
            let life = if shows == Shows::OwnContexts { self.restarts } else { 0 };
            let state = if is_held { "TASK_STATE_WORKING" } else { "TASK_STATE_INPUT_REQUIRED" };
            let history = Vec::from_iter((shows == Shows::History).then_some(message));
            let task = json!({"id": id.to_string(), "contextId": format!("c{life}-{id}"), "status": {"state": state}, "history": history});
            self.tasks.push(task.clone());
            let task = match message["parts"][0]["text"].as_str() {
                Some("fail") => return reply("error", json!({"code": -32603, "message": "No"})),
                Some("chat") => {
                    return reply(
                        "result",
                        json!({"message": {"role": "ROLE_AGENT", "contextId": task["contextId"]}}),
                    );
                }
                Some(" trim") => {
                    self.tasks[id - 1]["history"][0]["parts"][0]["text"] = "trim".into();
                    e2e::with(task, "history", json!([]))
                }
                _ => task,
            };
            let answer = reply("result", json!({"task": task}));
            if !is_held {
                return answer;
            }
            let (gate, answer) = answer.held();
            self.gate = Some(gate);
            return answer;
        }
        let id = if message.is_null() { &call["params"]["id"] } else { &message["taskId"] };
        let found = self.tasks.iter_mut().find(|task| task["id"] == *id && method != "SubscribeToTask");
        let Some(task) = found else { return reply("error", json!({"code": -32001, "message": "No"})) };
        if method != "GetTask" {
            task["status"]["state"] = "TASK_STATE_CANCELED".into();
        }
        let shown = if call["params"]["historyLength"] == 0 { json!([]) } else { task["history"].clone() };
        reply("result", e2e::with(task.clone(), "history", shown))
    }
}

fn policy(replicas: &[&Counter]) -> Policy {
    replicas.iter().fold(Policy::default(), |policy, replica| policy.endpoint("shop", &replica.server.url()))
}

async fn assert_warned(gateway: &Gateway) {
    until("a warning", async || gateway.process.stderr().contains("reuses task ids")).await;
    assert!(gateway.metrics().await.sum(r#"a2a_reused_task_ids_total{agent="shop"}"#) >= Some(1.0));
}

#[tokio::test]
async fn one_id_from_two_replicas_is_ambiguous_to_one_owner_and_clear_to_two() {
    let redis = Redis::start().await;
    for store in [json!({"kind": "memory"}), json!({"kind": "disk", "path": "state"}), redis.store()] {
        let [one, two] = [Shows::Nothing; 2].map(Counter::start);
        let gateway = policy(&[&one, &two]).set("store", store).start().await;
        let (alice, bob) = (gateway.caller("alice"), gateway.caller("bob"));
        for (down, callers) in [(&two, [&alice, &alice]), (&one, [&alice, &bob])] {
            down.server.stop().await;
            for (number, caller) in callers.into_iter().enumerate() {
                caller.call("/", &V1.send(&format!("{}-{number}", down.server.url()))).await.result();
            }
            down.server.resume();
        }
        for call in [V1.get("1"), V1.cancel("1"), V1.send("m9").task("1")] {
            alice.call("/", &call).await.refused(409, "ambiguous_task");
        }
        bob.call("/", &V1.cancel("2")).await.result();
        let states = [one.state(0), one.state(1), two.state(0), two.state(1)];
        assert_eq!(states.map(|state| state == "TASK_STATE_CANCELED"), [false, false, false, true]);
        assert_warned(&gateway).await;
    }
}

#[tokio::test]
async fn after_a_restart_the_old_owner_cannot_reach_the_task_that_has_its_id() {
    let reference = V1.send("m3").set("params.message.referenceTaskIds", json!(["1"]));
    for shows in [Shows::OwnContexts, Shows::History, Shows::Nothing] {
        for call in [
            V1.get("1"),
            V1.get("1").set("params.historyLength", 0),
            V1.cancel("1"),
            V1.send("m2").task("1"),
            e2e::Version::V0_3.call("tasks/pushNotificationConfig/get", json!({"id": "1"})),
            reference.clone(),
        ] {
            let agent = Counter::start(shows);
            let gateway = crate::allowing_push(policy(&[&agent])).start().await;
            let (alice, bob) = (gateway.caller("alice"), gateway.caller("bob"));
            alice.call("/", &V1.send("m1")).await.result();
            agent.restart();
            let (gate, running) = agent.start_unnamed(&bob).await;

            let answer = alice.call("/", &call).await;
            match shows {
                Shows::Nothing => answer.refused(409, "ambiguous_task"),
                _ => answer.rpc_error(TASK_NOT_FOUND),
            };
            assert_eq!((agent.state(0), agent.memory.lock().tasks.len()), ("TASK_STATE_WORKING".into(), 1));
            gate.open();
            assert_eq!(running.await.unwrap().task_id(), "1");
            alice.call("/", &call).await.rpc_error(TASK_NOT_FOUND);
            bob.call("/", &V1.get("1")).await.result();
            assert_warned(&gateway).await;
        }
    }
}

#[tokio::test]
async fn a_task_that_was_started_through_another_node_is_safe_too() {
    let (redis, agent) = (Redis::start().await, Counter::start(Shows::History));
    let policy = policy(&[&agent]).set("store", redis.store());
    let nodes = [policy.start().await, policy.start().await];
    nodes[0].caller("alice").call("/", &V1.send("m1")).await.result();
    nodes[1].caller("alice").call("/", &V1.get("1")).await.result();
    agent.restart();
    let _running = agent.start_unnamed(&nodes[1].caller("bob")).await;
    nodes[0].caller("alice").call("/", &V1.cancel("1")).await.rpc_error(TASK_NOT_FOUND);
    assert_eq!(agent.state(0), "TASK_STATE_WORKING");
}

#[tokio::test]
async fn a_task_that_its_replica_denies_is_closed_to_all() {
    let agent = Counter::start(Shows::Nothing);
    let gateway = policy(&[&agent]).set("agents.shop.tasks.allow_unknown", true).start().await;
    let (alice, bob) = (gateway.caller("alice"), gateway.caller("bob"));
    alice.call("/", &V1.send("m1")).await.result();
    // This denial is the 0.3 SDK's, of a live task.
    alice.call("/", &V1.subscribe("1")).await.rpc_error(TASK_NOT_FOUND);
    alice.call("/", &V1.get("1")).await.result();

    agent.restart();
    alice.call("/", &V1.get("1")).await.rpc_error(TASK_NOT_FOUND);
    Client::new(&agent.server.url()).call("/", &V1.send("direct")).await.result();
    for caller in [&alice, &bob] {
        caller.call("/", &V1.cancel("1")).await.rpc_error(TASK_NOT_FOUND);
    }
    assert_eq!(alice.call("/", &V1.call("ListTasks", json!({}))).await.result()["totalSize"], 0);
    assert!(alice.call("/", &V1.send("m1")).await.is_replay());
}

#[tokio::test]
async fn a_context_id_that_is_handed_out_again_goes_to_its_new_owner_alone() {
    let agent = Counter::start(Shows::Nothing);
    let gateway = policy(&[&agent]).start().await;
    let (alice, bob) = (gateway.caller("alice"), gateway.caller("bob"));
    let context = text(&alice.call("/", &V1.send("m1")).await.task()["contextId"]);
    agent.restart();
    assert_eq!(bob.call("/", &V1.send("m1")).await.task()["contextId"], context);
    alice.call("/", &V1.send("m2").context(&context)).await.refused(403, "context_forbidden");
    bob.call("/", &V1.send("m2").context(&context)).await.result();
}

#[tokio::test]
async fn a_retry_whose_answer_is_gone_never_gets_a_later_task_with_the_same_id() {
    let agent = Counter::start(Shows::Nothing);
    let gateway = policy(&[&agent]).set("dedup.max_answer", "1B").start().await;
    let alice = gateway.caller("alice");
    alice.call("/", &V1.send("m1")).await.result();
    assert_eq!(alice.call("/", &V1.send("m1")).await.task_id(), "1");
    agent.restart();
    alice.call("/", &V1.send("m2")).await.result();
    alice.call("/", &V1.send("m1")).await.refused(409, "already_processed");
}

#[tokio::test]
async fn a_task_that_a_failed_send_left_or_that_came_by_another_name_is_safe_too() {
    for (path, words, has_alias) in [("/a2a/shop", "fail", false), ("/a2a/alias", "hello", true)] {
        let agent = Counter::start(Shows::OwnContexts);
        let policy = policy(&[&agent]);
        let gateway =
            if has_alias { policy.endpoint("alias", &agent.server.url()) } else { policy }.start().await;
        gateway.caller("alice").call("/a2a/shop", &V1.send("m1")).await.result();
        agent.restart();
        gateway.caller("bob").call(path, &V1.send("m1").text(words)).await.ok();
        gateway.caller("alice").call("/a2a/shop", &V1.cancel("1")).await.rpc_error(TASK_NOT_FOUND);
        assert_eq!(agent.state(0), "TASK_STATE_INPUT_REQUIRED");
    }
}

#[tokio::test]
async fn a_counted_context_changes_hands_without_a_task_too() {
    let agent = Counter::start(Shows::Nothing);
    let gateway = policy(&[&agent]).start().await;
    for caller in ["alice", "bob"] {
        agent.restart();
        gateway.caller(caller).call("/", &V1.send("m1").text("chat")).await.result();
    }
    gateway.caller("alice").call("/", &V1.send("m2").context("c0-1")).await.refused(403, "context_forbidden");
}

#[tokio::test]
async fn a_context_whose_replica_has_left_does_not_join_its_namesake() {
    let [one, two] = [Shows::Nothing; 2].map(Counter::start);
    let both = policy(&[&one, &two]);
    let gateway = both.start().await;
    for (down, caller) in [(&two, "alice"), (&one, "bob")] {
        down.server.stop().await;
        gateway.caller(caller).call("/", &V1.send("m1")).await.result();
        down.server.resume();
    }
    both.set("agents.shop.endpoints", json!([two.server.url()])).write();
    until("a warning", async || gateway.process.stderr().contains("policy reloaded")).await;
    assert!(gateway.process.stderr().contains("stranded"));
    gateway.caller("alice").call("/", &V1.send("m2").context("c0-1")).await.refused(403, "context_forbidden");
}

#[tokio::test]
async fn an_agent_that_edits_a_message_in_its_history_keeps_the_task() {
    let (redis, agent) = (Redis::start().await, Counter::start(Shows::History));
    let gateway = policy(&[&agent]).set("store", redis.store()).start().await;
    gateway.caller("alice").call("/", &V1.send("m1").text(" trim")).await.result();
    gateway.caller("alice").call("/", &V1.cancel("1")).await.result();
}

#[tokio::test]
async fn on_rest_only_the_agents_own_404_closes_a_task() {
    let agent = e2e::MockAgent::named("shop").version(e2e::Version::V0_3).start();
    agent.edit_card("preferredTransport", "HTTP+JSON");
    let (agent, _gateway, alice) = crate::stage(agent, |policy| policy).await;
    let task = json!({"id": "1", "contextId": "c", "status": {"state": "TASK_STATE_WORKING"}});
    agent.reply_next(Reply::json(&json!({"task": task})));
    alice.call("/", &V1.send("m1")).await.result();
    for words in ["no Route matched with those values", "Task not found", "This is never asked for"] {
        let denial = move || Reply::json(&json!({"message": words})).with_status(404);
        agent.intercept_card(move |request| request.path.contains("/tasks/").then(denial));
        alice.call("/", &V1.get("1")).await.rpc_error(TASK_NOT_FOUND);
    }
    assert_eq!(agent.server.received().iter().filter(|request| request.path.contains("/tasks/")).count(), 2);
}
