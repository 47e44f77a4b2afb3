//! What requests share: the policy in force, and what outlives a reload.

mod node;
mod snapshot;

pub use self::{
    node::{Node, Phase, Reload},
    snapshot::{Role, Snapshot, check},
};
