//! Protobuf to JSON text, with no tree between them.

mod output;
mod slots;

use std::borrow::Cow;

pub use self::output::Bounds;
use self::{
    output::Output,
    slots::{Slot, refuse, slots},
};
use super::{
    Mode,
    protobuf::{Raw, Records, malformed},
    scalar,
    schema::{self, Field, Kind, Label, Message},
};
use crate::base::refusal::{Reason, Refusal, quoted};

/// `start` is empty, or ends in a key's colon.
pub fn to_json(
    kind: Kind,
    protobuf: &[u8],
    start: Vec<u8>,
    mode: Mode,
    bounds: Bounds,
) -> Result<Vec<u8>, Refusal> {
    let mut text = start;
    text.reserve((protobuf.len() + protobuf.len() / 3 + 256).min(bounds.max_size));
    let mut reader = Reader { out: Output::new(text, bounds), mode };
    reader.value(&schema::plain(0, "message", kind), Raw::Bytes(protobuf))?;
    Ok(reader.out.text)
}

struct Reader {
    out: Output,
    mode: Mode,
}

impl Reader {
    fn message(&mut self, fields: Message, bytes: &[u8]) -> Result<(), Refusal> {
        self.out.open("{")?;
        for (field, slot) in fields.iter().zip(slots(fields, bytes, self.mode)?) {
            let is_default = |slot: &Slot<'_>| matches!(slot.last, Raw::Varint(0) | Raw::Bytes([]));
            let slot = slot.filter(|slot| field.label != Label::Plain || !is_default(slot));
            if let Kind::Timestamp = field.kind {
                slot.map_or(Ok(()), |slot| self.timestamp(field, slot))?;
            } else if slot.is_some() || field.is_always_written {
                self.out.key(field.name)?;
                self.field(field, slot)?;
            }
        }
        self.out.close("}")
    }

    fn field(&mut self, field: &Field, slot: Option<Slot<'_>>) -> Result<(), Refusal> {
        let records = slot.map_or(&[][..], |slot| slot.from);
        match (field.label, slot) {
            (Label::Repeated, _) => self.list(field, records),
            (Label::Map, _) => self.map(field, records),
            (_, Some(slot)) => self.merged(field, slot, |reader, raw| reader.value(field, raw)),
            (_, None) if matches!(field.kind, Kind::Int32) => self.value(field, Raw::Varint(0)),
            (_, None) => self.value(field, Raw::Bytes(&[])),
        }
    }

