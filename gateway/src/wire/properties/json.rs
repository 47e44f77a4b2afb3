//! The JSON parser, against serde_json.

use serde_json::Value;

use crate::wire::json::{Document, Error, Json, Rules, write_canonical};

const STRICT: Rules = Rules { max_depth: 64, max_values: 1 << 20, strict: true };

/// Both parsers take the same texts and read the same values, and the canonical form keeps the value.
pub fn json(bytes: &[u8]) {
    let is_taken_leniently = Document::parse(bytes, Rules::LENIENT).is_ok();
    let (document, expected) = match (Document::parse(bytes, STRICT), serde_json::from_slice::<Value>(bytes))
    {
        // serde_json gives its private keys a meaning.
        _ if memchr::memmem::find(bytes, b"serde_json").is_some() => return,
        (Ok(document), Ok(expected)) => (document, expected),
        (Ok(_), Err(error)) => return assert!(error.to_string().contains("out of range"), "{error}"),
        (Err(Error::RepeatedKey(_) | Error::TooDeep(_)), _) | (Err(_), Err(_)) => return,
        (Err(error), Ok(_)) => panic!("good JSON is refused: {error}"),
    };
    assert!(is_taken_leniently);
    assert_same(document.root(), &expected);
    assert_eq!(document.root().to_value().unwrap(), expected);

    let text = canonical(document.root());
    assert!(text.is_ascii());
    assert_eq!(serde_json::from_slice::<Value>(&text).unwrap(), expected);
    assert_eq!(canonical(Document::parse(&text, STRICT).unwrap().root()), text);
}

fn canonical(json: Json<'_>) -> Vec<u8> {
    let mut text = Vec::new();
    write_canonical(json, &mut |piece| text.extend_from_slice(piece));
    text
}

/// Equal counts of members also show that no repeated key was let through.
fn assert_same(json: Json<'_>, expected: &Value) {
    assert_eq!(&serde_json::from_str::<Value>(json.raw()).unwrap(), expected);
    assert_eq!(json.as_str().as_deref(), expected.as_str());
    assert_eq!(json.members().count(), expected.as_object().map_or(0, |members| members.len()));
    assert_eq!(json.items().count(), expected.as_array().map_or(0, Vec::len));
    json.members().for_each(|(key, member)| assert_same(member, &expected[&*key]));
    json.items().enumerate().for_each(|(index, item)| assert_same(item, &expected[index]));
}
