//! Loopback servers for the gateway to call. They run on the test's runtime and end with it.

mod agent;
mod behaviour;
mod collector;
mod feed;
mod reply;
mod server;

pub use self::agent::{AgentSpec, MockAgent};
pub use self::collector::{Collector, Span};
pub use self::feed::Feed;
pub use self::reply::{Gate, Reply};
pub use self::server::{MockServer, Port, Received};
