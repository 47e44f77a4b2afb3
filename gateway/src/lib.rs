//! The a2a-gateway binary's insides. Nothing here is a public interface.
//!
//! Start reading at `pipeline`. `docs/architecture.md` has the order in which modules may import each other.

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

mod admin;
mod base;
mod cli;
mod decide;
mod directory;
mod identity;
mod inbound;
mod ledger;
mod net;
mod outbound;
mod pipeline;
mod policy;
mod push;
mod server;
mod state;
mod telemetry;
mod wire;

#[doc(hidden)]
pub use cli::main;
