use super::{
    spelling::{folded_hash, hash_of_name},
    *,
};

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

#[test]
fn a_repeated_key_is_found_however_it_is_written_and_wherever_it_stands() {
    let many = (0..40).map(|number| format!(r#""k{number}":0,"#)).collect::<String>();
    for text in [
        r#"{"":1,"":2}"#,
        r#"{"\u0061":1,"a":2}"#,
        r#"{"a":{"b":1},"c":[],"a":2}"#,
        &format!(r#"{{{many}"k7":1}}"#),
    ] {
        assert!(matches!(error(text), Error::RepeatedKey(_)), "{text}");
    }
    assert!(Document::parse(format!(r#"{{{many}"k":{{"k":1}}}}"#).as_bytes(), STRICT).is_ok());
}

#[test]
fn a_skim_of_a_large_text_finds_the_outer_fields_with_a_small_index() {
    let wide = (0..20_000).map(|number| format!(r#""k{number}":0"#)).collect::<Vec<_>>().join(",");
    let list = format!("{:?}", vec![[0]; 20_000]);
    let task = format!(r#"{{"history":{list},"metadata":{{{wide}}},"status":{{"state":3}},"id":"t"}}"#);
    let text = format!(r#"{{"result":{{"task":{task}}},"id":7}}"#);
    let document = Document::skim(text.as_bytes()).unwrap();
    let at = |path: &str| path.split('.').fold(document.root(), |at, key| at.get(key).unwrap()).raw();
    assert_eq!([at("id"), at("result.task.id"), at("result.task.status.state")], ["7", "\"t\"", "3"]);
    assert_eq!(at("result.task.history"), list);
    assert!(document.nodes.capacity() <= 1024);
    assert!(Document::skim(text.replacen("[0]]", "[0,]]", 1).as_bytes()).is_err());
}

#[test]
fn a_scan_is_not_misled_by_what_strings_hold() {
    let long = format!(r#""{}\"]é\\""#, "x".repeat(40));
    let text = format!(r#"{{ "a\"," : [ {long} , {{"}}":-1.5e3}},null ] ,"":{{ }} }}"#);
    let members: Vec<_> = scan::members(&text).collect();
    assert_eq!((members.len(), members[0].0, members[1]), (2, r#""a\",""#, (r#""""#, "{ }")));
    assert!(scan::items(members[0].1).eq([&long, r#"{"}":-1.5e3}"#, "null"]));
    assert_eq!(scan::tokens(&text).collect::<String>(), text.replace(' ', ""));
}

proptest::proptest! {
    #[test]
    fn keys_share_a_hash_exactly_when_they_are_spellings_of_one_name(
        key in "[@-B_`-bYZ\\[yz{ \x7féÉ\u{7ff}]{0,20}",
        changes in proptest::collection::vec((0..20_usize, "[@A_`aZ\\[z{\x7féÉ]?"), 0..3),
    ) {
        let mut other: Vec<_> = key.to_ascii_uppercase().chars().map(String::from).collect();
        for (at, text) in changes {
            other.get_mut(at).into_iter().for_each(|character| character.clone_from(&text));
        }
        let (other, name) = (other.concat(), |key: &str| key.replace('_', "").to_ascii_lowercase());
        assert_eq!(folded_hash(&key) == folded_hash(&other), name(&key) == name(&other));
        assert_eq!(is_same_name(&key, &other), name(&key) == name(&other));
        if key.is_ascii() {
            assert_eq!(hash_of_name(&key), folded_hash(&key));
        }
    }
}
