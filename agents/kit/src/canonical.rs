//! JSON as Python's `json.dumps(value, sort_keys=True, separators=(",", ":"))` writes it.
//!
//! It works on raw text, because a number has to keep the spelling that the signer gave it.

use std::collections::BTreeMap;

use serde::de::Error as _;
use serde_json::value::RawValue;
use serde_json::{Error, Result};

/// serde_json's own limit, which it does not apply to raw values.
const MAX_DEPTH: usize = 128;

/// UTF-8 strings sort by code point, as Python's do.
pub(crate) type Fields<'a> = BTreeMap<String, &'a RawValue>;

pub(crate) fn object(fields: &Fields<'_>) -> Result<String> {
    let mut out = String::new();
    write_object(&mut out, fields, 0)?;
    Ok(out)
}

fn write_object(out: &mut String, fields: &Fields<'_>, depth: usize) -> Result<()> {
    out.push('{');
    for (index, (key, value)) in fields.iter().enumerate() {
        if index > 0 {
            out.push(',');
        }
        write_string(out, key)?;
        out.push(':');
        write_value(out, value, depth + 1)?;
    }
    out.push('}');
    Ok(())
}

fn write_value(out: &mut String, value: &RawValue, depth: usize) -> Result<()> {
    if depth > MAX_DEPTH {
        return Err(Error::custom("nested too deeply"));
    }
    let text = value.get();
    match text.bytes().next() {
        Some(b'{') => write_object(out, &serde_json::from_str(text)?, depth)?,
        Some(b'[') => {
            out.push('[');
            for (index, item) in serde_json::from_str::<Vec<&RawValue>>(text)?.into_iter().enumerate() {
                if index > 0 {
                    out.push(',');
                }
                write_value(out, item, depth + 1)?;
            }
            out.push(']');
        }
        Some(b'"') => write_string(out, &serde_json::from_str::<String>(text)?)?,
        _ => out.push_str(text),
    }
    Ok(())
}

/// serde_json escapes quotes and control characters as Python does; Python also escapes all past `~`.
fn write_string(out: &mut String, text: &str) -> Result<()> {
    for character in serde_json::to_string(text)?.chars() {
        if character <= '~' {
            out.push(character);
        } else {
            out.extend(character.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn canonical(text: &str) -> Result<String> {
        object(&serde_json::from_str(text)?)
    }

    #[test]
    fn keys_sort_by_code_point_at_every_level() {
        assert_eq!(
            canonical(r#"{"👠": 1, "～": 2, "a": [ {"b": null, "a": true}, [] ], "Z": {}}"#).unwrap(),
            r#"{"Z":{},"a":[{"a":true,"b":null},[]],"\uff5e":2,"\ud83d\udc60":1}"#
        );
    }

    #[test]
    fn strings_are_escaped_as_python_escapes_them() {
        assert_eq!(
            canonical(r#"{"s": "Hà N\u1ED9i\t\u0008\u0001\u007F\/\"\\"}"#).unwrap(),
            r#"{"s":"H\u00e0 N\u1ed9i\t\b\u0001\u007f/\"\\"}"#
        );
    }

    #[test]
    fn numbers_keep_their_spelling() {
        let text = r#"{"n":[20.0,1e-07,1e+22,-0.0,1180591620717411303424]}"#;
        assert_eq!(canonical(text).unwrap(), text);
    }

    #[test]
    fn deep_nesting_is_an_error_rather_than_a_stack_overflow() {
        let text = format!(r#"{{"a":{}{}}}"#, "[".repeat(10_000), "]".repeat(10_000));
        assert_eq!(canonical(&text).unwrap_err().to_string(), "nested too deeply");
    }
}
