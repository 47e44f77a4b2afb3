//! JSON as Python's `json.dumps(sort_keys=True, separators=(",", ":"))` writes it, numbers as spelled.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::Json;

pub fn write_canonical(value: Json<'_>, out: &mut impl FnMut(&[u8])) {
    if value.is_object() {
        out(b"{");
        for (index, (key, member)) in sorted_members(value).into_iter().enumerate() {
            if index > 0 {
                out(b",");
            }
            write_string(&key, out);
            out(b":");
            write_canonical(member, out);
        }
        out(b"}");
    } else if value.is_array() {
        out(b"[");
        for (index, item) in value.items().enumerate() {
            if index > 0 {
                out(b",");
            }
            write_canonical(item, out);
        }
        out(b"]");
    } else {
        match value.as_str() {
            Some(Cow::Borrowed(text)) if is_below_delete(text) => out(value.raw().as_bytes()),
            Some(text) => write_string(&text, out),
            None => out(value.raw().as_bytes()),
        }
    }
}

/// UTF-8's byte order is code point order, which is Python's.
pub fn sorted_members(object: Json<'_>) -> SmallVec<[(Cow<'_, str>, Json<'_>); 8]> {
    let mut members: SmallVec<[_; 8]> = object.members().collect();
    members.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    members
}

/// No early exit, so that the compiler vectorizes it.
fn is_below_delete(text: &str) -> bool {
    text.bytes().fold(0, u8::max) < 0x7F
}

pub fn write_string(text: &str, out: &mut impl FnMut(&[u8])) {
    out(b"\"");
    let mut rest = text;
    while let Some(at) =
        rest.bytes().position(|byte| !matches!(byte, b' '..=b'~') || byte == b'"' || byte == b'\\')
    {
        let (plain, special) = rest.split_at(at);
        out(plain.as_bytes());
        let mut characters = special.chars();
        if let Some(character) = characters.next() {
            write_escape(character, out);
        }
        rest = characters.as_str();
    }
    out(rest.as_bytes());
    out(b"\"");
}

fn write_escape(character: char, out: &mut impl FnMut(&[u8])) {
    let letter = match character {
        '"' => b'"',
        '\\' => b'\\',
        '\n' => b'n',
        '\r' => b'r',
        '\t' => b't',
        '\u{8}' => b'b',
        '\u{c}' => b'f',
        _ => {
            for &mut unit in character.encode_utf16(&mut [0; 2]) {
                let digit = |shift: u16| b"0123456789abcdef"[usize::from(unit >> shift & 15)];
                out(&[b'\\', b'u', digit(12), digit(8), digit(4), digit(0)]);
            }
            return;
        }
    };
    out(&[b'\\', letter]);
}
