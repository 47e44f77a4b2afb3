//! Text to `Value`, with no number changed on the way.

use serde_json::{Number, Value};

use super::invalid;
use crate::refusal::{Reason, Refusal, quoted};
use crate::wire::json::{BYTE_ORDER_MARK, Document, Json, Rules};

pub fn parse(body: &[u8]) -> Result<Value, Refusal> {
    build(document(body)?.root())
}

/// One member of an object, unless it is null. The others, a JSON-RPC id above all, may hold any number.
pub fn parse_member(body: &[u8], key: &str) -> Result<Option<Value>, Refusal> {
    let document = document(body)?;
    if !document.root().is_object() {
        return Err(invalid("the body is not a JSON object"));
    }
    document.root().get(key).map(build).transpose()
}

pub fn document(body: &[u8]) -> Result<Document<'_>, Refusal> {
    Document::parse(body.strip_prefix(BYTE_ORDER_MARK).unwrap_or(body), Rules::LENIENT)
        .map_err(|error| Reason::ParseError.because(format!("the body is not JSON: {error}")))
}

/// serde_json's own reader would round large integers, and run a string under its private key as JSON.
fn build(json: Json<'_>) -> Result<Value, Refusal> {
    if json.is_object() {
        let members = json.members().map(|(key, member)| Ok((key.into_owned(), build(member)?)));
        return members.collect::<Result<_, _>>().map(Value::Object);
    }
    if json.is_array() {
        return json.items().map(build).collect();
    }
    if json.is_string() {
        return json.as_str().map(Value::from).ok_or_else(|| invalid("a string holds half a surrogate pair"));
    }
    match json.raw() {
        "null" => Ok(Value::Null),
        "true" => Ok(Value::Bool(true)),
        "false" => Ok(Value::Bool(false)),
        text => number(text).map(Value::Number).ok_or_else(|| {
            Reason::UnsupportedOperation
                .because(format!("the number {} does not fit in 64 bits", quoted(text)))
        }),
    }
}

fn number(text: &str) -> Option<Number> {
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
