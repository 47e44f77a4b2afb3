//! A2A over gRPC, transcoded to and from JSON, so that the rest of the gateway sees no protobuf and an agent
//! gets none that the gateway did not write.
//!
//! A 1.0 call is [`Dialect::Rpc1`](super::Dialect): its request is `params` and its response is `result`.
//! A 0.3 call is [`Dialect::Rest03`](super::Dialect): a method, a path and a body.
//!
//! | peer | from protobuf | to protobuf |
//! |-|-|-|
//! | a client | [`client::read_request`] | [`client::write_answer`], [`Status::of_refusal`] |
//! | an agent | [`agent::read_answer`], [`agent::read_error`] | [`agent::write_request`] |
//!
//! To call an agent:
//!
//! 1. Find the [`Method`] with [`Method::new`], and POST what `write_request` gives to [`Method::path`], with
//!    [`CONTENT_TYPE`], `te: trailers` and, for 1.0, `a2a-version`. See also [`timeout::write`].
//! 2. Push the response's data into a [`Deframer`]. Open each [`Frame`] with the [`Encoding`] that the response's
//!    headers name, and give it to `read_answer`: the result is a whole JSON answer, or one event's data.
//! 3. [`Status::read`] the trailers, or the headers if they end the stream. Unless it is OK, `read_error` gives
//!    the HTTP status and the JSON, and says whether the agent really named the error.
//!
//! Whatever is written comes with its frame. Requests are read and written strictly: what has two readings, or
//! would change on the way, is refused. Answers are taken as they come, since the work is done by then.

pub mod agent;
pub mod client;
mod code;
mod details;
mod frame;
mod from_json;
pub mod health;
mod method;
mod names;
mod protobuf;
mod scalar;
mod schema;
mod status;
#[cfg(test)]
mod tests;
pub mod timeout;
mod to_json;

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, STANDARD_NO_PAD},
};

pub use self::{
    code::Code,
    frame::{ACCEPTED_ENCODINGS, Deframer, Encoding, Frame, FrameError, Prefix, framed},
    from_json::memory_to_write,
    method::{Method, Version},
    scalar::{read_double, write_double},
    status::Status,
    to_json::Bounds,
};

pub const CONTENT_TYPE: &str = "application/grpc";

/// Whether gRPC allows this header as metadata, and does not use it itself. Peers fail a call over any other.
pub fn is_metadata(name: &[u8], value: &[u8]) -> bool {
    let is_base64 = || STANDARD_NO_PAD.decode(value).is_ok() || STANDARD.decode(value).is_ok();
    !(name.starts_with(b"grpc-") || name.starts_with(b"content-"))
        && name.iter().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' | b'.'))
        && value.iter().all(|byte| matches!(byte, b' '..=b'~'))
        && (!name.ends_with(b"-bin") || is_base64())
}

/// Whether this content type is gRPC's, with any codec. gRPC-Web is another protocol.
pub fn is_grpc(content_type: &[u8]) -> bool {
    content_type.split_at_checked(CONTENT_TYPE.len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(CONTENT_TYPE.as_bytes()) && matches!(rest, [] | [b'+' | b';', ..])
    })
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Mode {
    Strict,
    Lenient,
}
