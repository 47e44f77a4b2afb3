//! What the example agents share. An agent implements [`Agent`]; [`Server`] puts it on the network.
//!
//! Nothing here deduplicates messages or checks who owns a task, just like the official SDKs.

pub mod a2a;
pub mod card;
pub mod envelope;
pub mod protobuf;
pub mod signing;

mod agent;
mod call;
mod canonical;
mod money;
mod rpc;
mod server;
mod tasks;

pub use agent::{Agent, Answer, Problem, Stop};
pub use call::Call;
pub use money::Money;
pub use server::{ServeOptions, Server, serve};
pub use tasks::Progress;

/// A fresh random id.
pub fn new_id() -> String {
    uuid::Uuid::new_v4().to_string()
}
