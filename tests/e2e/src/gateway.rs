//! A running gateway, and what it tells about itself.

use serde_json::Value;

use crate::json::{lines, text};
use crate::{Client, Identity, Metrics, Outcome, Policy, Process, RawClient, Signal};
use crate::{api_key, eventually, until};

const PROGRAM: &str = "a2a-gateway";

pub struct Gateway {
    /// Each listener's URL, with no trailing slash.
    pub urls: Vec<String>,
    pub admin: Client,
    pub process: Process,
    policy: Policy,
}

impl Gateway {
    /// Runs the policy file or folder at `path`, and waits until the gateway is ready.
    pub async fn start(policy: &Policy, path: &str, variables: &[(&str, &str)]) -> Self {
        let arguments = ["run", "-c", path];
        let mut process = match policy.memory_cap {
            Some(bytes) => Process::start_capped(PROGRAM, &arguments, variables, bytes),
            None => Process::start(PROGRAM, &arguments, variables),
        };
        let admin =
            process.wait_for("it listened", |process| logged_urls(process, "admin listening").pop()).await;
        let admin = Client::new(&admin);
        until("/readyz", async || admin.get("/readyz").await.status == 200).await;
        Self { urls: logged_urls(&process, "listening"), admin, process, policy: policy.clone() }
    }

    /// Runs a command that ends by itself.
    pub async fn command(arguments: &[&str]) -> Outcome {
        Process::start(PROGRAM, arguments, &[]).finish().await
    }

    pub fn url(&self) -> &str {
        &self.urls[0]
    }

    /// A client with no credential.
    pub fn client(&self) -> Client {
        self.client_with(|builder| builder)
    }

    /// A client with the API key of `alice` or `bob`.
    pub fn caller(&self, name: &str) -> Client {
        self.client().header("x-api-key", api_key(name))
    }

    pub fn certified(&self, identity: &Identity) -> Client {
        let pem = format!("{}{}", identity.cert, identity.key);
        self.client_with(|builder| builder.identity(reqwest::Identity::from_pem(pem.as_bytes()).unwrap()))
    }

    pub fn client_with(
        &self,
        adjust: impl FnOnce(reqwest::ClientBuilder) -> reqwest::ClientBuilder,
    ) -> Client {
        Client::build(self.url(), self.policy.trusted.as_deref(), adjust)
    }

    pub async fn raw(&self) -> RawClient {
        RawClient::connect(self.url()).await
    }

    pub async fn metrics(&self) -> Metrics {
        Metrics { text: self.admin.get("/metrics").await.text() }
    }

    /// Waits for the series that match `selector` to add up to `expected`.
    pub async fn expect_metric(&self, selector: &str, expected: u32) {
        let what = format!("{selector} to be {expected}");
        until(&what, async || self.metrics().await.sum(selector) == Some(expected.into())).await;
    }

    pub fn access_log(&self) -> Vec<Value> {
        lines(&self.process.stdout())
    }

    /// Waits for the first access log line in which `key` is `value`.
    pub async fn logged(&self, key: &str, value: impl Into<Value>) -> Value {
        let value = value.into();
        let what = format!("an access log line with {key} = {value}");
        eventually(&what, async || self.access_log().into_iter().find(|line| line[key] == value)).await
    }

    /// Sends a signal, such as `TERM` or `KILL`, and waits for the end.
    pub async fn stop(self, signal: Signal) -> Outcome {
        self.process.signal(signal);
        self.process.finish().await
    }
}

fn logged_urls(process: &Process, message: &str) -> Vec<String> {
    let entries = lines(&process.stderr()).into_iter().filter(|line| line["message"] == message);
    entries.map(|line| text(&line["url"]).trim_end_matches('/').to_owned()).collect()
}
