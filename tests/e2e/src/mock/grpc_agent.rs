//! An agent that offers only gRPC, with its card on another port. Its protobuf owes nothing to the gateway's.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use bytes::Bytes;
use parking_lot::Mutex;
use rustls::ServerConfig;
use serde_json::{Value, json};

use super::{Http2Server, MockServer, Received, Reply, Step};
use crate::{Policy, Version, with};

const WORKING: u8 = 2;
const COMPLETED: u8 = 3;

/// Left alone, it completes each message as a new task with the artifact `done`.
pub struct GrpcAgent {
    pub server: Http2Server,
    pub card_server: MockServer,
    card: Arc<Mutex<Value>>,
    scheme: &'static str,
}

impl GrpcAgent {
    pub async fn start(version: Version) -> Self {
        Self::start_with(version, None).await
    }

    pub async fn start_with(version: Version, tls: Option<Arc<ServerConfig>>) -> Self {
        let scheme = if tls.is_some() { "grpcs" } else { "grpc" };
        let server = Http2Server::start(tls, move |request| behave(version, request)).await;
        let url = server.address.to_string();
        let mut card = version.pick(
            json!({"supportedInterfaces": [{"url": url, "protocolBinding": "GRPC", "protocolVersion": "1.0"}]}),
            json!({"url": url, "preferredTransport": "GRPC", "protocolVersion": "0.3.0"}),
        );
        card["name"] = "shop".into();
        card["capabilities"] = json!({"streaming": true});
        card["skills"] = json!([{"id": "quote", "name": "quote"}]);
        let card = Arc::new(Mutex::new(card));
        let served = card.clone();
        let card_server = MockServer::start(move |request| match &*request.path {
            "/.well-known/agent-card.json" => Reply::json(&served.lock()),
            _ => Reply::status(404),
        });
        Self { server, card_server, card, scheme }
    }

    pub fn endpoint(&self) -> String {
        format!("{}://{}", self.scheme, self.server.address)
    }

    /// A policy with this agent as `shop`.
    pub fn policy(&self) -> Policy {
        Policy::default()
            .endpoint("shop", &self.endpoint())
            .set("agents.shop.card.url", self.card_server.url())
    }

    /// Sets the card's field at a dotted path.
    pub fn edit_card(&self, path: &str, value: impl Into<Value>) {
        let mut card = self.card.lock();
        *card = with(card.take(), path, value);
    }

    pub fn head() -> Step {
        Step::Head(200, vec![("content-type", "application/grpc".into())])
    }

    pub fn message(protobuf: &[u8]) -> Step {
        Step::Data(Self::frame(0, protobuf))
    }

    pub fn frame(flag: u8, bytes: &[u8]) -> Bytes {
        [&[flag][..], &(bytes.len() as u32).to_be_bytes(), bytes].concat().into()
    }

    pub fn trailers(code: u8) -> Step {
        Step::Trailers(vec![("grpc-status", code.to_string())])
    }

    /// A trailers-only answer. A `reason` goes in an `ErrorInfo`.
    pub fn error(code: u8, message: &str, reason: Option<&str>) -> Step {
        Self::error_in("a2a-protocol.org", code, message, reason)
    }

    pub fn error_in(domain: &str, code: u8, message: &str, reason: Option<&str>) -> Step {
        let mut fields = vec![
            ("content-type", "application/grpc".into()),
            ("grpc-status", code.to_string()),
            ("grpc-message", message.into()),
        ];
        if let Some(reason) = reason {
            let info = [field(1, reason), field(2, domain)].concat();
            let any = [field(1, "type.googleapis.com/google.rpc.ErrorInfo"), field(2, info)].concat();
            let status = [vec![8, code], field(2, message), field(3, any)].concat();
            fields.push(("grpc-status-details-bin", STANDARD_NO_PAD.encode(status)));
        }
        Step::OnlyHead(200, fields)
    }

    /// The answer to a send, or an event, in 1.0: a task that has completed with this text.
    pub fn completed(id: &str, text: &str) -> Vec<u8> {
        field(1, task(id, COMPLETED, Some(artifact(Version::V1, text))))
    }

    /// An event, in either version: a task that is working.
    pub fn working(id: &str) -> Vec<u8> {
        field(1, task(id, WORKING, None))
    }
}

fn behave(version: Version, request: &Received) -> Vec<Step> {
    static TASKS: AtomicUsize = AtomicUsize::new(0);
    let id = format!("task-{}", TASKS.fetch_add(1, Relaxed));
    let done = |id: &str| task(id, COMPLETED, Some(artifact(version, "done")));
    let service = version.pick("/lf.a2a.v1.A2AService/", "/a2a.v1.A2AService/");
    let messages = match request.path.split_once(service).map(|(_, method)| method) {
        Some("SendMessage") => vec![field(1, done(&id))],
        Some("SendStreamingMessage") => {
            let ids = [field(1, &id), field(2, format!("context-{id}"))].concat();
            let piece = [ids.clone(), field(3, artifact(version, "done"))].concat();
            let end = [ids, field(3, [8, COMPLETED]), version.pick(vec![], vec![4 << 3, 1])].concat();
            vec![GrpcAgent::working(&id), field(4, piece), field(3, end)]
        }
        // The id, or the name, is the request's first field here.
        Some("GetTask") => {
            let name = str::from_utf8(&request.body[7..][..request.body[6].into()]).unwrap();
            vec![done(name.trim_start_matches("tasks/"))]
        }
        _ => return vec![GrpcAgent::error(12, "Method not found", None)],
    };
    let messages = messages.iter().map(|message| GrpcAgent::message(message));
    [GrpcAgent::head()].into_iter().chain(messages).chain([GrpcAgent::trailers(0)]).collect()
}

fn task(id: &str, state: u8, artifact: Option<Vec<u8>>) -> Vec<u8> {
    let artifact = artifact.map(|artifact| field(4, artifact)).unwrap_or_default();
    [field(1, id), field(2, format!("context-{id}")), field(3, [8, state]), artifact].concat()
}

fn artifact(version: Version, text: &str) -> Vec<u8> {
    [field(1, "a1"), field(version.pick(4, 5), field(1, text))].concat()
}

/// A protobuf field that holds a string or a message.
fn field(number: u8, content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut bytes = vec![number << 3 | 2];
    prost::encoding::encode_varint(content.as_ref().len() as u64, &mut bytes);
    [&bytes, content.as_ref()].concat()
}
