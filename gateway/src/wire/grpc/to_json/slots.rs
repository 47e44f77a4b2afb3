//! Which records of a message count for each of its fields.

use smallvec::{SmallVec, smallvec};

use crate::{
    base::refusal::{Reason, Refusal},
    wire::grpc::{
        Mode,
        protobuf::{Raw, Records, malformed},
        schema::{Field, Kind, Label},
    },
};

#[derive(Clone, Copy)]
pub struct Slot<'a> {
    /// The message from the first record that counts.
    pub from: &'a [u8],
    pub last: Raw<'a>,
    pub is_repeated: bool,
}

/// One for each field. Unknown fields are skipped, so they never reach an agent.
pub fn slots<'a>(
    fields: &[Field],
    message: &'a [u8],
    mode: Mode,
) -> Result<SmallVec<[Option<Slot<'a>>; 8]>, Refusal> {
    let mut slots: SmallVec<[Option<Slot<'a>>; 8]> = smallvec![None; fields.len()];
    let (mut records, mut chosen) = (Records(message), None);
    loop {
        let from = records.0;
        let Some((number, last)) = records.next().transpose()? else { return Ok(slots) };
        let Some(index) = fields.iter().position(|field| field.number == number) else { continue };
        let field = &fields[index];
        if !fits(field, last) {
            match mode {
                Mode::Strict => return Err(malformed(&format!("`{}` has the wrong wire type", field.name))),
                Mode::Lenient => continue,
            }
        }
        if field.label == Label::OneOf
            && let Some(other) = chosen.replace(index).filter(|other| *other != index)
        {
            refuse(mode, || format!("`{}` and `{}` exclude each other", fields[other].name, field.name))?;
            slots[other] = None;
        }
        let earlier = slots[index].map(|slot| slot.from);
        if earlier.is_some() && !matches!(field.label, Label::Repeated | Label::Map) {
            refuse(mode, || format!("the field `{}` comes twice", field.name))?;
        }
        slots[index] = Some(Slot { from: earlier.unwrap_or(from), last, is_repeated: earlier.is_some() });
    }
}

pub fn refuse(mode: Mode, ambiguity: impl FnOnce() -> String) -> Result<(), Refusal> {
    match mode {
        Mode::Strict => Err(Reason::AmbiguousRequest.because(ambiguity() + ": send one")),
        Mode::Lenient => Ok(()),
    }
}

fn fits(field: &Field, raw: Raw<'_>) -> bool {
    match field.kind {
        Kind::Flag | Kind::Int32 | Kind::Enum(..) | Kind::Null => matches!(raw, Raw::Varint(_)),
        Kind::Double => matches!(raw, Raw::Fixed64(_)),
        _ => matches!(raw, Raw::Bytes(_)),
    }
}
