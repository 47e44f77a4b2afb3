//! Text to `Value`, with no number changed on the way.

use std::borrow::Cow;

use serde_json::{Number, Value};

use super::{invalid, large, packed};
pub use crate::wire::json::LARGE;
use crate::{
    base::refusal::{Reason, Refusal, quoted},
    wire::json::{BYTE_ORDER_MARK, Document, Error, Json, Rules},
};

/// A large body comes back partly [packed].
pub fn parse(body: &[u8]) -> Result<Value, Refusal> {
    let document = skim(body)?;
    if body.len() <= LARGE { build(document.root()) } else { large::read(document.root().raw()) }
}

/// With nothing packed.
pub fn parse_whole(body: &[u8]) -> Result<Value, Refusal> {
    let rules = Rules { max_values: most_built(body.len()), ..Rules::LENIENT };
    build(Document::parse(unmarked(body), rules).map_err(not_json)?.root())
}

pub type Parse = fn(&[u8]) -> Result<Value, Refusal>;

/// One member of an object, unless it is null. The others, a JSON-RPC id above all, may hold any number.
pub fn parse_member(body: &[u8], key: &str, parse: Parse) -> Result<Option<Value>, Refusal> {
    let document = skim(body)?;
    if !document.root().is_object() {
        return Err(invalid("the body is not a JSON object"));
    }
    let read =
        |member: Json<'_>| if body.len() <= LARGE { build(member) } else { parse(member.raw().as_bytes()) };
    document.root().get(key).map(read).transpose()
}

pub fn skim(body: &[u8]) -> Result<Document<'_>, Refusal> {
    Document::skim(unmarked(body)).map_err(not_json)
}

pub fn document(body: &[u8]) -> Result<Document<'_>, Refusal> {
    Document::parse(body, Rules::LENIENT).map_err(not_json)
}

/// The keys and values that the tree of a text of this length may have.
pub fn most_built(length: usize) -> usize {
    100_000 + length / 256
}

pub fn too_many() -> Refusal {
    Reason::TooManyValues
        .because("too many keys and values lie outside lists, `data` and `metadata` to translate")
}

fn unmarked(body: &[u8]) -> &[u8] {
    body.strip_prefix(BYTE_ORDER_MARK).unwrap_or(body)
}

fn not_json(error: Error) -> Refusal {
    match error {
        Error::TooManyValues(_) => too_many(),
        _ => Reason::ParseError.because(format!("the body is not JSON: {error}")),
    }
}

/// serde_json's own reader would round large integers, and run a string under its private key as JSON.
fn build(json: Json<'_>) -> Result<Value, Refusal> {
    if json.is_object() {
        let members = json.members().map(|(key, member)| Ok((unreserved(key)?.into_owned(), build(member)?)));
        return members.collect::<Result<_, _>>().map(Value::Object);
    }
    if json.is_array() {
        return json.items().map(build).collect();
    }
    if json.is_string() {
        return json.as_str().map(Value::from).ok_or_else(half_a_pair);
    }
    match json.raw() {
        "null" => Ok(Value::Null),
        "true" => Ok(Value::Bool(true)),
        "false" => Ok(Value::Bool(false)),
        text => number(text).map(Value::Number),
    }
}

/// A key, given with its quotes.
pub fn key(token: &str) -> Result<Cow<'_, str>, Refusal> {
    unreserved(string(token)?)
}

fn unreserved(key: Cow<'_, str>) -> Result<Cow<'_, str>, Refusal> {
    match key.starts_with(packed::RESERVED) {
        true => Err(invalid(format!("the key {} is reserved", quoted(&key)))),
        false => Ok(key),
    }
}

/// A string, given with its quotes.
pub fn string(token: &str) -> Result<Cow<'_, str>, Refusal> {
    match token.contains('\\') {
        true => serde_json::from_str::<String>(token).map(Cow::Owned).map_err(|_| half_a_pair()),
        false => Ok(token.trim_matches('"').into()),
    }
}

fn half_a_pair() -> Refusal {
    invalid("a string holds half a surrogate pair")
}

pub fn number(text: &str) -> Result<Number, Refusal> {
    exact_number(text).ok_or_else(|| {
        Reason::UnsupportedOperation.because(format!("the number {} does not fit in 64 bits", quoted(text)))
    })
}

fn exact_number(text: &str) -> Option<Number> {
    /// Enough to tell any two doubles apart.
    const DOUBLE_DIGITS: usize = 17;
    if !text.contains(['.', 'e', 'E']) {
        return Number::from_i128(text.parse().ok()?);
    }
    let double: f64 = text.parse().ok()?;
    let digits = significant_digits(text);
    let is_kept = digits.is_empty()
        || (double.is_normal() && digits.len() <= DOUBLE_DIGITS)
        || digits == significant_digits(&format!("{double:.*e}", digits.len().min(800) - 1));
    Number::from_f64(double).filter(|_| is_kept)
}

fn significant_digits(number: &str) -> String {
    let mantissa = number.split(['e', 'E']).next().unwrap_or_default();
    mantissa.replace(['-', '.'], "").trim_matches('0').to_owned()
}
