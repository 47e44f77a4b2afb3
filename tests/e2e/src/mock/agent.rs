//! A scriptable A2A agent. Like the official SDKs, it runs every message and shows any task to anyone.

use std::sync::Arc;
use std::time::Duration;

use hyper::Method;
use parking_lot::Mutex;
use rustls::ServerConfig;
use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::behaviour::{Act, Behaviour};
use super::server::Transport;
use super::{Feed, Gate, MockServer, Port, Received, Reply};
use crate::{State, Version, until, with};

/// How a mock agent starts. By default it speaks 1.0 over HTTP, with the skills `quote` and `reserve`.
pub struct AgentSpec {
    name: &'static str,
    version: Version,
    skills: Vec<&'static str>,
    card_path: &'static str,
    transport: Transport,
}

impl AgentSpec {
    pub fn version(self, version: Version) -> Self {
        Self { version, ..self }
    }

    pub fn skills(self, skills: &[&'static str]) -> Self {
        Self { skills: skills.to_vec(), ..self }
    }

    /// The only path at which the card is served.
    pub fn card_path(self, card_path: &'static str) -> Self {
        Self { card_path, ..self }
    }

    pub fn tls(mut self, config: Arc<ServerConfig>) -> Self {
        self.transport.tls = Some(config);
        self
    }

    pub fn closing_idle_connections_after(mut self, idle: Duration) -> Self {
        self.transport.idle_timeout = Some(idle);
        self
    }

    pub fn start(self) -> MockAgent {
        let port = Port::reserve();
        let card = self.card(&format!("{}/", self.transport.url(&port)));
        let behaviour = Behaviour::new(self.name, port.address().port(), self.version, self.card_path, card);
        let behaviour = Arc::new(Mutex::new(behaviour));
        let shared = behaviour.clone();
        let server =
            MockServer::start_on(port, self.transport, move |request| Behaviour::reply(&shared, request));
        MockAgent { name: self.name, server, behaviour }
    }

    fn card(&self, url: &str) -> Value {
        let skill =
            |id: &&str| json!({"id": id, "name": id, "description": format!("Does {id}"), "tags": [id]});
        let card = json!({
            "name": self.name,
            "description": "A mock agent",
            "version": "1.0.0",
            "capabilities": {"streaming": true, "pushNotifications": true},
            "defaultInputModes": ["text/plain"],
            "defaultOutputModes": ["text/plain"],
            "skills": self.skills.iter().map(skill).collect::<Vec<_>>(),
        });
        let interface = json!({"url": url, "protocolBinding": "JSONRPC", "protocolVersion": "1.0"});
        let fields = self.version.pick(
            vec![
                ("supportedInterfaces", json!([interface])),
                ("capabilities.extendedAgentCard", json!(true)),
            ],
            vec![
                ("url", json!(url)),
                ("protocolVersion", json!("0.3.0")),
                ("preferredTransport", json!("JSONRPC")),
                ("supportsAuthenticatedExtendedCard", json!(true)),
            ],
        );
        fields.into_iter().fold(card, |card, (path, value)| with(card, path, value))
    }
}

/// Left alone, it completes each message as a new task. Each `*_next` method queues one other act.
pub struct MockAgent {
    name: &'static str,
    pub server: MockServer,
    behaviour: Arc<Mutex<Behaviour>>,
}

impl MockAgent {
    pub fn start(name: &'static str) -> Self {
        Self::named(name).start()
    }

    pub fn named(name: &'static str) -> AgentSpec {
        AgentSpec {
            name,
            version: Version::V1,
            skills: vec!["quote", "reserve"],
            card_path: "/.well-known/agent-card.json",
            transport: Transport::default(),
        }
    }

    pub fn name(&self) -> &str {
        self.name
    }

    pub fn url(&self) -> String {
        self.server.url()
    }

    /// Every POST so far, but for probes.
    pub fn calls(&self) -> Vec<Received> {
        self.received(&Method::POST)
    }

    pub fn card_fetches(&self) -> Vec<Received> {
        self.received(&Method::GET)
    }

    #[track_caller]
    pub fn last_call(&self) -> Received {
        self.calls().pop().expect("no call reached the agent")
    }

    /// The JSON-RPC method of every call so far.
    pub fn methods(&self) -> Vec<Value> {
        self.calls().iter().map(|call| call.json()["method"].clone()).collect()
    }

    #[track_caller]
    pub fn assert_calls(&self, count: usize) {
        assert_eq!(self.calls().len(), count, "calls that reached {}: {:?}", self.name, self.methods());
    }

    pub async fn await_calls(&self, count: usize) {
        until("a call to reach the agent", async || self.calls().len() >= count).await;
    }

    /// Sets the card's field at a dotted path.
    pub fn edit_card(&self, path: &str, value: impl Into<Value>) {
        let card = &mut self.behaviour.lock().card;
        *card = with(card.take(), path, value);
    }

    /// Takes over card requests. Those for which `intercept` gives `None` are served as usual.
    pub fn intercept_card(&self, intercept: impl Fn(&Received) -> Option<Reply> + Send + 'static) {
        self.behaviour.lock().intercept_card = Box::new(intercept);
    }

    pub fn reply_next(&self, reply: Reply) {
        self.queue(Act::Reply(reply));
    }

    /// Leaves the next message's task in this state.
    pub fn leave_next(&self, state: State) {
        self.queue(Act::Leave(state));
    }

    /// Runs the next call, and holds its answer back.
    pub fn hold_next(&self) -> Gate {
        let (open, opened) = oneshot::channel();
        self.queue(Act::Hold(opened));
        Gate(open)
    }

    /// Hands the next streaming call's events to the test.
    pub fn stream_next(&self) -> Feed {
        let (feed, frames) = Feed::new();
        self.queue(Act::Stream(frames));
        feed
    }

    fn queue(&self, act: Act) {
        self.behaviour.lock().script.push_back(act);
    }

    fn received(&self, method: &Method) -> Vec<Received> {
        self.server
            .received()
            .into_iter()
            .filter(|request| request.method == method && !request.is_probe())
            .collect()
    }
}
