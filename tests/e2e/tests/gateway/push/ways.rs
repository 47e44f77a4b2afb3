//! Calls that carry or name a webhook, as each dialect writes them.

use e2e::{Answer, Client, Value, Version, json, with};
use reqwest::Method;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Way {
    Rpc1,
    Rest1,
    Rpc03,
    Rest03,
    Rpc01,
}

use Way::*;

impl Way {
    pub const ALL: [Self; 5] = [Rpc1, Rest1, Rpc03, Rest03, Rpc01];

    pub fn is_current(self) -> bool {
        matches!(self, Rpc1 | Rest1)
    }

    /// A webhook with a token and credentials of the client's own.
    pub fn guarded(self, url: &str) -> Value {
        let scheme =
            if self.is_current() { json!({"scheme": "Basic"}) } else { json!({"schemes": ["Basic"]}) };
        json!({"url": url, "token": "own-token", "authentication": with(scheme, "credentials", "own-password")})
    }

    /// The mock agent names a new task after its message. A null `hook` is none.
    pub async fn send(self, client: &Client, id: &str, hook: &Value) -> Answer {
        let message = |role, parts: &str| json!({"messageId": id, "role": role, parts: [{"text": "hi"}]});
        let (params, place) = match self {
            Rpc1 | Rest1 => (message("ROLE_USER", "parts"), "configuration.taskPushNotificationConfig"),
            Rpc03 => (message("user", "parts"), "configuration.pushNotificationConfig"),
            Rest03 => (message("ROLE_USER", "content"), "configuration.pushNotification"),
            Rpc01 => (json!({"role": "user", "parts": [{"type": "text", "text": "hi"}]}), "pushNotification"),
        };
        let params = with(json!({"message": params}), place, hook.clone());
        match self {
            Rpc1 => self.rpc(client, "SendMessage", params).await,
            Rpc03 => self.rpc(client, "message/send", params).await,
            Rpc01 => self.rpc(client, "tasks/send", with(params, "id", id)).await,
            Rest1 | Rest03 => self.rest(client, Method::POST, "/message:send", params.to_string()).await,
        }
    }

    pub async fn create(self, client: &Client, task: &str, hook: &Value) -> Answer {
        let nested = json!({"pushNotificationConfig": hook});
        let path = format!("/tasks/{task}/pushNotificationConfigs");
        match self {
            Rpc1 => {
                self.rpc(client, "CreateTaskPushNotificationConfig", with(hook.clone(), "taskId", task)).await
            }
            Rpc03 => self.rpc(client, "tasks/pushNotificationConfig/set", with(nested, "taskId", task)).await,
            Rpc01 => self.rpc(client, "tasks/pushNotification/set", with(nested, "id", task)).await,
            Rest1 => self.rest(client, Method::POST, &path, hook.to_string()).await,
            Rest03 => self.rest(client, Method::POST, &path, json!({"config": nested}).to_string()).await,
        }
    }

    /// Reads a configuration that was given no id. Only 0.x JSON-RPC can leave the id out here too.
    pub async fn get(self, client: &Client, task: &str) -> Answer {
        match self {
            Rpc1 => {
                self.rpc(client, "GetTaskPushNotificationConfig", json!({"taskId": task, "id": task})).await
            }
            Rpc03 => self.rpc(client, "tasks/pushNotificationConfig/get", json!({"id": task})).await,
            Rpc01 => self.rpc(client, "tasks/pushNotification/get", json!({"id": task})).await,
            _ => {
                self.rest(client, Method::GET, &format!("/tasks/{task}/pushNotificationConfigs/{task}"), "")
                    .await
            }
        }
    }

    /// 0.1 has no such call.
    pub async fn list(self, client: &Client, task: &str) -> Answer {
        match self {
            Rpc1 => self.rpc(client, "ListTaskPushNotificationConfigs", json!({"taskId": task})).await,
            Rpc03 | Rpc01 => self.rpc(client, "tasks/pushNotificationConfig/list", json!({"id": task})).await,
            _ => self.rest(client, Method::GET, &format!("/tasks/{task}/pushNotificationConfigs"), "").await,
        }
    }

    /// 0.1 has no such call.
    pub async fn delete(self, client: &Client, task: &str, id: &str) -> Answer {
        let older = json!({"id": task, "pushNotificationConfigId": id});
        match self {
            Rpc1 => {
                self.rpc(client, "DeleteTaskPushNotificationConfig", json!({"taskId": task, "id": id})).await
            }
            Rpc03 | Rpc01 => self.rpc(client, "tasks/pushNotificationConfig/delete", older).await,
            _ => {
                self.rest(client, Method::DELETE, &format!("/tasks/{task}/pushNotificationConfigs/{id}"), "")
                    .await
            }
        }
    }

    async fn rpc(self, client: &Client, method: &str, params: Value) -> Answer {
        let version = if self == Rpc1 { Version::V1 } else { Version::V0_3 };
        client.call("/", &version.call(method, params)).await
    }

    async fn rest(self, client: &Client, method: Method, path: &str, body: impl Into<String>) -> Answer {
        let prefix = if self == Rest03 { "/v1" } else { "" };
        client.request(method, &format!("{prefix}{path}"), body.into()).await
    }
}

/// The `url`, `token` and `authentication` of each webhook in a call or an answer.
pub fn webhooks_in(value: &Value) -> Vec<Value> {
    match value {
        Value::Object(members) if members.contains_key("url") => {
            let own =
                members.iter().filter(|(key, _)| ["url", "token", "authentication"].contains(&key.as_str()));
            vec![own.map(|(key, value)| (key.clone(), value.clone())).collect()]
        }
        Value::Object(members) => members.values().flat_map(webhooks_in).collect(),
        Value::Array(items) => items.iter().flat_map(webhooks_in).collect(),
        _ => Vec::new(),
    }
}
