//! What the mock agent says: its card, its tasks and their events.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::sync::Arc;

use futures_util::{Stream, StreamExt, stream};
use hyper::Method;
use parking_lot::Mutex;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::sync::{mpsc, oneshot};

use super::feed::Frame;
use super::{Received, Reply};
use crate::{State, Version, with};

pub enum Act {
    Reply(Reply),
    Leave(State),
    Hold(oneshot::Receiver<()>),
    Stream(mpsc::Receiver<Frame>),
}

type Intercept = Box<dyn Fn(&Received) -> Option<Reply> + Send>;

pub struct Behaviour {
    name: &'static str,
    /// Keeps the task ids of replicas apart.
    instance: u16,
    version: Version,
    card_path: &'static str,
    pub card: Value,
    pub intercept_card: Intercept,
    pub script: VecDeque<Act>,
    tasks: HashMap<String, Task>,
    envelopes: usize,
}

struct Task {
    context: String,
    state: State,
}

impl Behaviour {
    pub fn new(
        name: &'static str,
        instance: u16,
        version: Version,
        card_path: &'static str,
        card: Value,
    ) -> Self {
        let (intercept_card, script, tasks) =
            (Box::new(|_: &Received| None), VecDeque::new(), HashMap::new());
        Self { name, instance, version, card_path, card, intercept_card, script, tasks, envelopes: 0 }
    }

    pub fn reply(shared: &Arc<Mutex<Self>>, request: &Received) -> Reply {
        let mut this = shared.lock();
        if request.method == Method::GET {
            return (this.intercept_card)(request).unwrap_or_else(|| this.card_reply(request));
        }
        let call = request.json();
        let streams = matches!(
            call["method"].as_str(),
            Some("SendStreamingMessage" | "message/stream" | "SubscribeToTask" | "tasks/resubscribe")
        );
        let takes = |act: &mut Act| !request.is_probe() && (streams || !matches!(act, Act::Stream(_)));
        match this.script.pop_front_if(takes) {
            Some(Act::Reply(reply)) => reply,
            Some(Act::Leave(state)) => this.answer(&call, state),
            Some(Act::Hold(gate)) => this.answer(&call, State::Completed).after(gate),
            Some(Act::Stream(mut frames)) => {
                this.stream(shared, &call, stream::poll_fn(move |context| frames.poll_recv(context)))
            }
            None if streams => {
                let artifact = Frame::Artifact("done".to_owned());
                let frames = [Frame::Task(State::Working), artifact, Frame::Status(State::Completed)];
                this.stream(shared, &call, stream::iter(frames))
            }
            None => this.answer(&call, State::Completed),
        }
    }

    fn card_reply(&self, request: &Received) -> Reply {
        if request.path != self.card_path {
            return Reply::status(404);
        }
        let etag = format!("\"{}\"", hex::encode(Sha256::digest(self.card.to_string())));
        let unchanged = request.header("if-none-match") == Some(&etag);
        if unchanged { Reply::status(304) } else { Reply::json(&self.card) }.header("etag", &etag)
    }

    fn answer(&mut self, call: &Value, state: State) -> Reply {
        if let Some(envelope) = call.get("envelope") {
            return Reply::json(&self.answer_envelope(envelope));
        }
        Reply::json(&match self.result(call["method"].as_str().unwrap_or_default(), &call["params"], state) {
            Ok(result) => json!({"jsonrpc": "2.0", "id": call["id"], "result": result}),
            Err(code) => {
                json!({"jsonrpc": "2.0", "id": call["id"], "error": {"code": code, "message": "No"}})
            }
        })
    }

    fn answer_envelope(&mut self, envelope: &Value) -> Value {
        self.envelopes += 1;
        json!({
            "message_id": format!("answer-{}", self.envelopes),
            "correlation_id": envelope["message_id"],
            "timestamp": envelope["timestamp"],
            "sender": envelope["receiver"],
            "receiver": envelope["sender"],
            "verb": envelope["verb"],
            "payload": {"agent": self.name},
        })
    }

