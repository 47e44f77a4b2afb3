//! The client's side: listeners, connections, and Pingora's HTTP sessions.

mod body;
mod client;
mod connection;
mod head;
mod http1;
mod http2;
mod listener;
mod peer;
mod socket;
mod stall;

pub use self::{
    client::Client,
    head::{Head, Usual, as_text},
    listener::{Listener, Role, Workers},
    peer::Peer,
};
