//! Webhooks: which ones clients may register, and the relay that delivers to them on the agents' behalf.
//!
//! `hook` registers a webhook and gives the agent a URL in its place. `intake` puts what the agent posts there
//! in the `outbox`, from which `delivery` takes it and has the `sender` post it.

mod allow;
pub mod delivery;
mod hook;
pub mod intake;
mod outbox;
mod sender;

pub use self::{
    allow::Webhooks,
    hook::{Hook, Token},
    outbox::{Name, Next, Outbox, Turn, open as open_outbox},
    sender::Sender,
};
use crate::{directory::Directory, ledger::Store, policy::Policy, telemetry::Telemetry};

/// What the relay works with, under one policy.
#[derive(Clone, Copy)]
pub struct Relay<'a> {
    pub outbox: &'a dyn Outbox,
    /// Notified when the outbox has something new.
    pub new_mail: &'a tokio::sync::Notify,
    pub store: &'a dyn Store,
    pub telemetry: &'a Telemetry,
    pub policy: &'a Policy,
    pub directory: &'a Directory,
    pub allowed: &'a Webhooks,
    /// Absent while the relay is off.
    pub sender: Option<&'a Sender>,
}
