use super::*;

const STRICT: Rules = Rules { max_depth: 8, max_values: 100, strict: true };

fn error(text: &str) -> Error {
    Document::parse(text.as_bytes(), STRICT).err().unwrap_or_else(|| panic!("{text} was accepted"))
}

#[test]
fn broken_text_is_refused_with_its_position() {
    assert_eq!(error(r#"{"a": 1,}"#).to_string(), "expected a key in double quotes at byte 8");
    for text in ["", "01", "1.", "-", "1e", "[1 2]", "\"\n\"", r#""\x""#, r#""\u12""#, "{} {}", "nul", "\"a"]
    {
        assert!(matches!(error(text), Error::Syntax { .. }), "{text}");
    }
}

#[test]
fn what_parsers_disagree_on_is_refused_only_in_requests() {
    for text in ["NaN", "[-Infinity]", r#""\ud800""#, r#""\udc00\ud800""#, r#"[{"a": 1, "\u0061": 2}]"#] {
        error(text);
        assert!(Document::parse(text.as_bytes(), Rules::LENIENT).is_ok(), "{text}");
    }
}

#[test]
fn depth_and_size_are_limited_exactly() {
    let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
    assert!(Document::parse(nested(8).as_bytes(), STRICT).is_ok());
    assert_eq!(error(&nested(9)), Error::TooDeep(8));
    assert!(Document::parse(format!("{:?}", [0; 99]).as_bytes(), STRICT).is_ok());
    assert_eq!(error(&format!("{:?}", [0; 100])), Error::TooManyValues(100));
}

#[test]
fn a_field_has_one_spelling() {
    const FIELDS: Fields<1> = Fields::new(["taskId"]);
    let read = |text: &str| {
        let document = Document::parse(text.as_bytes(), STRICT).unwrap();
        FIELDS.read(document.root()).map(|[id]| id.map(|id| id.raw().to_owned())).ok()
    };
    for text in [r#"{"taskId": 1}"#, r#"{"task_id": 1}"#, r#"{"task\u0049d": 1}"#] {
        assert_eq!(read(text), Some(Some("1".into())), "{text}");
    }
    for text in [
        r#"{"taskId": null, "task_id": 1}"#,
        r#"{"TaskId": 1}"#,
        r#"{"taskid": 1}"#,
        r#"{"tas\u212aId": 1}"#,
        r#"{"ta\u017fkId": 1}"#,
        r#"{"pageSize": 1, "page_size": 2}"#,
    ] {
        assert_eq!(read(text), None, "{text}");
    }
}
