//! Connections and their TLS settings, and the client for the gateway's own requests.

mod connect;
pub mod http_client;
mod origin;
pub mod redirect;
pub mod tls;
pub mod transport;

pub use self::{
    connect::{connect, connect_tcp, descriptor},
    origin::Origin,
};
