//! The ways in. Each turns a transport's bytes into a call from a known caller, hands it to the pipeline, and
//! takes the answer or the refusal back.

mod head;
pub mod http;
mod incoming;
mod peer;

pub use self::{head::Head, peer::Peer};
