//! Clients of the gateway.

mod answer;
mod events;
mod grpc;
mod raw;

use reqwest::header::{HeaderMap, HeaderValue};
use reqwest::{Body, Certificate, ClientBuilder, Method, RequestBuilder, redirect};
use serde_json::Value;
use tokio::task::JoinHandle;

pub use self::answer::Answer;
pub use self::events::Events;
pub use self::grpc::{GrpcAnswer, GrpcClient, messages};
pub use self::raw::RawClient;
use crate::{Call, Envelope, Version, within_deadline};

/// A base URL, and headers for every request.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    base: String,
    headers: HeaderMap,
}

impl Client {
    pub fn new(base: &str) -> Self {
        Self::build(base, None, |builder| builder)
    }

    pub(crate) fn build(
        base: &str,
        trusted: Option<&str>,
        adjust: impl FnOnce(ClientBuilder) -> ClientBuilder,
    ) -> Self {
        let authorities = trusted.map(|pem| Certificate::from_pem(pem.as_bytes()).unwrap());
        let builder = ClientBuilder::new().no_proxy().redirect(redirect::Policy::none());
        let http = adjust(builder.tls_certs_only(authorities)).build().unwrap();
        let client = Self { http, base: base.to_owned(), headers: HeaderMap::new() };
        client.header("content-type", "application/json")
    }

    /// A copy that also sends this header.
    pub fn header(&self, name: &'static str, value: impl AsRef<str>) -> Self {
        let mut client = self.clone();
        client.headers.insert(name, HeaderValue::from_str(value.as_ref()).unwrap());
        client
    }

    pub fn headers(&self, headers: impl IntoIterator<Item = (&'static str, impl AsRef<str>)>) -> Self {
        headers.into_iter().fold(self.clone(), |client, (name, value)| client.header(name, value))
    }

    pub fn bearer(&self, token: &str) -> Self {
        self.header("authorization", format!("Bearer {token}"))
    }

    pub async fn get(&self, path: &str) -> Answer {
        self.request(Method::GET, path, "").await
    }

    /// Posts `body` as it is, as A2A 1.0 unless the client has a version header of its own.
    pub async fn post(&self, path: &str, body: impl Into<Body>) -> Answer {
        fetch(self.posting(path, Version::V1).body(body)).await.unwrap()
    }

    pub async fn request(&self, method: Method, path: &str, body: impl Into<Body>) -> Answer {
        fetch(self.prepare(method, path).body(body)).await.unwrap()
    }

    /// The card that is served under `base`, such as `""` or `/a2a/shop`.
    pub async fn card(&self, base: &str) -> Value {
        self.get(&format!("{base}/.well-known/agent-card.json")).await.ok().json()
    }

    pub async fn call(&self, path: &str, call: &Call) -> Answer {
        self.try_call(path, call).await.unwrap()
    }

    pub async fn try_call(&self, path: &str, call: &Call) -> reqwest::Result<Answer> {
        fetch(self.posting(path, call.version).body(call.to_string())).await
    }

    /// Makes the call in the background. Aborting the handle hangs up.
    pub fn begin(&self, path: &str, call: &Call) -> JoinHandle<Answer> {
        let request = self.posting(path, call.version).body(call.to_string());
        tokio::spawn(async { fetch(request).await.unwrap() })
    }

    pub async fn stream(&self, path: &str, call: &Call) -> Events {
        let request = self.posting(path, call.version).header("accept", "text/event-stream");
        let response = within_deadline("a stream to open", request.body(call.to_string()).send()).await;
        Events::open(response.unwrap()).await
    }

    pub async fn deliver(&self, envelope: &Envelope) -> Answer {
        self.request(Method::POST, "/a2a/messages", envelope.to_string()).await
    }

    fn posting(&self, path: &str, version: Version) -> RequestBuilder {
        let request = self.prepare(Method::POST, path);
        if version == Version::V1 && !self.headers.contains_key("a2a-version") {
            return request.header("a2a-version", "1.0");
        }
        request
    }

    fn prepare(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.base)).headers(self.headers.clone())
    }
}

async fn fetch(request: RequestBuilder) -> reqwest::Result<Answer> {
    within_deadline("an answer", async { Answer::read(request.send().await?).await }).await
}
