//! The stages of the pipeline that follow decoding. `pipeline::run` gives their order.

pub mod access;
pub mod claim;
pub mod deliver;
mod duplicate;
mod events;
mod forward;
mod headers;
pub mod key;
pub mod listing;
mod outbound;
mod outcome;
mod owners;
mod render;
mod reuse;
pub mod route;
mod sent;
mod translation;
pub mod webhooks;
