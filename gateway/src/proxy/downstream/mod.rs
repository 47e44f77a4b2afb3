//! The client's side: listeners, connections, and Pingora's HTTP sessions.

mod client;
mod connection;
mod listener;
mod peer;
mod socket;

pub use self::{
    client::{Client, Head},
    listener::{Listener, Role, Workers},
    peer::Peer,
};