    /// The last scalar wins. Messages merge, which is the same as joining their bytes.
    fn merged(
        &mut self,
        field: &Field,
        slot: Slot<'_>,
        read: impl FnOnce(&mut Self, Raw<'_>) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        use Kind::*;
        if !slot.is_repeated || !matches!(field.kind, Nested(_) | Timestamp | Struct | Value | List) {
            return read(self, slot.last);
        }
        let pieces = || Records(slot.from).bytes_of(field.number);
        let size = pieces().map(<[u8]>::len).sum();
        self.out.hold(size)?;
        let mut joined = Vec::with_capacity(size);
        pieces().for_each(|piece| joined.extend_from_slice(piece));
        read(self, Raw::Bytes(&joined))?;
        self.out.release(size);
        Ok(())
    }

    fn value(&mut self, field: &Field, raw: Raw<'_>) -> Result<(), Refusal> {
        let (bits, bytes) = match raw {
            Raw::Varint(bits) | Raw::Fixed64(bits) => (bits, &[][..]),
            Raw::Bytes(bytes) => (0, bytes),
            Raw::Fixed32 => (0, &[][..]),
        };
        match field.kind {
            Kind::Text => self.out.string(&self.text(field, bytes)?),
            Kind::Binary => self.out.base64(bytes),
            Kind::Flag => self.out.word(if bits == 0 { "false" } else { "true" }),
            Kind::Enum(prefix, names) if let Some(name) = names.get(bits as u32 as usize) => {
                self.out.string(&[prefix, name].concat())
            }
            Kind::Int32 | Kind::Enum(..) => self.out.word(itoa::Buffer::new().format(bits as i32)),
            Kind::Double => self.double(f64::from_bits(bits)),
            Kind::Null | Kind::Timestamp => self.out.word("null"),
            Kind::Nested(fields) => self.message(fields, bytes),
            Kind::Struct => self.only_field(&schema::map(1, "fields", Kind::Value), bytes),
            Kind::List => self.only_field(&schema::repeated(1, "values", Kind::Value), bytes),
            Kind::Value => {
                let slots = slots(schema::VALUE, bytes, self.mode)?;
                match schema::VALUE.iter().zip(slots).find(|(_, slot)| slot.is_some()) {
                    Some((field, slot)) => self.field(field, slot),
                    None => self.out.word("null"),
                }
            }
        }
    }

    fn only_field(&mut self, field: &Field, message: &[u8]) -> Result<(), Refusal> {
        let slot = slots(std::slice::from_ref(field), message, self.mode)?[0];
        self.field(field, slot)
    }

    fn list(&mut self, field: &Field, records: &[u8]) -> Result<(), Refusal> {
        self.out.open("[")?;
        Records(records).bytes_of(field.number).try_for_each(|item| self.value(field, Raw::Bytes(item)))?;
        self.out.close("]")
    }

    /// Sorted by key, since a map's order changes from one process to the next.
    fn map(&mut self, field: &Field, records: &[u8]) -> Result<(), Refusal> {
        let fields = [schema::text(1, "key"), schema::optional(2, field.name, field.kind)];
        let entries = || Records(records).bytes_of(field.number);
        let count = entries().count();
        let size = count * size_of::<(&[u8], &[u8])>();
        self.out.open("{")?;
        self.out.hold(size)?;
        let mut index = Vec::with_capacity(count);
        index.extend(entries().map(|entry| (Records(entry).bytes_of(1).last().unwrap_or_default(), entry)));
        index.sort_unstable_by_key(|(key, entry)| (*key, entry.as_ptr()));
        for same in index.chunk_by(|first, second| first.0 == second.0) {
            let [earlier @ .., (key, entry)] = same else { continue };
            let key = self.text(&fields[0], key)?;
            if !earlier.is_empty() {
                refuse(self.mode, || format!("the key {} comes twice", quoted(&key)))?;
            }
            self.out.key(&key)?;
            let value = slots(&fields, entry, self.mode)?[1];
            self.field(&fields[1], value)?;
        }
        self.out.release(size);
        self.out.close("}")
    }

    /// With its key, because one that is out of range is left out of an answer.
    fn timestamp(&mut self, field: &Field, slot: Slot<'_>) -> Result<(), Refusal> {
        self.merged(field, slot, |reader, raw| {
            let Raw::Bytes(bytes) = raw else { return Ok(()) };
            let parts = slots(schema::TIMESTAMP, bytes, reader.mode)?;
            let part = |index: usize| match parts[index] {
                Some(Slot { last: Raw::Varint(bits), .. }) => bits as i64,
                _ => 0,
            };
            match (scalar::write_timestamp(part(0), part(1) as i32), reader.mode) {
                (Some(text), _) => reader.out.key(field.name).and_then(|()| reader.out.string(&text)),
                (None, Mode::Lenient) => Ok(()),
                (None, Mode::Strict) => Err(Reason::InvalidParams
                    .because(format!("`{}` is no time in the years 1 to 9999", field.name))),
            }
        })
    }

    fn double(&mut self, value: f64) -> Result<(), Refusal> {
        let name = match value {
            f64::INFINITY => "Infinity",
            f64::NEG_INFINITY => "-Infinity",
            _ if value.is_nan() => "NaN",
            _ => return self.out.double(value),
        };
        match self.mode {
            Mode::Strict => Err(Reason::InvalidParams.because(format!("the number {name} has no JSON form"))),
            Mode::Lenient => self.out.string(name),
        }
    }

    fn text<'a>(&self, field: &Field, bytes: &'a [u8]) -> Result<Cow<'a, str>, Refusal> {
        match (simdutf8::basic::from_utf8(bytes), self.mode) {
            (Ok(text), _) => Ok(text.into()),
            (Err(_), Mode::Lenient) => Ok(String::from_utf8_lossy(bytes)),
            (Err(_), Mode::Strict) => Err(malformed(&format!("`{}` is not UTF-8", field.name))),
        }
    }
}
