//! JSON as a flat list of spans into the text.
//!
//! serde_json cannot say where a value is, how a number was spelled or that a key came twice. The gateway
//! needs all three to forward bytes untouched and still be sure how an agent will read them.

mod canonical;
mod empty;
mod fields;
mod parse;
pub mod scan;
mod spelling;
#[cfg(test)]
mod tests;

use std::{borrow::Cow, ops::Range};

pub use canonical::{sorted_members, write_canonical, write_string};
pub use empty::is_empty;
pub use fields::{Fields, refuse_twins};
pub use parse::{Error, Rules};
pub use spelling::is_same_name;

pub const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
/// Up to this size, a text's index or tree is too small to matter.
pub const LARGE: usize = 64 << 10;
/// What a key or a value takes in a serde_json tree, besides its text.
pub const NODE_SIZE: usize = 128;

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
    first_byte: u8,
    has_escapes: bool,
}

impl<'a> Document<'a> {
    pub fn parse(bytes: &'a [u8], rules: Rules) -> Result<Self, Error> {
        parse::document::<false>(bytes, rules)
    }

    /// For a look at the outer fields of what an agent wrote. All of the text is checked. In a large one, long
    /// arrays and crowded inner objects appear empty, which keeps the index small.
    pub fn skim(bytes: &'a [u8]) -> Result<Self, Error> {
        match bytes.len() <= LARGE {
            true => Self::parse(bytes, Rules::LENIENT),
            false => parse::document::<true>(bytes, Rules::LENIENT),
        }
    }

    /// The most memory that `parse` takes for its index.
    pub fn index_size(bytes: &[u8], max_values: usize) -> usize {
        scan::most_values(bytes).min(max_values) * size_of::<Node>()
    }

    pub fn root(&self) -> Json<'_> {
        Json { document: self, at: 0 }
    }
}

#[derive(Clone, Copy)]
pub struct Json<'a> {
    document: &'a Document<'a>,
    at: usize,
}

impl<'a> Json<'a> {
    pub fn span(self) -> Range<usize> {
        let node = self.node();
        node.start as usize..node.end as usize
    }

    /// The value as it was written.
    pub fn raw(self) -> &'a str {
        &self.document.text[self.span()]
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
        match self.node() {
            Node { first_byte: b'"', has_escapes: true, .. } => unescape(self.raw()).map(Cow::Owned),
            Node { first_byte: b'"', start, end, .. } => {
                self.document.text.get(start as usize + 1..end as usize - 1).map(Cow::Borrowed)
            }
            _ => None,
        }
    }

    /// Nothing, unless this is an array.
    pub fn items(self) -> impl Iterator<Item = Self> {
        self.children(self.is_array(), 1)
    }

    /// Keys and values. Nothing, unless this is an object.
    pub fn members(self) -> impl Iterator<Item = (Cow<'a, str>, Self)> {
        self.entries().map(|(key, value)| (key.as_str().unwrap_or_default(), value))
    }

    /// The same with each key's `folded_hash` in place of the key.
    fn hashed_members(self) -> impl Iterator<Item = (u64, Self)> {
        self.entries().map(|(key, value)| (spelling::hash_of_key(key), value))
    }

    /// The member with exactly this key, unless it is null.
    #[inline]
    pub fn get(self, key: &str) -> Option<Self> {
        self.member(key).filter(|value| !value.is_null())
    }

    /// The member with exactly this key, even if it is null.
    #[inline]
    pub fn member(self, key: &str) -> Option<Self> {
        self.entries().find(|(name, _)| name.spells(key)).map(|(_, value)| value)
    }

    /// serde_json's own reader takes a string under its private key for JSON, which no agent does.
    pub fn to_value(self) -> serde_json::Result<serde_json::Value> {
        match self.first_byte() {
            b'{' => self.members().map(|(key, member)| Ok((key, member.to_value()?))).collect(),
            b'[' => self.items().map(Self::to_value).collect(),
            _ => serde_json::from_str(self.raw()),
        }
    }

    fn node(self) -> Node {
        self.document.nodes[self.at]
    }

    fn first_byte(self) -> u8 {
        self.node().first_byte
    }

    /// What is between a string's quotes, unless it has escapes.
    #[inline]
    fn plain_text(self) -> Option<&'a [u8]> {
        let Node { start, end, has_escapes, .. } = self.node();
        self.document.text.as_bytes().get(start as usize + 1..end as usize - 1).filter(|_| !has_escapes)
    }

    #[inline]
    fn spells(self, text: &str) -> bool {
        self.plain_text()
            .map_or_else(|| unescape(self.raw()).is_some_and(|own| own == text), |own| own == text.as_bytes())
    }

    /// Keys and values, both as they are written.
    #[inline]
    fn entries(self) -> impl Iterator<Item = (Self, Self)> {
        self.children(self.is_object(), 2).map(|key| (key, Self { at: key.at + 1, ..key }))
    }

    /// Every child, or every second one.
    #[inline]
    fn children(self, wanted: bool, step: usize) -> impl Iterator<Item = Self> {
        let end = if wanted { self.node().next as usize } else { 0 };
        let mut at = self.at + 1;
        std::iter::from_fn(move || {
            let child = (at < end).then_some(Self { at, ..self })?;
            at = self.document.nodes[at + step - 1].next as usize;
            Some(child)
        })
    }
}

#[cold]
fn unescape(string: &str) -> Option<String> {
    serde_json::from_str(string).ok()
}
