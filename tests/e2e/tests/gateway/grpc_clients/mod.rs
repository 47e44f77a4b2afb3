//! gRPC clients, in front of agents that speak JSON.

mod bad_input;
mod cards;
mod credentials;
mod health;
mod methods;
mod streams;

use e2e::messages::{Event, Message, OldSendRequest, Part, SendRequest, TaskRequest};

const SEND: &str = "/lf.a2a.v1.A2AService/SendMessage";
const STREAM: &str = "/lf.a2a.v1.A2AService/SendStreamingMessage";

const INVALID_ARGUMENT: i32 = 3;
const DEADLINE_EXCEEDED: i32 = 4;
const NOT_FOUND: i32 = 5;
const PERMISSION_DENIED: i32 = 7;
const RESOURCE_EXHAUSTED: i32 = 8;
const UNIMPLEMENTED: i32 = 12;
const UNAVAILABLE: i32 = 14;
const UNAUTHENTICATED: i32 = 16;

const WORKING: i32 = 2;
const COMPLETED: i32 = 3;
const CANCELED: i32 = 5;

fn v1(method: &str) -> String {
    format!("/lf.a2a.v1.A2AService/{method}")
}

fn v03(method: &str) -> String {
    format!("/a2a.v1.A2AService/{method}")
}

/// With the text `hello`, the same message as `V1.send`.
fn saying(id: &str, text: &str) -> SendRequest {
    let message = Message { message_id: id.into(), role: 1, parts: vec![Part { text: text.into() }] };
    SendRequest { tenant: String::new(), message: Some(message) }
}

fn send(id: &str) -> SendRequest {
    saying(id, "hello")
}

fn old_send(id: &str) -> OldSendRequest {
    OldSendRequest { request: send(id).message }
}

fn task(id: &str) -> TaskRequest {
    TaskRequest { tenant: String::new(), id: id.into() }
}

fn state(event: Option<Event>) -> i32 {
    let event = event.expect("an event");
    event.task.or(event.status_update).expect("a task or a status").status.unwrap().state
}
