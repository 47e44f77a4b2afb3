//! A whole response, and what tests expect of one.

use bytes::Bytes;
use reqwest::header::HeaderMap;
use reqwest::{Response, Version};
use serde_json::Value;

use crate::json::text;

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub version: Version,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Answer {
    pub(crate) async fn read(response: Response) -> reqwest::Result<Self> {
        let (status, version, headers) =
            (response.status().as_u16(), response.version(), response.headers().clone());
        Ok(Self { status, version, headers, body: response.bytes().await? })
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        let Ok(value) = serde_json::from_slice(&self.body) else { panic!("not JSON: {self:?}") };
        value
    }

    pub fn is_replay(&self) -> bool {
        self.header("idempotent-replayed") == Some("true")
    }

    /// Asserts a 200 that is no refusal.
    #[track_caller]
    pub fn ok(&self) -> &Self {
        assert_eq!((self.status, self.header("x-a2a-reason")), (200, None), "{self:?}");
        self
    }

    /// Asserts a JSON-RPC success, and returns its result.
    #[track_caller]
    pub fn result(&self) -> Value {
        let Some(result) = self.ok().json().get("result").cloned() else { panic!("no result: {self:?}") };
        result
    }

    /// The task in the result, wrapped or bare.
    #[track_caller]
    pub fn task(&self) -> Value {
        let result = self.result();
        result.get("task").unwrap_or(&result).clone()
    }

    #[track_caller]
    pub fn task_id(&self) -> String {
        text(&self.task()["id"])
    }

    /// The name of the mock agent that made the task.
    #[track_caller]
    pub fn agent(&self) -> String {
        text(&self.task()["metadata"]["agent"])
    }

    /// Asserts one of the gateway's own refusals.
    #[track_caller]
    pub fn refused(&self, status: u16, reason: &str) -> &Self {
        assert_eq!((self.status, self.header("x-a2a-reason")), (status, Some(reason)), "{self:?}");
        self
    }

    /// Asserts an error that JSON-RPC or A2A defines. A streaming call may get it as its only event.
    #[track_caller]
    pub fn rpc_error(&self, code: i64) -> &Self {
        let json = self.body.strip_prefix(b"data:").unwrap_or(&self.body);
        let answer: Value = serde_json::from_slice(json).unwrap_or_default();
        assert_eq!((self.status, answer["error"]["code"].as_i64()), (200, Some(code)), "{self:?}");
        self
    }

    /// Asserts that the error's message holds `words`, in any case.
    #[track_caller]
    pub fn naming(&self, words: &str) -> &Self {
        let cause = text(&self.json()["error"]["message"]);
        assert!(cause.to_lowercase().contains(&words.to_lowercase()), "`{cause}` does not name `{words}`");
        self
    }
}
