//! What each message says, and the ways in which it can be sent. All of it follows from its number.

use agent_kit::protobuf::{SendRequest, TaskRequest, frame};
use fastrand::Rng;
use serde_json::{Value, json};

use super::door::Request;
use super::grpc::SERVICE;

pub const CALLERS: [&str; 2] = ["alice", "bob"];

#[derive(Clone, Copy, PartialEq)]
pub enum Agent {
    /// Its ids are random, and it completes each task.
    Merchant,
    /// It counts its ids, and leaves each task waiting for input, so that a cancel has an effect.
    Counter,
    /// Like `Merchant`, but it serves only gRPC.
    Grpc,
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
    Grpc,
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
    /// The agents take turns, with one message of each caller.
    pub fn new(number: usize, agents: &[Agent]) -> Self {
        Self { number, agent: agents[number / CALLERS.len() % agents.len()] }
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
        let method = pick("SendMessage", "SendStreamingMessage");
        let (path, body) = match dialect {
            Dialect::Rpc1 => (base + "/", call(method, params)),
            Dialect::Rpc03 => (base + "/", call(pick("message/send", "message/stream"), params)),
            Dialect::Rest1 => (base + pick("/message:send", "/message:stream"), params.to_string().into()),
            Dialect::Rest03 => {
                (base + pick("/v1/message:send", "/v1/message:stream"), params.to_string().into())
            }
            Dialect::Grpc => {
                params["tenant"] = self.agent.tenant(url).into();
                let request: SendRequest = serde_json::from_value(params).expect("a message of A2A 1.0");
                ([SERVICE, method].concat(), frame(&request))
            }
        };
        let version = if matches!(dialect, Dialect::Rpc03 | Dialect::Rest03) { "0.3" } else { "1.0" };
        Request { caller: Self::caller(self.number), path, version, body, is_endless: false }
    }

    pub fn ask(self, ask: Ask, caller: &'static str, task: &str, url: Url, is_grpc: bool) -> Request {
        let method = match ask {
            Ask::Get => "GetTask",
            Ask::Subscribe => "SubscribeToTask",
            Ask::Cancel => "CancelTask",
        };
        let (path, body) = match is_grpc {
            true => (
                [SERVICE, method].concat(),
                frame(&TaskRequest { tenant: self.agent.tenant(url), id: task.into() }),
            ),
            false => (self.agent.base(url) + "/", call(method, json!({"id": task}))),
        };
        Request { caller, path, version: "1.0", body, is_endless: ask == Ask::Subscribe }
    }

    fn message(self, dialect: Dialect) -> Value {
        let data = match self.agent {
            Agent::Merchant => json!({"sku": "SKU001", "qty": 1}),
            Agent::Counter => json!({"shoe_type": "boots", "color": "brown"}),
            Agent::Grpc => json!({"sku": "SKU001", "qty": 1, "destination": "Hanoi"}),
        };
        let mut message = match dialect {
            Dialect::Rpc1 | Dialect::Rest1 | Dialect::Grpc => {
                json!({"role": "ROLE_USER", "parts": [{"data": data}]})
            }
            Dialect::Rpc03 => {
                json!({"kind": "message", "role": "user", "parts": [{"kind": "data", "data": data}]})
            }
            Dialect::Rest03 => json!({"role": "ROLE_USER", "content": [{"data": {"data": data}}]}),
        };
        message["messageId"] = format!("m{}", self.number).into();
        // The others have a skill at one of their URLs only. At `/` they go to the default agent.
        if self.agent != Agent::Merchant || self.number % 16 < 8 {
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
            Self::Grpc => "grpc",
        }
    }

    pub fn skill(self) -> &'static str {
        match self {
            Self::Merchant => "reserve",
            Self::Counter => "find_and_purchase_shoe",
            Self::Grpc => "quote",
        }
    }

    /// What the card at that URL gives gRPC clients in its place.
    fn tenant(self, url: Url) -> String {
        match url {
            Url::Root => String::new(),
            Url::Agent => format!("agent~{}", self.name()),
            Url::Skill => format!("skill~{}", self.skill()),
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
    pub const ALL: [Self; 5] = [Self::Rpc1, Self::Rpc03, Self::Rest1, Self::Rest03, Self::Grpc];
    pub const JSON: [Self; 4] = [Self::Rpc1, Self::Rpc03, Self::Rest1, Self::Rest03];
}

impl Ask {
    pub const ALL: [Self; 3] = [Self::Get, Self::Subscribe, Self::Cancel];
}

impl Way {
    pub fn any(rng: &mut Rng, dialects: &[Dialect]) -> Self {
        Self { url: Url::ALL[rng.usize(..Url::ALL.len())], dialect: dialects[rng.usize(..dialects.len())] }
    }
}

fn call(method: &str, params: Value) -> Vec<u8> {
    json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).to_string().into()
}
