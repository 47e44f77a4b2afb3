//! The parser: one pass, no copies.

use smallvec::SmallVec;
use wide::u8x16;

use super::{Document, Json, Node};

#[derive(Debug, Clone, Copy)]
pub struct Rules {
    pub max_depth: usize,
    pub max_values: usize,
    /// Refuses what parsers disagree on: repeated keys, halves of surrogate pairs, `NaN` and `Infinity`.
    pub strict: bool,
}

impl Rules {
    /// For what agents write. The gateway only looks for ids there, and is not the judge of the rest.
    pub const LENIENT: Self = Self { max_depth: 256, max_values: 1 << 23, strict: false };
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("the text is not UTF-8 (at byte {0})")]
    Encoding(usize),
    #[error("expected {expected} at byte {at}")]
    Syntax { expected: &'static str, at: usize },
    #[error("a key is repeated")]
    RepeatedKey(String),
    #[error("nested deeper than {0} levels")]
    TooDeep(usize),
    #[error("more than {0} keys and values")]
    TooManyValues(usize),
}

pub fn document<const SKIMS: bool>(bytes: &[u8], rules: Rules) -> Result<Document<'_>, Error> {
    let text = simdutf8::compat::from_utf8(bytes).map_err(|error| Error::Encoding(error.valid_up_to()))?;
    let document = Document { text, nodes: Vec::with_capacity((bytes.len() / 8).clamp(32, 256)) };
    let mut parser = Parser::<SKIMS> { document, bytes, at: 0, rules };
    parser.whole_text().map_err(|error| *error)?;
    Ok(parser.document)
}

struct Parser<'a, const SKIMS: bool> {
    document: Document<'a>,
    bytes: &'a [u8],
    at: usize,
    rules: Rules,
}

/// The error is boxed so that success fits in a register.
type Parsed<T = ()> = Result<T, Box<Error>>;

