//! The gRPC interfaces of a card.

use url::Url;

use super::Interface;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GrpcInterface {
    /// The dialect is the one whose JSON has the form of this version's protobuf.
    pub interface: Interface,
    /// Only for advice: the gateway dials what the policy names.
    pub address: Option<GrpcAddress>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GrpcAddress {
    /// As in a URL.
    pub host: String,
    pub port: u16,
    /// A bare `host:port` does not say.
    pub is_tls: Option<bool>,
}

impl GrpcAddress {
    /// Reads `host:port`, `dns:///host:port`, and a URL with any path.
    pub(super) fn read(text: &str) -> Option<Self> {
        let (is_tls, rest) = match text.split_once("://") {
            Some((scheme, rest)) => match scheme.to_ascii_lowercase().as_str() {
                "https" | "grpcs" => (Some(true), rest),
                "http" | "grpc" => (Some(false), rest),
                "dns" => (None, rest.split_once('/')?.1),
                _ => return None,
            },
            None => (None, text),
        };
        // The scheme is for its default port, which in gRPC is 443.
        let url =
            Url::parse(&format!("{}://{rest}", if is_tls == Some(false) { "http" } else { "https" })).ok()?;
        Some(Self { host: url.host_str()?.into(), port: url.port_or_known_default()?, is_tls })
    }

    /// As a policy names it. `is_tls` decides where the card has not.
    pub fn endpoint(&self, host: &str, is_tls: bool) -> String {
        let scheme = if self.is_tls.unwrap_or(is_tls || self.port == 443) { "grpcs" } else { "grpc" };
        format!("{scheme}://{host}:{}", self.port)
    }
}
