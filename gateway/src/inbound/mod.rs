//! The ways in. Each turns a transport's bytes into a call from a known caller, hands it to the pipeline, and
//! takes the answer or the refusal back.

pub mod grpc;
mod head;
pub mod http;
mod incoming;
mod peer;
mod stall;

pub use self::{head::Head, peer::Peer};

/// The status that nginx logs when the client has left.
const CLIENT_LEFT: u16 = 499;
