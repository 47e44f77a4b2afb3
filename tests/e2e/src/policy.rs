//! A policy under construction, with a folder for it and the files that it names.

use serde_json::{Value, json};

use crate::json::with;
use crate::{Authority, Folder, Gateway, HmacKey, MockAgent};

/// Clones share the folder, so several nodes, or a restarted one, can run on the same files.
#[derive(Clone)]
pub struct Policy {
    document: Value,
    pub folder: Folder,
    pub(crate) trusted: Option<String>,
    pub(crate) memory_cap: Option<u64>,
}

/// The API key of `alice` or `bob`, whom every policy starts with.
pub fn api_key(caller: &str) -> String {
    format!("{caller}-api-key-for-tests-0123456789")
}

impl Default for Policy {
    /// Free loopback ports, two callers and no agent yet.
    fn default() -> Self {
        let api_keys = ["alice", "bob"].map(|caller| json!({"key": api_key(caller), "caller": caller}));
        let document = json!({
            "version": 1,
            "workers": 2,
            "listeners": [{"address": "127.0.0.1:0"}],
            "admin": {"address": "127.0.0.1:0"},
            "auth": {"api_keys": api_keys},
            "agents": {},
        });
        Self { document, folder: Folder::default(), trusted: None, memory_cap: None }
    }
}

impl Policy {
    /// A policy for these agents. Mocks that share a name are replicas of one agent.
    pub fn of<const N: usize>(agents: [&MockAgent; N]) -> Self {
        agents.into_iter().fold(Self::default(), |policy, agent| policy.endpoint(agent.name(), &agent.url()))
    }

    pub fn endpoint(self, agent: &str, url: &str) -> Self {
        self.add(&format!("agents.{agent}.endpoints"), url)
    }

    /// Sets the key at a dotted path, such as `dedup.window`.
    pub fn set(mut self, path: &str, value: impl Into<Value>) -> Self {
        self.document = with(self.document, path, value);
        self
    }

    /// Appends to the list at a dotted path.
    pub fn add(self, path: &str, item: impl Into<Value>) -> Self {
        let list = self.document.pointer(&format!("/{}", path.replace('.', "/")));
        let mut items = list.and_then(Value::as_array).cloned().unwrap_or_default();
        items.push(item.into());
        self.set(path, items)
    }

    /// Writes a file beside the policy, and sets the key at `path` to its relative name.
    pub fn file(self, path: &str, name: &str, content: impl AsRef<[u8]>) -> Self {
        self.folder.write(name, content);
        self.set(path, name)
    }

    pub fn hmac(self, key: &HmacKey) -> Self {
        self.add("auth.hmac", json!({"key_id": key.id, "secret": key.secret, "caller": key.caller}))
    }

    /// Makes `agent` one that speaks envelopes and has no card.
    pub fn envelope_agent(self, agent: &str, skills: &[&str]) -> Self {
        self.set(&format!("agents.{agent}.protocol"), "envelope")
            .set(&format!("agents.{agent}.skills"), skills)
    }

    /// Serves TLS with a certificate from `authority`.
    pub fn tls(self, authority: &Authority) -> Self {
        let server = authority.server();
        (self.trusting(authority.pem())).file("listeners.0.tls.cert", "gateway.pem", server.cert).file(
            "listeners.0.tls.key",
            "gateway.key",
            server.key,
        )
    }

    /// Serves TLS, and asks clients for a certificate from `authority`.
    pub fn mtls(self, authority: &Authority) -> Self {
        self.tls(authority).file("listeners.0.tls.client_ca", "ca.pem", authority.pem())
    }

    /// The PEM authority that this gateway's clients trust.
    pub fn trusting(mut self, authority: String) -> Self {
        self.trusted = Some(authority);
        self
    }

    /// Starts the gateway with an RLIMIT_DATA of so many bytes.
    pub fn memory_cap(self, bytes: u64) -> Self {
        Self { memory_cap: Some(bytes), ..self }
    }

    /// Writes the policy, as JSON, which is also YAML. Returns its path.
    pub fn write(&self) -> String {
        self.folder.write("gateway.yaml", format!("{:#}\n", self.document))
    }

    pub async fn start(&self) -> Gateway {
        self.start_with(&[]).await
    }

    pub async fn start_with(&self, variables: &[(&str, &str)]) -> Gateway {
        Gateway::start(self, &self.write(), variables).await
    }
}
