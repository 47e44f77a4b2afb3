//! JSON as a flat list of spans into the text.
//!
//! serde_json cannot say where a value is, how a number was spelled or that a key came twice. The gateway
//! needs all three to forward bytes untouched and still be sure how an agent will read them.

mod canonical;
mod empty;
mod fields;
mod parse;
#[cfg(test)]
mod tests;

use std::{borrow::Cow, ops::Range};

pub use canonical::{sorted_members, write_canonical, write_string};
pub use empty::is_empty;
pub use fields::{Fields, folded_hash, refuse_twins};
pub use parse::{Error, Rules};

pub const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

pub struct Document<'a> {
    text: &'a str,
    nodes: Vec<Node>,
}

/// A value or a key. An object's nodes are followed by key, value, key, value; an array's by its items.
#[derive(Clone, Copy)]
struct Node {
    start: u32,
    end: u32,
    /// The index after this node and all that it contains.
    next: u32,
    has_escapes: bool,
}

impl<'a> Document<'a> {
    pub fn parse(bytes: &'a [u8], rules: Rules) -> Result<Self, Error> {
        parse::document(bytes, rules)
    }

    pub fn root(&self) -> Json<'_> {
        Json { text: self.text, nodes: &self.nodes, at: 0 }
    }
}

#[derive(Clone, Copy)]
pub struct Json<'a> {
    text: &'a str,
    nodes: &'a [Node],
    at: usize,
}

impl<'a> Json<'a> {
    pub fn span(self) -> Range<usize> {
        let node = self.nodes[self.at];
        node.start as usize..node.end as usize
    }

    /// The value as it was written.
    pub fn raw(self) -> &'a str {
        &self.text[self.span()]
    }

    pub fn is_object(self) -> bool {
        self.first_byte() == b'{'
    }

    pub fn is_array(self) -> bool {
        self.first_byte() == b'['
    }

    pub fn is_string(self) -> bool {
        self.first_byte() == b'"'
    }

    pub fn is_number(self) -> bool {
        matches!(self.first_byte(), b'-' | b'0'..=b'9')
    }

    pub fn is_null(self) -> bool {
        self.first_byte() == b'n'
    }

    #[inline]
    pub fn as_str(self) -> Option<Cow<'a, str>> {
        if !self.is_string() {
            return None;
        }
        let raw = self.raw();
        match self.nodes[self.at].has_escapes {
            true => unescape(raw).map(Cow::Owned),
            false => Some(Cow::Borrowed(&raw[1..raw.len() - 1])),
        }
    }

    /// Nothing, unless this is an array.
    pub fn items(self) -> impl Iterator<Item = Self> {
        self.children(self.is_array())
    }

    /// Keys and values. Nothing, unless this is an object.
    pub fn members(self) -> impl Iterator<Item = (Cow<'a, str>, Self)> {
        let mut children = self.children(self.is_object());
        std::iter::from_fn(move || Some((children.next()?.as_str().unwrap_or_default(), children.next()?)))
    }

    /// The member with exactly this key, unless it is null.
    pub fn get(self, key: &str) -> Option<Self> {
        self.members().find(|(name, _)| name == key).map(|(_, value)| value).filter(|value| !value.is_null())
    }

    /// serde_json's own reader takes a string under its private key for JSON, which no agent does.
    pub fn to_value(self) -> serde_json::Result<serde_json::Value> {
        match self.first_byte() {
            b'{' => self.members().map(|(key, member)| Ok((key, member.to_value()?))).collect(),
            b'[' => self.items().map(Self::to_value).collect(),
            _ => serde_json::from_str(self.raw()),
        }
    }

    fn first_byte(self) -> u8 {
        self.text.as_bytes()[self.nodes[self.at].start as usize]
    }

    fn children(self, wanted: bool) -> impl Iterator<Item = Self> {
        let end = if wanted { self.nodes[self.at].next as usize } else { 0 };
        let mut at = self.at + 1;
        std::iter::from_fn(move || {
            let child = (at < end).then_some(Self { at, ..self })?;
            at = self.nodes[at].next as usize;
            Some(child)
        })
    }
}

#[cold]
fn unescape(string: &str) -> Option<String> {
    serde_json::from_str(string).ok()
}
