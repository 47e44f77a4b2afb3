//! Walks text that the parser has accepted, without an index.

use std::iter::from_fn;

/// Strings, other scalars and punctuation, less the white space between them.
pub fn tokens(mut text: &str) -> impl Iterator<Item = &str> {
    from_fn(move || {
        text = text.trim_ascii_start();
        let token;
        (token, text) = text.split_at_checked(token_length(text.as_bytes())?)?;
        Some(token)
    })
}

/// The values in text such as `1, [2]` or `"a": 1`.
pub fn values(mut text: &str) -> impl Iterator<Item = &str> {
    from_fn(move || {
        let bytes = text.as_bytes();
        let start = bytes.iter().position(|byte| !matches!(byte, b',' | b':' | ..=b' '))?;
        let value;
        (value, text) = text[start..].split_at_checked(value_length(&bytes[start..])?)?;
        Some(value)
    })
}

pub fn items(array: &str) -> impl Iterator<Item = &str> {
    values(inside(array, '[', ']'))
}

/// Keys, with their quotes, and values.
pub fn members(object: &str) -> impl Iterator<Item = (&str, &str)> {
    let mut values = values(inside(object, '{', '}'));
    from_fn(move || values.next().zip(values.next()))
}

/// No fewer than the keys and values in the text, whether or not it is JSON.
pub fn most_values(text: &[u8]) -> usize {
    1 + count(text, b',') + count(text, b':') + count(text, b'[') + most_objects(text)
}

pub fn most_objects(text: &[u8]) -> usize {
    count(text, b'{')
}

fn count(text: &[u8], byte: u8) -> usize {
    memchr::memchr_iter(byte, text).count()
}

fn inside(text: &str, opener: char, closer: char) -> &str {
    text.strip_prefix(opener).and_then(|text| text.strip_suffix(closer)).unwrap_or_default()
}

fn value_length(bytes: &[u8]) -> Option<usize> {
    if !matches!(bytes.first()?, b'{' | b'[') {
        return token_length(bytes);
    }
    let (mut at, mut depth) = (1, 1);
    while depth > 0 && at < bytes.len() {
        match bytes[at] {
            b'"' => at += string_length(&bytes[at..])? - 1,
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    Some(at)
}

fn token_length(bytes: &[u8]) -> Option<usize> {
    let ends_scalar = |byte: &u8| matches!(byte, b'{' | b'}' | b'[' | b']' | b',' | b':' | ..=b' ');
    match bytes.first()? {
        b'"' => string_length(bytes),
        _ => Some(bytes.iter().position(ends_scalar).unwrap_or(bytes.len()).max(1)),
    }
}

fn string_length(bytes: &[u8]) -> Option<usize> {
    /// Most strings end before a vector search would pay.
    const SHORT: usize = 32;
    let mut at = 1;
    while at < bytes.len() {
        match bytes[at] {
            b'"' => return Some(at + 1),
            b'\\' => at += 2,
            _ if at < SHORT => at += 1,
            _ => at += memchr::memchr2(b'"', b'\\', &bytes[at..])?,
        }
    }
    None
}
