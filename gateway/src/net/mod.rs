//! Connections and their TLS settings, and the client for the gateway's own requests.

mod connect;
pub mod dns;
mod egress;
pub mod http_client;
mod origin;
pub mod proxy_protocol;
pub mod redirect;
pub mod tls;
pub mod transport;
mod tunnel;

pub use self::{
    connect::{connect, connect_tcp, descriptor},
    egress::Egress,
    origin::Origin,
    tunnel::PROXYS_FAULT,
};
