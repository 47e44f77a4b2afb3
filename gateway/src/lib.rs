//! The a2a-gateway binary's insides. Nothing here is a public interface.

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

mod admin;
mod budget;
mod cli;
mod clock;
mod decide;
mod digest;
mod directory;
mod explain;
mod http_client;
mod identity;
mod ledger;
mod lower_hex;
mod node;
mod policy;
mod proxy;
mod push;
mod refusal;
mod snapshot;
mod telemetry;
mod tls;
mod wire;

#[doc(hidden)]
pub use cli::main;
