//! The messages of both services as tables: each field's number, JSON name and type.

mod card;
pub mod v03;
pub mod v1;

/// In the order of their numbers.
pub type Message = &'static [Field];

#[derive(Clone, Copy)]
pub struct Field {
    pub number: u32,
    pub name: &'static str,
    /// Another JSON name that is read, and that counts first in an answer.
    pub alias: Option<&'static str>,
    pub kind: Kind,
    pub label: Label,
    /// JSON clients are owed it even when it is empty.
    pub is_always_written: bool,
}

#[derive(Clone, Copy)]
pub enum Kind {
    Text,
    Binary,
    Flag,
    Int32,
    /// The common prefix of the names, and the rest of each by its number.
    Enum(&'static str, &'static [&'static str]),
    Nested(Message),
    Timestamp,
    /// `google.protobuf.Struct`, `Value` and `ListValue`, and a `Value`'s number and null.
    Struct,
    Value,
    List,
    Double,
    Null,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Label {
    /// Its default is the same as its absence.
    Plain,
    Optional,
    /// No message here has two oneofs.
    OneOf,
    Repeated,
    /// With strings for keys.
    Map,
}

pub const fn plain(number: u32, name: &'static str, kind: Kind) -> Field {
    Field { number, name, alias: None, kind, label: Label::Plain, is_always_written: false }
}

pub const fn text(number: u32, name: &'static str) -> Field {
    plain(number, name, Kind::Text)
}

pub const fn optional(number: u32, name: &'static str, kind: Kind) -> Field {
    Field { label: Label::Optional, ..plain(number, name, kind) }
}

pub const fn nested(number: u32, name: &'static str, message: Message) -> Field {
    optional(number, name, Kind::Nested(message))
}

pub const fn metadata(number: u32) -> Field {
    optional(number, "metadata", Kind::Struct)
}

pub const fn one_of(number: u32, name: &'static str, kind: Kind) -> Field {
    Field { label: Label::OneOf, ..plain(number, name, kind) }
}

pub const fn repeated(number: u32, name: &'static str, kind: Kind) -> Field {
    Field { label: Label::Repeated, ..plain(number, name, kind) }
}

pub const fn map(number: u32, name: &'static str, kind: Kind) -> Field {
    Field { label: Label::Map, ..plain(number, name, kind) }
}

impl Field {
    const fn or(self, alias: &'static str) -> Self {
        Self { alias: Some(alias), ..self }
    }

    const fn always(self) -> Self {
        Self { is_always_written: true, ..self }
    }
}

pub const VALUE: Message = &[
    one_of(1, "null_value", Kind::Null),
    one_of(2, "number_value", Kind::Double),
    one_of(3, "string_value", Kind::Text),
    one_of(4, "bool_value", Kind::Flag),
    one_of(5, "struct_value", Kind::Struct),
    one_of(6, "list_value", Kind::List),
];

pub const TIMESTAMP: Message = &[plain(1, "seconds", Kind::Int32), plain(2, "nanos", Kind::Int32)];
