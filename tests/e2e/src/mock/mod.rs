//! Loopback servers for the gateway to call. They run on the test's runtime and end with it.

mod agent;
mod behaviour;
mod collector;
mod feed;
mod grpc_agent;
mod http2;
mod reply;
mod server;

pub use self::agent::{AgentSpec, MockAgent};
pub use self::collector::{Collector, Span};
pub use self::feed::Feed;
pub use self::grpc_agent::GrpcAgent;
pub use self::http2::{Http2Server, Step};
pub use self::reply::{Gate, Reply};
pub use self::server::{MockServer, Port, Received};
