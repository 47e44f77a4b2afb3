//! The stages of the pipeline that wait for the ledger or for an agent, in the order that a call meets them.

pub mod route;

pub mod deliver;

mod duplicate;

mod forward;

pub mod webhooks;

mod outbound;

mod owners;

mod events;

mod render;

pub mod listing;