    fn result(&mut self, method: &str, params: &Value, state: State) -> Result<Value, i64> {
        match method {
            "SendMessage" | "message/send" => {
                let id = self.open_task(params, state);
                Ok(self.tagged("task", "task", self.task(&id)))
            }
            "GetTask" | "tasks/get" | "CancelTask" | "tasks/cancel" => {
                let id = params["id"].as_str().unwrap_or_default();
                let task = self.tasks.get_mut(id).ok_or(-32001)?;
                if matches!(method, "CancelTask" | "tasks/cancel") {
                    task.state = State::Canceled;
                }
                Ok(self.version.pick(self.task(id), with(self.task(id), "kind", "task")))
            }
            "GetExtendedAgentCard" | "agent/getAuthenticatedExtendedCard" => {
                Ok(with(self.card.clone(), "description", "The extended card"))
            }
            _ if method.contains("ushNotificationConfig") => Ok(params.clone()),
            _ => Err(-32601),
        }
    }

    /// The task that a call names, or a new one.
    fn open_task(&mut self, params: &Value, state: State) -> String {
        let fresh = |kind| format!("{kind}-{}-{}", self.instance, self.tasks.len());
        let named = params["message"]["taskId"].as_str().or(params["id"].as_str());
        let id = named.map_or_else(|| fresh("task"), str::to_owned);
        let context = params["message"]["contextId"].as_str().map_or_else(|| fresh("context"), str::to_owned);
        self.tasks.entry(id.clone()).or_insert(Task { context, state }).state = state;
        id
    }

    fn task(&self, id: &str) -> Value {
        let Task { context, state } = &self.tasks[id];
        let status = json!({"state": self.version.state(*state)});
        json!({"id": id, "contextId": context, "status": status, "metadata": {"agent": self.name}})
    }

    /// 1.0 wraps a result in a member, where 0.3 marks it with a kind.
    fn tagged(&self, member: &str, kind: &str, value: Value) -> Value {
        self.version.pick(json!({member: value}), with(value, "kind", kind))
    }

    fn stream(
        &mut self,
        shared: &Arc<Mutex<Self>>,
        call: &Value,
        frames: impl Stream<Item = Frame> + Send + 'static,
    ) -> Reply {
        let task = self.open_task(&call["params"], State::Working);
        let (shared, id) = (shared.clone(), call["id"].clone());
        let events = frames.map(move |frame| shared.lock().event(&id, &task, frame).map(Into::into));
        Reply::chunks("text/event-stream", events)
    }

    fn event(&mut self, call_id: &Value, task_id: &str, frame: Frame) -> io::Result<String> {
        let task = self.tasks.get_mut(task_id).unwrap();
        if let Frame::Task(state) | Frame::Status(state) = frame {
            task.state = state;
        }
        let update = json!({"taskId": task_id, "contextId": task.context});
        let result = match frame {
            Frame::Task(_) => self.tagged("task", "task", self.task(task_id)),
            Frame::Status(state) => {
                let update = with(update, "status.state", self.version.state(state));
                let is_final = !matches!(state, State::Submitted | State::Working);
                let update = self.version.pick(update.clone(), with(update, "final", is_final));
                self.tagged("statusUpdate", "status-update", update)
            }
            Frame::Artifact(text) => {
                let artifact = json!({"artifactId": "out", "parts": [self.version.part(&text)]});
                self.tagged("artifactUpdate", "artifact-update", with(update, "artifact", artifact))
            }
            Frame::Raw(text) => return Ok(text),
            Frame::Crash => return Err(io::ErrorKind::ConnectionAborted.into()),
        };
        Ok(format!("data: {}\r\n\r\n", json!({"jsonrpc": "2.0", "id": call_id, "result": result})))
    }
}
