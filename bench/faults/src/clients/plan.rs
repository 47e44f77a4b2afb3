//! What each message says, and the ways in which it can be sent. All of it follows from its number.

use fastrand::Rng;
use serde_json::{Value, json};

use super::door::Request;

pub const CALLERS: [&str; 2] = ["alice", "bob"];

#[derive(Clone, Copy, PartialEq)]
pub enum Agent {
    /// Its ids are random, and it completes each task.
    Merchant,
    /// It counts its ids, and leaves each task waiting for input, so that a cancel has an effect.
    Counter,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Url {
    Root,
    Agent,
    Skill,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dialect {
    Rpc1,
    Rpc03,
    Rest1,
    Rest03,
}

#[derive(Clone, Copy)]
pub struct Way {
    pub url: Url,
    pub dialect: Dialect,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Ask {
    Get,
    Subscribe,
    Cancel,
}

#[derive(Clone, Copy)]
pub struct Plan {
    pub number: usize,
    pub agent: Agent,
}

impl Plan {
    pub fn new(number: usize, has_counter: bool) -> Self {
        Self { number, agent: if has_counter && number % 8 < 2 { Agent::Counter } else { Agent::Merchant } }
    }

    pub fn caller(number: usize) -> &'static str {
        CALLERS[number % 2]
    }

    pub fn is_stream(number: usize) -> bool {
        number.is_multiple_of(7)
    }

    pub fn number_of(message_id: &str) -> Option<usize> {
        message_id.strip_prefix('m')?.parse().ok()
    }

    pub fn send(self, Way { url, dialect }: Way) -> Request {
        let (base, message) = (self.agent.base(url), self.message(dialect));
        let pick = |send, stream| if Self::is_stream(self.number) { stream } else { send };
        let mut params = json!({"message": message});
        if dialect == Dialect::Rest03 {
            // The others wait for the task unless they are told not to.
            params["configuration"] = json!({"blocking": true});
        }
        let (path, body) = match dialect {
            Dialect::Rpc1 => (base + "/", call(pick("SendMessage", "SendStreamingMessage"), params)),
            Dialect::Rpc03 => (base + "/", call(pick("message/send", "message/stream"), params)),
            Dialect::Rest1 => (base + pick("/message:send", "/message:stream"), params),
            Dialect::Rest03 => (base + pick("/v1/message:send", "/v1/message:stream"), params),
        };
        let version = if matches!(dialect, Dialect::Rpc1 | Dialect::Rest1) { "1.0" } else { "0.3" };
        let caller = Self::caller(self.number);
        Request { caller, path, version, body: body.to_string(), is_endless: false }
    }

    pub fn ask(self, ask: Ask, caller: &'static str, task: &str, url: Url) -> Request {
        let method = match ask {
            Ask::Get => "GetTask",
            Ask::Subscribe => "SubscribeToTask",
            Ask::Cancel => "CancelTask",
        };
        let (path, body) = (self.agent.base(url) + "/", call(method, json!({"id": task})).to_string());
        Request { caller, path, version: "1.0", body, is_endless: ask == Ask::Subscribe }
    }

    fn message(self, dialect: Dialect) -> Value {
        let data = match self.agent {
            Agent::Merchant => json!({"sku": "SKU001", "qty": 1}),
            Agent::Counter => json!({"shoe_type": "boots", "color": "brown"}),
        };
        let mut message = match dialect {
            Dialect::Rpc1 | Dialect::Rest1 => json!({"role": "ROLE_USER", "parts": [{"data": data}]}),
            Dialect::Rpc03 => {
                json!({"kind": "message", "role": "user", "parts": [{"kind": "data", "data": data}]})
            }
            Dialect::Rest03 => json!({"role": "ROLE_USER", "content": [{"data": {"data": data}}]}),
        };
        message["messageId"] = format!("m{}", self.number).into();
        // The others have a skill at one of their URLs only. At `/` they go to the default agent.
        if self.agent == Agent::Counter || self.number % 16 < 8 {
            message["metadata"] = json!({"skillId": self.agent.skill()});
        }
        message
    }
}

impl Agent {
    pub fn name(self) -> &'static str {
        match self {
            Self::Merchant => "merchant",
            Self::Counter => "counter",
        }
    }

    pub fn skill(self) -> &'static str {
        match self {
            Self::Merchant => "reserve",
            Self::Counter => "find_and_purchase_shoe",
        }
    }

    fn base(self, url: Url) -> String {
        match url {
            Url::Root => String::new(),
            Url::Agent => format!("/a2a/{}", self.name()),
            Url::Skill => format!("/skills/{}", self.skill()),
        }
    }
}

impl Url {
    pub const ALL: [Self; 3] = [Self::Root, Self::Agent, Self::Skill];
}

impl Dialect {
    pub const ALL: [Self; 4] = [Self::Rpc1, Self::Rpc03, Self::Rest1, Self::Rest03];
}

impl Ask {
    pub const ALL: [Self; 3] = [Self::Get, Self::Subscribe, Self::Cancel];
}

impl Way {
    pub fn any(rng: &mut Rng) -> Self {
        Self {
            url: Url::ALL[rng.usize(..Url::ALL.len())],
            dialect: Dialect::ALL[rng.usize(..Dialect::ALL.len())],
        }
    }
}

fn call(method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
}
