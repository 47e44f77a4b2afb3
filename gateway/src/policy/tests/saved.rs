//! Files and folders as people save them.

use std::{fs, os::unix::fs::symlink};

use super::{BASE, with};
use crate::policy::{Policy, Span, load};

#[test]
fn encodings_and_line_ends_give_the_same_policy() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("p.yaml");
    let marked = format!("\u{feff}{}", BASE.replace('\n', "\r\n"));
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    for bytes in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(BASE, u16::to_le_bytes),
    ] {
        fs::write(&path, bytes).unwrap();
        assert_eq!(load(&path).unwrap().policy, with("").unwrap().policy);
    }
    fs::write(&path, b"version: 1\n# caf\xe9\n").unwrap();
    assert!(load(&path).unwrap_err().to_string().contains("p.yaml:2: this is not UTF-8"));
}

#[test]
fn anchors_merge_and_scalars_take_the_type_of_their_key() {
    let more = "agents:
  a: &a {endpoints: 'http://a', timeout: 1s, skills: [007, no]}
  b: {timeout: 2s, <<: *a}
routes: [{to: b}, {to: {b: '9', a: 1}}]";
    let policy = with(more).unwrap().policy;
    let b = &policy.agents["b"];
    assert_eq!((b.timeout, b.endpoints[0].as_str()), (Span::seconds(2), "http://a/"));
    assert_eq!(b.skills, Some(vec!["007".into(), "no".into()]));
    assert_eq!(policy.routes[1].to.0, [("b".into(), 9), ("a".into(), 1)]);
}

#[test]
fn a_folder_merges_in_name_order_without_backups_and_reads_its_secrets() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    let key = |id: &str| format!("auth: {{hmac: [{{key_id: {id}, caller: c, secret_file: secret}}]}}");
    fs::create_dir(at("..data")).unwrap();
    fs::write(at("..data/a.yaml"), BASE).unwrap();
    symlink("..data/a.yaml", at("a.yaml")).unwrap();
    fs::write(at("c.yml"), key("second")).unwrap();
    fs::write(at("b.yaml"), key("first")).unwrap();
    fs::write(at("secret"), "hunter2\r\n").unwrap();
    for backup in ["a.yaml~", "a.yaml.bak", ".#a.yaml", "#a.yaml#", "._a.yaml"] {
        fs::write(at(backup), BASE).unwrap();
    }

    let loaded = load(folder.path()).unwrap();
    let keys = &loaded.policy.auth.hmac;
    assert_eq!([&keys[0].key_id, &keys[1].key_id], ["first", "second"]);
    assert_eq!(keys[0].secret.as_ref().unwrap().expose(), "hunter2");
    assert_eq!(loaded.files, ["a.yaml", "b.yaml", "c.yml", "secret"].map(at));
    assert_eq!(loaded.problem("auth.hmac.1.sender", "").file, at("c.yml"));
    assert!(!format!("{loaded:?}").contains("hunter2"));

    fs::write(at("d.yaml"), "agents:\n  shop: {timeout: 1s}").unwrap();
    let (here, there) = (at("d.yaml"), at("a.yaml"));
    let (here, there) = (here.display(), there.display());
    let expected = format!("{here}:2: `agents.shop` is defined twice, here and at {there}:4; keep one");
    assert_eq!(load(folder.path()).unwrap_err().to_string(), expected);
}

#[test]
fn later_stages_find_the_line_of_a_key_or_of_its_parent() {
    let loaded = with("agents:\n  shop.v2:\n    endpoints:\n      - http://a\n      - http://b").unwrap();
    assert_eq!(loaded.problem("agents.shop.v2.endpoints.1", "down").to_string(), "p.yaml:10: down");
    assert_eq!(loaded.problem("agents.shop.v2.tls.ca", "bad").to_string(), "p.yaml:7: bad");
}

#[test]
fn the_schema_offers_keys_and_refuses_others() {
    let schema = schemars::schema_for!(Policy).to_value();
    assert_eq!(schema["additionalProperties"], false);
    assert_eq!(schema["$defs"]["Dedup"]["properties"]["window"]["$ref"], "#/$defs/Span");
}
