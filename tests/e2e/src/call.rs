//! JSON-RPC requests, as clients of each A2A version write them.

use std::fmt;

use serde_json::{Value, json};

use crate::json::with;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Version {
    V1,
    V0_3,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum State {
    Submitted,
    Working,
    InputRequired,
    Completed,
    Canceled,
    Failed,
}

#[derive(Debug, Clone)]
pub struct Call {
    pub version: Version,
    pub body: Value,
}

impl Version {
    pub const ALL: [Self; 2] = [Self::V1, Self::V0_3];

    /// Whichever of the two belongs to this version.
    pub fn pick<T>(self, current: T, older: T) -> T {
        if self == Self::V1 { current } else { older }
    }

    pub fn call(self, method: &str, params: Value) -> Call {
        Call { version: self, body: json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}) }
    }

    pub fn send(self, message_id: &str) -> Call {
        self.call(self.pick("SendMessage", "message/send"), self.message(message_id))
    }

    pub fn stream(self, message_id: &str) -> Call {
        self.call(self.pick("SendStreamingMessage", "message/stream"), self.message(message_id))
    }

    pub fn get(self, task: &str) -> Call {
        self.call(self.pick("GetTask", "tasks/get"), json!({"id": task}))
    }

    pub fn cancel(self, task: &str) -> Call {
        self.call(self.pick("CancelTask", "tasks/cancel"), json!({"id": task}))
    }

    pub fn subscribe(self, task: &str) -> Call {
        self.call(self.pick("SubscribeToTask", "tasks/resubscribe"), json!({"id": task}))
    }

    pub fn extended_card(self) -> Call {
        self.call(self.pick("GetExtendedAgentCard", "agent/getAuthenticatedExtendedCard"), json!({}))
    }

    /// Create, get, list and delete, for one push configuration of a task.
    pub fn push_calls(self, task: &str, url: &str) -> [Call; 4] {
        let calls = match self {
            Self::V1 => [
                ("CreateTaskPushNotificationConfig", json!({"taskId": task, "id": "hook", "url": url})),
                ("GetTaskPushNotificationConfig", json!({"taskId": task, "id": "hook"})),
                ("ListTaskPushNotificationConfigs", json!({"taskId": task})),
                ("DeleteTaskPushNotificationConfig", json!({"taskId": task, "id": "hook"})),
            ],
            Self::V0_3 => {
                let create = json!({"taskId": task, "pushNotificationConfig": {"id": "hook", "url": url}});
                let one = json!({"id": task, "pushNotificationConfigId": "hook"});
                [
                    ("tasks/pushNotificationConfig/set", create),
                    ("tasks/pushNotificationConfig/get", one.clone()),
                    ("tasks/pushNotificationConfig/list", json!({"id": task})),
                    ("tasks/pushNotificationConfig/delete", one),
                ]
            }
        };
        calls.map(|(method, params)| self.call(method, params))
    }

    pub fn state(self, state: State) -> &'static str {
        match state {
            State::Submitted => self.pick("TASK_STATE_SUBMITTED", "submitted"),
            State::Working => self.pick("TASK_STATE_WORKING", "working"),
            State::InputRequired => self.pick("TASK_STATE_INPUT_REQUIRED", "input-required"),
            State::Completed => self.pick("TASK_STATE_COMPLETED", "completed"),
            State::Canceled => self.pick("TASK_STATE_CANCELED", "canceled"),
            State::Failed => self.pick("TASK_STATE_FAILED", "failed"),
        }
    }

    pub(crate) fn part(self, text: &str) -> Value {
        self.pick(json!({"text": text}), json!({"kind": "text", "text": text}))
    }

    fn message(self, id: &str) -> Value {
        let role = self.pick("ROLE_USER", "user");
        let message = json!({"messageId": id, "role": role, "parts": [self.part("hello")]});
        json!({"message": self.pick(message.clone(), with(message, "kind", "message"))})
    }
}

impl Call {
    /// Sets the field at a dotted path, such as `params.tenant`.
    pub fn set(mut self, path: &str, value: impl Into<Value>) -> Self {
        self.body = with(self.body, path, value);
        self
    }

    pub fn id(self, id: impl Into<Value>) -> Self {
        self.set("id", id)
    }

    pub fn text(self, text: &str) -> Self {
        self.set("params.message.parts.0.text", text)
    }

    /// Makes the message one data part. For A2A 1.0.
    pub fn data(self, data: Value) -> Self {
        self.set("params.message.parts", json!([{"data": data}]))
    }

    pub fn skill(self, skill: &str) -> Self {
        self.set("params.message.metadata.skillId", skill)
    }

    pub fn task(self, task: &str) -> Self {
        self.set("params.message.taskId", task)
    }

    pub fn context(self, context: &str) -> Self {
        self.set("params.message.contextId", context)
    }
}

impl fmt::Display for Call {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.body.fmt(formatter)
    }
}
