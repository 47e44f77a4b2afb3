//! Request bodies to calls. Whatever an agent could read differently from the gateway is refused here.

mod envelope;
mod event_bus;
pub mod fingerprint;
mod params;
mod rest;
mod rpc;
#[cfg(test)]
pub mod tests;

use bytes::Bytes;

use super::{
    Call, Dialect, Operation,
    call::{MessageId, Style},
    json::{self, Document, Json, Rules},
    path::Binding,
};
use crate::base::refusal::{Reason, Refusal, quoted};

#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "a call is the common case, and is moved once")]
pub enum Decoded {
    Call(Call),
    /// The elements of a JSON-RPC batch, each still to be decoded.
    Batch(Vec<Bytes>),
}

/// The policy's limits on what is decoded.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub max_body: usize,
    pub max_depth: usize,
    pub max_values: usize,
    pub max_batch: usize,
    pub max_id: usize,
}

/// Low for fuzzing, so that short inputs reach them.
#[cfg(any(test, fuzzing))]
impl Default for Limits {
    fn default() -> Self {
        let (max_depth, max_values) = if cfg!(fuzzing) { (32, 1000) } else { (64, 1_000_000) };
        Self { max_body: 16 << 20, max_depth, max_values, max_batch: 8, max_id: 256 }
    }
}

/// How to word a refusal. Decoding fills it in as far as it gets.
#[derive(Debug, Clone)]
pub struct ReplyTo {
    pub dialect: Dialect,
    pub id: Option<Bytes>,
}

pub fn decode(
    binding: &Binding,
    body: Bytes,
    limits: &Limits,
    reply: &mut ReplyTo,
) -> Result<Decoded, Refusal> {
    let body = as_utf8(body)?;
    if *binding == Binding::Rpc && body.trim_ascii_start().starts_with(b"[") {
        return split_batch(&body, limits).map(Decoded::Batch);
    }
    decode_one(binding, body, limits, reply).map(Decoded::Call)
}

pub fn decode_one(
    binding: &Binding,
    body: Bytes,
    limits: &Limits,
    reply: &mut ReplyTo,
) -> Result<Call, Refusal> {
    let text: &[u8] = if body.is_empty() && matches!(binding, Binding::Rest(_)) { b"{}" } else { &body };
    let document = parse(text, limits)?;
    let root = document.root();
    if !root.is_object() {
        return Err(Reason::InvalidRequest.because("the request must be a JSON object"));
    }
    let reader = Reader { body: &body, max_id: limits.max_id };
    match binding {
        Binding::Rpc => reader.rpc(root, reply),
        Binding::RpcInPath(operation, resource) => reader.rpc_in_path(root, *operation, resource, reply),
        Binding::TextStream => text_stream(&body, limits),
        Binding::Envelope => reader.envelope(root),
        Binding::RpcAtRoute(operation) => reader.rpc_at_route(root, *operation, reply),
        Binding::Rest(route)
            if route.may_take_rpc() && root.get("jsonrpc").and(root.get("method")).is_some() =>
        {
            reader.rpc_at_route(root, route.operation, reply)
        }
        Binding::Rest(route) => reader.rest(root, route),
    }
}

/// The message is read as the send of a new task, which its client knows by no id.
fn text_stream(message: &[u8], limits: &Limits) -> Result<Call, Refusal> {
    let body = Bytes::from([br#"{"id":"stream","status":{},"message":"#, message, b"}"].concat());
    let (document, reader) = (parse(&body, limits)?, Reader { body: &body, max_id: limits.max_id });
    let mut call = Call { style: Style::Text, ..Call::new(Dialect::Rpc01, Operation::Stream, body.clone()) };
    reader.params(&mut call, Some(document.root()), None)?;
    call.alias = call.task.take();
    let in_metadata = || document.root().get("message")?.get("metadata")?.get("message_id");
    call.message_id = call.message_id.or(reader.id_as(in_metadata(), "message_id")?.map(MessageId));
    Ok(call)
}

pub fn parse<'a>(text: &'a [u8], limits: &Limits) -> Result<Document<'a>, Refusal> {
    let rules = Rules { max_depth: limits.max_depth, max_values: limits.max_values, strict: true };
    Document::parse(text, rules).map_err(refusal)
}

/// Refuses a body that the agent would decompress or transcode before reading it.
pub fn check_media_type(content_type: Option<&str>, encoding: Option<&str>) -> Result<(), Refusal> {
    let refuse = |cause: String| Err(Reason::UnsupportedMediaType.because(cause));
    if let Some(encoding) =
        encoding.filter(|name| !["identity", "none", ""].iter().any(|it| name.eq_ignore_ascii_case(it)))
    {
        return refuse(format!("the body is encoded as {}: send it uncompressed", quoted(encoding)));
    }
    let Some(content_type) = content_type.filter(|given| *given != "application/json") else { return Ok(()) };
    let lower = content_type.to_ascii_lowercase();
    let mut pieces = lower.split(';').map(str::trim);
    let essence = pieces.next().and_then(|essence| essence.strip_prefix("application/"));
    if !essence.is_some_and(|subtype| subtype == "json" || subtype.ends_with("+json")) {
        return refuse(format!("the content type is {}: send application/json", quoted(content_type)));
    }
    let is_utf8 = |piece: &str| {
        matches!(piece.replace(['"', ' ', '-'], "").as_str(), "charset=utf8" | "charset=usascii")
    };
    match pieces.find(|piece| piece.contains("charset") && !is_utf8(piece)) {
        Some(charset) => refuse(format!("the body declares {}: send UTF-8", quoted(charset))),
        None => Ok(()),
    }
}

