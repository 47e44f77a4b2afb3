//! JSON as Python's `json.dumps(sort_keys=True, separators=(",", ":"))` writes it, numbers as spelled.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::Json;

pub fn write_canonical(value: Json<'_>, out: &mut impl FnMut(&[u8])) {
    write_value(value, is_below_delete(value.raw()), out);
}

/// `is_ascii` says that no string needs a look at its characters.
fn write_value(value: Json<'_>, is_ascii: bool, out: &mut impl FnMut(&[u8])) {
    if value.is_object() {
        let mut opener: &[u8] = b"{";
        for key in sorted_keys(value) {
            out(std::mem::replace(&mut opener, b","));
            write_value(key, is_ascii, out);
            out(b":");
            write_value(Json { at: key.at + 1, ..key }, is_ascii, out);
        }
        out(if opener == b"{" { b"{}" } else { b"}" });
    } else if value.is_array() {
        let mut opener: &[u8] = b"[";
        for item in value.items() {
            out(std::mem::replace(&mut opener, b","));
            write_value(item, is_ascii, out);
        }
        out(if opener == b"[" { b"[]" } else { b"]" });
    } else {
        let is_as_written = !value.node().has_escapes && (is_ascii || is_below_delete(value.raw()));
        match if is_as_written { None } else { value.as_str() } {
            Some(text) => write_string(&text, out),
            None => out(value.raw().as_bytes()),
        }
    }
}

pub fn sorted_members<'a>(object: Json<'a>) -> impl Iterator<Item = (Cow<'a, str>, Json<'a>)> {
    let member = |key: Json<'a>| (key.as_str().unwrap_or_default(), Json { at: key.at + 1, ..key });
    sorted_keys(object).into_iter().map(member)
}

/// UTF-8's byte order is code point order, which is Python's.
fn sorted_keys(object: Json<'_>) -> SmallVec<[Json<'_>; 8]> {
    let (mut keys, mut has_escapes) = (SmallVec::new(), false);
    for (key, _) in object.entries() {
        has_escapes |= key.node().has_escapes;
        keys.push(key);
    }
    match has_escapes {
        true => keys.sort_by_cached_key(|key: &Json<'_>| key.as_str()),
        false => keys.sort_unstable_by_key(|key| key.plain_text()),
    }
    keys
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
