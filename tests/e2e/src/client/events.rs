//! A stream of server-sent events, read only as far as the test asks.

use std::collections::VecDeque;
use std::io::BufRead;
use std::mem;

use reqwest::Response;
use serde_json::Value;

use crate::{Answer, within_deadline};

pub struct Events {
    response: Response,
    unread: VecDeque<u8>,
    /// The data lines of an event that has not ended yet.
    data: Vec<String>,
}

impl Events {
    pub(crate) async fn open(response: Response) -> Self {
        let kind = response.headers().get("content-type");
        if !kind.is_some_and(|kind| kind.as_bytes().starts_with(b"text/event-stream")) {
            panic!("not a stream: {:?}", Answer::read(response).await);
        }
        Self { response, unread: VecDeque::new(), data: Vec::new() }
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.response.headers().get(name).map(|value| value.to_str().unwrap())
    }

    /// The next line that is not blank, be it data or a comment.
    pub async fn line(&mut self) -> String {
        loop {
            let line = self.next_line().await.expect("the stream ended early");
            if !line.is_empty() {
                return line;
            }
        }
    }

    /// The next event's JSON, or `None` after a clean close. Comments are passed over.
    pub async fn next(&mut self) -> Option<Value> {
        while let Some(line) = self.next_line().await {
            if let Some(data) = line.strip_prefix("data:") {
                self.data.push(data.to_owned());
            } else if line.is_empty() && !self.data.is_empty() {
                return Some(serde_json::from_str(&mem::take(&mut self.data).join("\n")).unwrap());
            }
        }
        assert!(self.data.is_empty() && self.unread.is_empty(), "the stream ended inside an event");
        None
    }

    pub async fn event(&mut self) -> Value {
        self.next().await.expect("the stream ended early")
    }

    /// Every event until the stream closes.
    pub async fn rest(&mut self) -> Vec<Value> {
        let mut events = Vec::new();
        while let Some(event) = self.next().await {
            events.push(event);
        }
        events
    }

    /// The next event in a word: its task state, its artifact's text, or `error: REASON`.
    pub async fn gist(&mut self) -> String {
        gist(&self.event().await)
    }

    /// The gist of every event until the stream closes.
    pub async fn gists(&mut self) -> Vec<String> {
        self.rest().await.iter().map(gist).collect()
    }

    async fn next_line(&mut self) -> Option<String> {
        while !self.unread.contains(&b'\n') {
            let chunk = within_deadline("an event", self.response.chunk()).await.unwrap()?;
            self.unread.extend(&chunk[..]);
        }
        let mut line = String::new();
        self.unread.read_line(&mut line).unwrap();
        Some(line.trim_end_matches(['\r', '\n']).to_owned())
    }
}

fn gist(event: &Value) -> String {
    if let Some(error) = event.get("error") {
        return format!("error: {}", error["data"][0]["reason"].as_str().unwrap_or("none"));
    }
    let result = &event["result"];
    let wrapped = ["task", "statusUpdate", "artifactUpdate"].iter().find_map(|kind| result.get(kind));
    let payload = wrapped.unwrap_or(result);
    if let Some(state) = payload["status"]["state"].as_str() {
        return state.trim_start_matches("TASK_STATE_").to_lowercase().replace('_', "-");
    }
    payload["artifact"]["parts"][0]["text"].as_str().map_or_else(|| event.to_string(), str::to_owned)
}