impl<const SKIMS: bool> Parser<'_, SKIMS> {
    fn whole_text(&mut self) -> Parsed {
        if u32::try_from(self.bytes.len()).is_err() {
            return Err(self.expected("less than 4 GiB"));
        }
        self.value(0)?;
        self.peek().map_or(Ok(()), |_| Err(self.expected("the end of the text")))
    }

    /// Inlined, so that only objects and arrays cost a call.
    #[inline(always)]
    fn value(&mut self, depth: usize) -> Parsed {
        match self.peek() {
            Some(b'"') => self.string(),
            Some(first @ (b'{' | b'[')) => self.container(first, depth),
            first => {
                let start = self.at;
                self.scalar()?;
                self.push(start, first.unwrap_or_default(), false)
            }
        }
    }

    fn container(&mut self, first: u8, depth: usize) -> Parsed {
        let index = self.document.nodes.len();
        self.push(self.at, first, false)?;
        if depth >= self.rules.max_depth {
            return Err(Box::new(Error::TooDeep(self.rules.max_depth)));
        }
        self.at += 1;
        let is_object = first == b'{';
        let (closer, expected) = if is_object { (b'}', "`,` or `}`") } else { (b']', "`,` or `]`") };
        let (mut key_marks, mut may_repeat) = (0, false);
        let (mut has_more, mut is_emptied) = (!self.take(closer), false);
        while has_more {
            if is_object {
                let mark = self.key()?;
                may_repeat |= key_marks & mark != 0;
                key_marks |= mark;
            }
            self.value(depth + 1)?;
            if SKIMS && (is_emptied || self.document.nodes.len() - index > most_skimmed(is_object, depth)) {
                is_emptied = true;
                self.document.nodes.truncate(index + 1);
            }
            has_more = self.take(b',');
            if !has_more && !self.take(closer) {
                return Err(self.expected(expected));
            }
        }
        let next = self.document.nodes.len() as u32;
        let node = &mut self.document.nodes[index];
        (node.end, node.next) = (self.at as u32, next);
        if may_repeat && self.rules.strict { self.refuse_repeated_keys(index) } else { Ok(()) }
    }

    /// Reads a key and its colon. Returns bits of which equal keys share at least one.
    #[inline(always)]
    fn key(&mut self) -> Parsed<u64> {
        if self.peek() != Some(b'"') {
            return Err(self.expected("a key in double quotes"));
        }
        let start = self.at;
        let has_escapes = self.skip_string()?;
        self.push(start, b'"', has_escapes)?;
        let mix = (self.at - start) * 7
            + usize::from(self.bytes[start + 1]) * 3
            + usize::from(self.bytes[self.at - 2]);
        match self.take(b':') {
            true => Ok(if has_escapes { u64::MAX } else { 1 << (mix % 64) }),
            false => Err(self.expected("`:`")),
        }
    }

    #[inline(always)]
    fn string(&mut self) -> Parsed {
        let start = self.at;
        let has_escapes = self.skip_string()?;
        self.push(start, b'"', has_escapes)
    }

    /// Adds the node that ends here.
    #[inline(always)]
    fn push(&mut self, start: usize, first_byte: u8, has_escapes: bool) -> Parsed {
        let nodes = &mut self.document.nodes;
        if nodes.len() >= self.rules.max_values {
            return Err(Box::new(Error::TooManyValues(self.rules.max_values)));
        }
        let (start, end, next) = (start as u32, self.at as u32, nodes.len() as u32 + 1);
        nodes.push(Node { start, end, next, first_byte, has_escapes });
        Ok(())
    }

    #[inline(never)]
    fn refuse_repeated_keys(&self, at: usize) -> Parsed {
        let object = Json { document: &self.document, at };
        let mut keys: SmallVec<[_; 12]> = object.members().map(|(key, _)| key).collect();
        keys.sort_unstable_by(|a, b| a.len().cmp(&b.len()).then_with(|| a.cmp(b)));
        match keys.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(Box::new(Error::RepeatedKey(pair[0].to_string()))),
            None => Ok(()),
        }
    }

    /// Returns whether the string has escapes.
    #[inline(always)]
    fn skip_string(&mut self) -> Parsed<bool> {
        self.at += 1 + plain_run(&self.bytes[self.at + 1..]);
        if self.bytes.get(self.at) != Some(&b'"') {
            return self.skip_escaped_string();
        }
        self.at += 1;
        Ok(false)
    }

    #[inline(never)]
    fn skip_escaped_string(&mut self) -> Parsed<bool> {
        loop {
            self.at += plain_run(&self.bytes[self.at..]);
            match self.bytes.get(self.at) {
                Some(b'"') => {
                    self.at += 1;
                    return Ok(true);
                }
                Some(b'\\') => self.escape()?,
                Some(_) => return Err(self.expected("an escape in place of a control character")),
                None => return Err(self.expected("a closing quote")),
            }
        }
    }

    fn escape(&mut self) -> Parsed {
        if matches!(self.bytes.get(self.at + 1), Some(b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't'))
        {
            self.at += 2;
            return Ok(());
        }
        let unit = self.code_unit().ok_or_else(|| self.expected("a valid escape"))?;
        let is_whole = match unit {
            _ if !self.rules.strict => true,
            0xD800..0xDC00 => matches!(self.code_unit(), Some(0xDC00..0xE000)),
            0xDC00..0xE000 => false,
            _ => true,
        };
        if is_whole { Ok(()) } else { Err(self.expected("a whole surrogate pair")) }
    }

    fn code_unit(&mut self) -> Option<u32> {
        let digits = self.bytes.get(self.at..self.at + 6)?.strip_prefix(b"\\u")?;
        let unit =
            digits.iter().try_fold(0, |unit, &digit| Some(unit * 16 + char::from(digit).to_digit(16)?))?;
        self.at += 6;
        Some(unit)
    }

    #[inline(never)]
    fn scalar(&mut self) -> Parsed {
        const WORDS: [&[u8]; 6] = [b"null", b"true", b"false", b"NaN", b"Infinity", b"-Infinity"];
        let words = match self.bytes.get(self.at) {
            Some(b'0'..=b'9') => &[],
            _ if self.rules.strict => &WORDS[..3],
            _ => &WORDS[..],
        };
        if let Some(word) = words.iter().find(|word| self.bytes[self.at..].starts_with(word)) {
            self.at += word.len();
            return Ok(());
        }
        self.skip(b"-");
        if !self.skip(b"0") {
            self.digits("a value")?;
        }
        if self.skip(b".") {
            self.digits("a digit")?;
        }
        if self.skip(b"eE") {
            self.skip(b"+-");
            self.digits("a digit")?;
        }
        Ok(())
    }

    fn digits(&mut self, expected: &'static str) -> Parsed {
        let count = self.bytes[self.at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.at += count;
        if count > 0 { Ok(()) } else { Err(self.expected(expected)) }
    }

    fn skip(&mut self, any_of: &[u8]) -> bool {
        let found = self.bytes.get(self.at).is_some_and(|byte| any_of.contains(byte));
        self.at += usize::from(found);
        found
    }

    /// The next byte after white space.
    #[inline(always)]
    fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.bytes.get(self.at)? {
                byte if byte > b' ' => return Some(byte),
                b' ' | b'\n' | b'\r' | b'\t' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    #[inline(always)]
    fn take(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    #[cold]
    fn expected(&self, expected: &'static str) -> Box<Error> {
        Box::new(Error::Syntax { expected, at: self.at })
    }
}

/// The nodes that a skim keeps of one container. An object has room for several full ones of the next level.
fn most_skimmed(is_object: bool, depth: usize) -> usize {
    if is_object && depth < 4 { 1 << (18 - 3 * depth) } else { 64 }
}

/// The number of bytes before the first quote, backslash or control character.
#[inline(always)]
fn plain_run(bytes: &[u8]) -> usize {
    let mut length = 0;
    while let Some(block) = bytes[length..].first_chunk::<16>() {
        let block = u8x16::from_array(*block);
        let is = |byte| block.simd_eq(u8x16::splat(byte));
        let stops = (is(b'"') | is(b'\\') | block.min(u8x16::splat(b' ' - 1)).simd_eq(block)).to_bitmask();
        if stops != 0 {
            return length + stops.trailing_zeros() as usize;
        }
        length += 16;
    }
    length + bytes[length..].iter().take_while(|&&byte| byte >= b' ' && byte != b'"' && byte != b'\\').count()
}
