//! JSON text to protobuf, with no tree between them.

mod members;
mod values;

use self::members::Members;
use super::{
    Mode,
    protobuf::Writer,
    scalar,
    schema::{Field, Kind, Label, Message},
};
use crate::{
    base::refusal::{Reason, Refusal},
    wire::json::scan,
};

/// Where in `metadata` an answer carries what its message has no field for.
const CARRIED: &str = r#""a2a-gateway/fields""#;

/// About the most memory that writing this JSON as protobuf takes. A one-digit number becomes eleven bytes.
pub fn memory_to_write(json: &[u8]) -> usize {
    2 * json.len() + 12 * scan::most_values(json)
}

/// Appends to `out`. The JSON parser must have accepted the text. `kind` is a message of some sort.
pub fn from_json(kind: Kind, json: &str, out: Vec<u8>, mode: Mode) -> Result<Vec<u8>, Refusal> {
    let mut encoder = Encoder { out: Writer(out), mode, nesting: 0 };
    encoder.out.0.reserve(json.len());
    encoder.content("the message", kind, json)?;
    Ok(encoder.out.0)
}

struct Encoder {
    out: Writer,
    mode: Mode,
    nesting: usize,
}

impl Encoder {
    fn content(&mut self, name: &str, kind: Kind, json: &str) -> Result<(), Refusal> {
        match kind {
            Kind::Value => self.any(json),
            Kind::Struct if json.starts_with('{') => self.entries(json),
            Kind::Nested(fields) if json.starts_with('{') => self.message(fields, json),
            _ => Err(mistyped(name, "an object")),
        }
    }

    fn message(&mut self, fields: Message, object: &str) -> Result<(), Refusal> {
        let mut members = Members::of(fields, object, self.mode)?;
        for (index, field) in fields.iter().enumerate() {
            let Some(json) = members.values[index] else { continue };
            let before = self.out.0.len();
            if let Err(refusal) = self.field(field, json) {
                self.out.0.truncate(before);
                members.set_aside(&format!("\"{}\"", field.name), json, self.mode, || refusal)?;
            }
        }
        match fields.iter().position(|field| field.name == "metadata" && field.label != Label::Map) {
            Some(index) if !members.others.is_empty() => {
                self.carry(&fields[index], members.values[index].unwrap_or_default(), &members.others)
            }
            _ => Ok(()),
        }
    }

    /// Writes `metadata` once more. A reader merges the two, and this entry replaces an earlier one.
    fn carry(&mut self, field: &Field, metadata: &str, others: &str) -> Result<(), Refusal> {
        let earlier = scan::members(metadata).filter(|(key, _)| *key == CARRIED).last();
        let earlier = earlier.into_iter().flat_map(|(_, carried)| scan::members(carried));
        let earlier: String = earlier.flat_map(|(key, value)| [key, ":", value, ","]).collect();
        self.nested(field.number, |encoder| encoder.entry(CARRIED, &format!("{{{earlier}{others}}}")))
    }

    fn field(&mut self, field: &Field, json: &str) -> Result<(), Refusal> {
        match field.label {
            Label::Repeated if !json.starts_with('[') => Err(mistyped(field.name, "an array")),
            Label::Repeated => scan::items(json).try_for_each(|item| self.item(|it| it.value(field, item))),
            Label::Map if !json.starts_with('{') => Err(mistyped(field.name, "an object")),
            Label::Map => scan::members(json).try_for_each(|(key, value)| {
                self.item(|encoder| {
                    encoder.nested(field.number, |encoder| {
                        encoder.string(1, key)?;
                        encoder.value(&Field { number: 2, ..*field }, value)
                    })
                })
            }),
            _ => self.value(field, json),
        }
    }

    /// One bad item does not cost an answer the rest of its list.
    fn item(&mut self, write: impl FnOnce(&mut Self) -> Result<(), Refusal>) -> Result<(), Refusal> {
        let before = self.out.0.len();
        write(self).or_else(|refusal| {
            self.out.0.truncate(before);
            if self.mode == Mode::Strict { Err(refusal) } else { Ok(()) }
        })
    }

    fn value(&mut self, field: &Field, json: &str) -> Result<(), Refusal> {
        let (Field { number, name, .. }, mode) = (*field, self.mode);
        let text = || scalar::read_string(json, mode).ok_or_else(|| mistyped(name, "a string"));
        let varint = match field.kind {
            Kind::Text if json == "\"\"" && field.label == Label::Plain => return Ok(()),
            // An agent that counts its ids may write them as numbers.
            Kind::Text if mode == Mode::Lenient && json.starts_with(|first: char| first.is_ascii_digit()) => {
                self.out.bytes(number, json.as_bytes());
                return Ok(());
            }
            Kind::Text => return text().map(|text| self.out.bytes(number, text.as_bytes())),
            Kind::Binary => {
                let bytes = scalar::read_base64(&text()?).ok_or_else(|| mistyped(name, "base64"))?;
                self.out.bytes(number, &bytes);
                return Ok(());
            }
            Kind::Timestamp => {
                let time = scalar::read_timestamp(&text()?, mode);
                let (seconds, nanos) = time.ok_or_else(|| mistyped(name, "an RFC 3339 time with a zone"))?;
                return self.nested(number, |encoder| {
                    let parts =
                        [(1, seconds as u64), (2, nanos.into())].into_iter().filter(|part| part.1 != 0);
                    parts.for_each(|(number, value)| encoder.out.varint(number, value));
                    Ok(())
                });
            }
            Kind::Flag => json.parse::<bool>().map(i32::from).map_err(|_| mistyped(name, "true or false"))?,
            Kind::Int32 => scalar::read_int32(json).ok_or_else(|| mistyped(name, "a 32-bit integer"))?,
            Kind::Enum(prefix, names) => scalar::read_int32(json)
                .or_else(|| enum_number(prefix, names, &text().ok()?))
                .ok_or_else(|| mistyped(name, &format!("a known `{prefix}` name")))?,
            kind => return self.nested(number, |encoder| encoder.content(name, kind, json)),
        };
        if varint != 0 || field.label != Label::Plain {
            self.out.varint(number, i64::from(varint) as u64);
        }
        Ok(())
    }

    fn string(&mut self, number: u32, token: &str) -> Result<(), Refusal> {
        let text =
            scalar::read_string(token, self.mode).ok_or_else(|| inexpressible("half a surrogate pair"))?;
        self.out.bytes(number, text.as_bytes());
        Ok(())
    }

    fn nested(
        &mut self,
        number: u32,
        write: impl FnOnce(&mut Self) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        let start = self.out.open(number);
        self.nesting += 1;
        let written = write(self);
        self.nesting -= 1;
        self.out.close(start);
        written
    }
}

/// Takes the other versions' spellings too, such as `input-required`.
fn enum_number(prefix: &str, names: &[&str], given: &str) -> Option<i32> {
    let fold = |name: &str| name.to_ascii_uppercase().replace('-', "_").replace("CANCELLED", "CANCELED");
    let given = given.strip_prefix(prefix).unwrap_or(given);
    let exact = names.iter().position(|name| *name == given);
    let index = exact.or_else(|| names.iter().position(|name| given.len() < 32 && fold(name) == fold(given)));
    index.map(|index| index as i32)
}

fn mistyped(name: &str, expected: &str) -> Refusal {
    Reason::InvalidParams.because(format!("`{name}` must be {expected}"))
}

fn inexpressible(what: &str) -> Refusal {
    Reason::UnsupportedOperation.because(format!("{what} cannot be expressed in gRPC"))
}
