//! Webhooks: which ones clients may register, and the relay that delivers to them on the agents' behalf.
//!
//! `hook` registers a webhook and gives the agent a URL in its place. `intake` puts what the agent posts there
//! in the `outbox`, from which the `courier` takes it and has the `sender` post it.

mod allow;
pub mod courier;
mod hook;
pub mod intake;
mod outbox;
mod sender;

pub use self::{
    allow::Webhooks,
    hook::{Hook, Token},
    outbox::{Outbox, open as open_outbox},
    sender::Sender,
};
