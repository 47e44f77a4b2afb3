//! The stages of the pipeline that follow decoding. `pipeline::run` gives their order.

pub mod access;
pub mod deliver;
mod duplicate;
mod events;
mod forward;
mod headers;
pub mod key;
pub mod listing;
mod outbound;
mod owners;
mod render;
pub mod route;
mod translation;
pub mod webhooks;
