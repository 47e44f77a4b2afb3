//! Which members of a JSON object count for each field of a message.

use smallvec::{SmallVec, smallvec};

use super::inexpressible;
use crate::{
    base::refusal::{Reason, Refusal, quoted},
    wire::{
        grpc::{
            Mode, scalar,
            schema::{Field, Kind, Label, Message},
        },
        is_content,
        json::{is_same_name, scan},
    },
};

pub struct Members<'a> {
    /// The JSON of each field.
    pub values: SmallVec<[Option<&'a str>; 8]>,
    /// The members of an answer that have no place in the message, as JSON without the braces.
    pub others: String,
}

impl<'a> Members<'a> {
    pub fn of(fields: Message, object: &'a str, mode: Mode) -> Result<Self, Refusal> {
        let mut members = Self { values: smallvec![None; fields.len()], others: String::new() };
        let mut by_alias = 0_u32;
        for (token, value) in scan::members(object) {
            let key = scalar::read_string(token, Mode::Lenient).unwrap_or_default();
            let is_alias = |field: &Field| field.alias.is_some_and(|alias| alias == key);
            let exact = fields.iter().position(|field| field.name == key || is_alias(field));
            let Some(index) =
                exact.or_else(|| fields.iter().position(|field| is_same_name(field.name, &key)))
            else {
                let is_kept = match mode {
                    // Data that lacks 0.3's wrapper is all content.
                    Mode::Strict => is_content(&key) || matches!(fields, [Field { name: "data", .. }]),
                    // A `kind` is a habit of JSON-RPC.
                    Mode::Lenient => key != "kind",
                };
                if is_kept && !is_empty(value) {
                    members.set_aside(token, value, mode, || {
                        inexpressible(&format!("the field {}", quoted(&key)))
                    })?;
                }
                continue;
            };
            let field = &fields[index];
            if value == "null" && !matches!(field.kind, Kind::Value) {
                continue;
            }
            if mode == Mode::Strict && members.values[index].is_some() {
                return Err(ambiguous(format!("`{}` is given under two names", field.name)));
            }
            by_alias |= u32::from(is_alias(field)) << index;
            if is_alias(field) || by_alias & 1 << index == 0 {
                members.values[index] = Some(value);
            }
        }
        members.choose_one_of(fields, mode)?;
        Ok(members)
    }

    fn choose_one_of(&mut self, fields: Message, mode: Mode) -> Result<(), Refusal> {
        let given = |index: usize| self.values[index].filter(|_| fields[index].label == Label::OneOf);
        let mut rivals: SmallVec<[_; 4]> =
            (0..fields.len()).filter_map(|index| Some((index, given(index)?))).collect();
        rivals.sort_by_key(|(_, value)| (*value == "null", is_empty(value)));
        let [(chosen, _), others @ ..] = rivals.as_slice() else { return Ok(()) };
        for &(index, value) in others {
            self.values[index] = None;
            let (first, second) = (fields[*chosen].name, fields[index].name);
            if value != "null" {
                let refusal = || ambiguous(format!("`{first}` and `{second}` exclude each other"));
                self.set_aside(&format!("\"{second}\""), value, mode, refusal)?;
            }
        }
        Ok(())
    }

    pub fn set_aside(
        &mut self,
        key: &str,
        value: &str,
        mode: Mode,
        refusal: impl FnOnce() -> Refusal,
    ) -> Result<(), Refusal> {
        if mode == Mode::Strict {
            return Err(refusal());
        }
        self.others.extend([if self.others.is_empty() { "" } else { "," }, key, ":", value]);
        Ok(())
    }
}

fn is_empty(value: &str) -> bool {
    matches!(value, "null" | "\"\"")
        || (value.starts_with(['{', '[']) && value[1..].trim_ascii_start().len() == 1)
}

fn ambiguous(cause: String) -> Refusal {
    Reason::AmbiguousRequest.because(cause + ": send one")
}
