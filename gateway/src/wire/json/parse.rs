//! The parser: one pass, no copies.

use smallvec::SmallVec;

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

pub fn document(bytes: &[u8], rules: Rules) -> Result<Document<'_>, Error> {
    let text = str::from_utf8(bytes).map_err(|error| Error::Encoding(error.valid_up_to()))?;
    let mut parser =
        Parser { text, bytes, at: 0, nodes: Vec::with_capacity((bytes.len() / 8).clamp(32, 256)), rules };
    if u32::try_from(bytes.len()).is_err() {
        return Err(parser.expected("less than 4 GiB"));
    }
    parser.value(0)?;
    match parser.peek() {
        Some(_) => Err(parser.expected("the end of the text")),
        None => Ok(Document { text, nodes: parser.nodes }),
    }
}

struct Parser<'a> {
    text: &'a str,
    bytes: &'a [u8],
    at: usize,
    nodes: Vec<Node>,
    rules: Rules,
}

impl Parser<'_> {
    fn value(&mut self, depth: usize) -> Result<(), Error> {
        let first = self.peek();
        let (index, start) = (self.nodes.len(), self.at as u32);
        if index >= self.rules.max_values {
            return Err(Error::TooManyValues(self.rules.max_values));
        }
        self.nodes.push(Node { start, end: start, next: 0, has_escapes: false });
        let mut has_escapes = false;
        match first {
            Some(b'"') => has_escapes = self.string()?,
            Some(b'{' | b'[') if depth >= self.rules.max_depth => {
                return Err(Error::TooDeep(self.rules.max_depth));
            }
            Some(b'{') => self.object(depth + 1)?,
            Some(b'[') => self.array(depth + 1)?,
            _ => self.scalar()?,
        }
        self.nodes[index] = Node { start, end: self.at as u32, next: self.nodes.len() as u32, has_escapes };
        match first {
            Some(b'{') if self.rules.strict => self.refuse_repeated_keys(index),
            _ => Ok(()),
        }
    }

    fn object(&mut self, depth: usize) -> Result<(), Error> {
        self.at += 1;
        if self.take(b'}') {
            return Ok(());
        }
        loop {
            if self.peek() != Some(b'"') {
                return Err(self.expected("a key in double quotes"));
            }
            self.value(depth)?;
            if !self.take(b':') {
                return Err(self.expected("`:`"));
            }
            self.value(depth)?;
            if !self.take(b',') {
                return if self.take(b'}') { Ok(()) } else { Err(self.expected("`,` or `}`")) };
            }
        }
    }

    fn array(&mut self, depth: usize) -> Result<(), Error> {
        self.at += 1;
        if self.take(b']') {
            return Ok(());
        }
        loop {
            self.value(depth)?;
            if !self.take(b',') {
                return if self.take(b']') { Ok(()) } else { Err(self.expected("`,` or `]`")) };
            }
        }
    }

    fn refuse_repeated_keys(&self, at: usize) -> Result<(), Error> {
        let object = Json { text: self.text, nodes: &self.nodes, at };
        if self.has_plainly_distinct_keys(at) {
            return Ok(());
        }
        let mut keys: SmallVec<[_; 12]> = object.members().map(|(key, _)| key).collect();
        keys.sort_unstable_by(|a, b| a.len().cmp(&b.len()).then_with(|| a.cmp(b)));
        match keys.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(Error::RepeatedKey(pair[0].to_string())),
            None => Ok(()),
        }
    }

    /// The usual case, settled without sorting: a few keys with no escapes.
    fn has_plainly_distinct_keys(&self, object: usize) -> bool {
        let (mut seen, mut count, mut at) = ([&b""[..]; 8], 0, object + 1);
        while let Some([key, value]) = self.nodes.get(at..at + 2) {
            let text = &self.bytes[key.start as usize..key.end as usize];
            if key.has_escapes || count == seen.len() || seen[..count].contains(&text) {
                return false;
            }
            (seen[count], count, at) = (text, count + 1, value.next as usize);
        }
        true
    }

    /// Returns whether the string has escapes.
    fn string(&mut self) -> Result<bool, Error> {
        self.at += 1;
        let mut has_escapes = false;
        loop {
            self.at += plain_run(&self.bytes[self.at..]);
            match self.bytes.get(self.at) {
                Some(b'"') => {
                    self.at += 1;
                    return Ok(has_escapes);
                }
                Some(b'\\') => self.escape()?,
                Some(_) => return Err(self.expected("an escape in place of a control character")),
                None => return Err(self.expected("a closing quote")),
            }
            has_escapes = true;
        }
    }

    fn escape(&mut self) -> Result<(), Error> {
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

    fn scalar(&mut self) -> Result<(), Error> {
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

    fn digits(&mut self, expected: &'static str) -> Result<(), Error> {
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
    fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.bytes.get(self.at)? {
                b' ' | b'\n' | b'\r' | b'\t' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    fn take(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    #[cold]
    fn expected(&self, expected: &'static str) -> Error {
        Error::Syntax { expected, at: self.at }
    }
}

/// The number of bytes before the first quote, backslash or control character, found eight at a time.
fn plain_run(bytes: &[u8]) -> usize {
    const ONES: u64 = u64::MAX / 255;
    let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word & (ONES << 7);
    let equal = |word: u64, byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
    let (words, tail) = bytes.as_chunks::<8>();
    for (index, word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(*word);
        let hits = below(word, b' ') | equal(word, b'"') | equal(word, b'\\');
        if hits != 0 {
            return index * 8 + hits.trailing_zeros() as usize / 8;
        }
    }
    words.len() * 8 + tail.iter().take_while(|&&byte| byte >= b' ' && byte != b'"' && byte != b'\\').count()
}
