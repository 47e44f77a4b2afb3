//! Connections and their TLS settings, and the client for the gateway's own requests.

pub mod http_client;
pub mod tls;
pub mod transport;
