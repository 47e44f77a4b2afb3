//! JSON requests for a gRPC agent, and its answers as JSON.

use bytes::Bytes;

use super::{
    Bounds, Method, Mode, Status, Version, code, details, frame,
    from_json::from_json,
    names,
    protobuf::{Records, Writer},
    schema::{Kind, v03},
    to_json::to_json,
};
use crate::{
    base::refusal::{Reason, Refusal},
    wire::{
        Call,
        json::{Document, Json},
        translate::{self, Fault, Outcome, Postmark},
    },
};

/// The framed request. For 1.0, `body` is a JSON-RPC call and `target` is not used. For 0.3 they are the REST
/// body, and the path from `/v1/` with its query.
pub fn write_request(method: &Method, target: &str, body: &[u8]) -> Result<Bytes, Refusal> {
    let body = if body.trim_ascii().is_empty() { b"{}" } else { body };
    let document = Document::skim(body)
        .map_err(|error| Reason::ParseError.because(format!("the body is not JSON: {error}")))?;
    let json = match method.version {
        Version::V1 => document.root().get("params").map_or("{}", Json::raw).into(),
        Version::V03 => names::from_route(method, target, document.root().raw())?,
    };
    let start = vec![0; frame::PREFIX];
    let mut out = Writer(from_json(Kind::Nested(method.request), &json, start, Mode::Strict)?);
    // With no configuration a send waits on gRPC, and does not on REST.
    if method.version == Version::V03
        && method.operation.is_message()
        && Records(&out.0[frame::PREFIX..]).bytes_of(v03::CONFIGURATION).next().is_none()
    {
        out.bytes(v03::CONFIGURATION, b"");
    }
    frame::seal(out.0)
}

/// A whole answer, whose HTTP status is 200, or one event's data. `id` is the JSON-RPC id as it was written.
/// The JSON stays within `max_size`, and so does the scratch memory beside it.
pub fn read_answer(
    method: &Method,
    id: Option<&[u8]>,
    protobuf: &[u8],
    max_size: usize,
) -> Result<Bytes, Refusal> {
    let (start, end): (_, &[u8]) = match method.version {
        Version::V1 => {
            ([br#"{"jsonrpc":"2.0","id":"#, id.unwrap_or(b"null"), br#","result":"#].concat(), b"}")
        }
        Version::V03 => (Vec::new(), b""),
    };
    let bounds = Bounds::of_answers(max_size);
    let mut json = to_json(Kind::Nested(method.response), protobuf, start, Mode::Lenient, bounds).map_err(
        |refusal| match refusal.reason {
            Reason::BodyTooLarge => Reason::AnswerTooLarge
                .because(format!("as JSON the agent's answer is larger than {max_size} bytes")),
            Reason::TooDeep => Reason::InvalidAgentResponse
                .because(format!("the agent's answer is nested deeper than {} levels", bounds.max_depth)),
            _ => Reason::InvalidAgentResponse
                .because(format!("the agent's answer cannot be read: {}", refusal.cause)),
        },
    )?;
    json.extend_from_slice(end);
    Ok(json.into())
}

/// A status other than OK, as the agent would have put it in JSON.
#[derive(Debug)]
pub struct Failure {
    pub http_status: u16,
    /// A whole answer, or the data of a stream's last event.
    pub body: Bytes,
    /// The JSON-RPC code, only if the agent named the error, in an `ErrorInfo` or by the Python SDK's prefix.
    /// Otherwise `http_status` and `body` are a guess from the gRPC code, which a proxy or the agent's gRPC library
    /// may have made up after the call ran.
    pub named: Option<i64>,
}

pub fn read_error(method: &Method, id: Option<&[u8]>, status: &Status) -> Failure {
    let details = details::read(&status.details);
    let prefixed = code::split_prefix(&status.message);
    let named = details.iter().find_map(details::rpc_code).or(prefixed.map(|(code, _)| code));
    let (code, http_status) = named.map_or_else(|| status.code.guess(method.operation), |code| (code, None));
    let message = match prefixed.map_or(status.message.as_str(), |(_, rest)| rest) {
        "" => format!("the agent answered with gRPC status {}", status.code.name()),
        message => message.to_owned(),
    };
    let fault =
        Fault { code, message, data: (!details.is_empty()).then(|| details.into()), status: http_status };

    let mut call = Call::new(method.version.dialect(), method.operation, Bytes::new());
    call.id = id.map(Bytes::copy_from_slice);
    // Only envelopes use it, and only a result can fail to be written.
    let unused = Postmark { sender: "", receiver: "", verb: None, key: None, now: std::time::UNIX_EPOCH };
    let (http_status, body) =
        translate::write_answer(&call, Outcome::Error(fault), &unused).unwrap_or((502, Bytes::new()));
    Failure { http_status, body, named }
}
