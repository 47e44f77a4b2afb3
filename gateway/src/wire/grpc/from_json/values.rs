//! Free JSON, as `google.protobuf.Value`. In an answer, what it cannot hold becomes a string of its JSON.

use super::{Encoder, inexpressible};
use crate::{
    base::refusal::{Refusal, quoted},
    wire::{
        grpc::{Mode, scalar},
        json::scan,
    },
};

/// How deep the protobuf libraries let messages nest.
const MAX_NESTING: usize = 100;

const NULL: u32 = 1;
const NUMBER: u32 = 2;
const STRING: u32 = 3;
const BOOL: u32 = 4;
const STRUCT: u32 = 5;
const LIST: u32 = 6;

impl Encoder {
    /// The content of a `Value`.
    pub(super) fn any(&mut self, json: &str) -> Result<(), Refusal> {
        let has_room = |levels: usize| {
            let is_hollow = json[1..].trim_ascii_start().len() == 1;
            self.nesting + if is_hollow { 1 } else { levels } <= MAX_NESTING
        };
        match json.as_bytes() {
            // A struct, its entry and the entry's value.
            [b'{', ..] if has_room(3) => return self.nested(STRUCT, |encoder| encoder.entries(json)),
            [b'[', ..] if has_room(2) => {
                return self.nested(LIST, |encoder| {
                    scan::items(json).try_for_each(|item| encoder.nested(1, |encoder| encoder.any(item)))
                });
            }
            [b'{' | b'[', ..] => {
                self.as_text(json, || "data that nests over 100 protobuf messages".into())?
            }
            [b'"', ..] => self.string(STRING, json)?,
            b"null" => self.out.varint(NULL, 0),
            b"true" | b"false" => self.out.varint(BOOL, u64::from(json == "true")),
            _ => match scalar::read_double(json) {
                Some(value) => self.out.double(NUMBER, value),
                None => self.as_text(json, || format!("the number {}, which is no double,", quoted(json)))?,
            },
        }
        Ok(())
    }

    /// The content of a `Struct`.
    pub(super) fn entries(&mut self, object: &str) -> Result<(), Refusal> {
        scan::members(object).try_for_each(|(key, value)| self.entry(key, value))
    }

    pub(super) fn entry(&mut self, key: &str, value: &str) -> Result<(), Refusal> {
        self.nested(1, |encoder| {
            encoder.string(1, key)?;
            encoder.nested(2, |encoder| encoder.any(value))
        })
    }

    fn as_text(&mut self, json: &str, what: impl FnOnce() -> String) -> Result<(), Refusal> {
        if self.mode == Mode::Strict {
            return Err(inexpressible(&what()));
        }
        self.out.bytes(STRING, json.as_bytes());
        Ok(())
    }
}