pub fn as_utf8(body: Bytes) -> Result<Bytes, Refusal> {
    match *body {
        [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [0, _, ..] | [_, 0, ..] => {
            Err(Reason::UnsupportedMediaType.because("the body is UTF-16 or UTF-32: send UTF-8"))
        }
        _ if body.starts_with(json::BYTE_ORDER_MARK) => Ok(body.slice(json::BYTE_ORDER_MARK.len()..)),
        _ => Ok(body),
    }
}

/// Parsed leniently, so that one element's repeated key does not refuse the others.
fn split_batch(body: &Bytes, limits: &Limits) -> Result<Vec<Bytes>, Refusal> {
    let rules = Rules { max_values: limits.max_values, ..Rules::LENIENT };
    let document = Document::parse(body, rules).map_err(refusal)?;
    match document.root().items().count() {
        0 => Err(Reason::InvalidRequest.because("the batch is empty")),
        count if count > limits.max_batch => Err(Reason::BatchTooLong
            .because(format!("the batch has {count} calls, and limits.max_batch is {}", limits.max_batch))),
        _ => Ok(document.root().items().map(|item| body.slice(item.span())).collect()),
    }
}

fn refusal(error: json::Error) -> Refusal {
    match &error {
        json::Error::Encoding(_) | json::Error::Syntax { .. } => {
            Reason::ParseError.because(format!("the body is not JSON: {error}"))
        }
        json::Error::RepeatedKey(key) => {
            Reason::AmbiguousRequest.because(format!("the key {} is a duplicate", quoted(key)))
        }
        json::Error::TooDeep(_) => Reason::TooDeep.because(format!("the body is {error} (limits.max_depth)")),
        json::Error::TooManyValues(_) => {
            Reason::TooManyValues.because(format!("the body has {error} (limits.max_values)"))
        }
    }
}

struct Reader<'a> {
    body: &'a Bytes,
    max_id: usize,
}

impl Reader<'_> {
    /// An id or a name. An empty one counts as absent, as it does in Protobuf.
    #[inline]
    fn id(&self, value: Option<Json<'_>>, field: &str) -> Result<Option<String>, Refusal> {
        self.id_as(value, field)
    }

    #[inline]
    fn id_as<T: for<'t> From<&'t str>>(
        &self,
        value: Option<Json<'_>>,
        field: &str,
    ) -> Result<Option<T>, Refusal> {
        let Some(value) = value else { return Ok(None) };
        let text = value.as_str().ok_or_else(|| ambiguous(format!("`{field}` must be a string")))?;
        check_length(&text, field, self.max_id)?;
        Ok((!text.is_empty()).then(|| T::from(&text)))
    }

    fn required_id(&self, value: Option<Json<'_>>, field: &str) -> Result<String, Refusal> {
        self.id(value, field)?.ok_or_else(|| missing(field))
    }
}

pub fn check_length(text: &str, field: &str, max_id: usize) -> Result<(), Refusal> {
    match text.len() <= max_id {
        true => Ok(()),
        false => {
            Err(Reason::IdTooLong.because(format!("`{field}` is longer than {max_id} bytes (limits.max_id)")))
        }
    }
}

/// Fills in a name that a request may give in several places, which must then agree.
#[inline]
pub fn agree(slot: &mut Option<String>, name: Option<String>, what: &str) -> Result<(), Refusal> {
    match (slot.as_deref(), name) {
        (Some(first), Some(second)) if first != second => Err(Reason::ConflictingNames.because(format!(
            "the request names the {what} {} and also {}",
            quoted(first),
            quoted(&second)
        ))),
        (None, name) => {
            *slot = name;
            Ok(())
        }
        _ => Ok(()),
    }
}

fn object<'a>(value: Option<Json<'a>>, field: &str) -> Result<Option<Json<'a>>, Refusal> {
    match value {
        Some(value) if !value.is_object() => Err(invalid(format!("`{field}` must be an object"))),
        value => Ok(value),
    }
}

fn list<'a>(
    value: Option<Json<'a>>,
    field: &str,
) -> Result<impl Iterator<Item = Json<'a>> + use<'a>, Refusal> {
    match value {
        Some(value) if !value.is_array() => Err(invalid(format!("`{field}` must be an array"))),
        value => Ok(value.into_iter().flat_map(Json::items)),
    }
}

fn ambiguous(cause: impl Into<String>) -> Refusal {
    Reason::AmbiguousRequest.because(cause)
}

fn invalid(cause: impl Into<String>) -> Refusal {
    Reason::InvalidParams.because(cause)
}

fn missing(field: &str) -> Refusal {
    invalid(format!("`{field}` is missing"))
}
