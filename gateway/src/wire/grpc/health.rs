//! The messages of `grpc.health.v1`.

use bytes::Bytes;

use super::{Method, framed, protobuf::Records};

pub const CHECK: &str = "/grpc.health.v1.Health/Check";
pub const WATCH: &str = "/grpc.health.v1.Health/Watch";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Health {
    Serving = 1,
    NotServing = 2,
    ServiceUnknown = 3,
}

impl Health {
    pub fn framed(self) -> Bytes {
        framed(&[0x08, self as u8])
    }
}

/// Whether a request asks about the whole server, or about a version of A2A.
pub fn is_known_service(request: &[u8]) -> bool {
    let service = Records(request).bytes_of(1).last().unwrap_or_default();
    service.is_empty()
        || Method::all().any(|method| method.path.split('/').nth(1).map(str::as_bytes) == Some(service))
}
