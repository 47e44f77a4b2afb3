//! Imports in the gateway's source run down one list, and never up.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

const SOURCE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../gateway/src");
/// Each may import those after it.
const LAYERS: [&str; 17] = [
    "cli",
    "server",
    "admin",
    "inbound",
    "pipeline",
    "state",
    "outbound",
    "push",
    "decide",
    "directory",
    "identity",
    "ledger",
    "telemetry",
    "net",
    "policy",
    "wire",
    "base",
];

/// The first name of each path that follows `prefix`, with `{...}` groups opened.
fn names_after(prefix: &str, source: &str) -> BTreeSet<String> {
    let first_name =
        |text: &str| text.trim_start().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    let mut names = BTreeSet::new();
    for rest in source.split(prefix).skip(1) {
        names.insert(first_name(rest));
        let mut depth = 0;
        for (at, symbol) in rest.char_indices() {
            depth += i32::from(symbol == '{') - i32::from(symbol == '}');
            match depth {
                ..=0 => break,
                1 if "{,".contains(symbol) => _ = names.insert(first_name(&rest[at + 1..])),
                _ => {}
            }
        }
    }
    names
}

fn upward_imports(layer: &str, source: &str) -> Vec<String> {
    let above: Vec<_> = LAYERS.iter().take_while(|name| **name != layer).collect();
    let names = names_after("crate::", source).into_iter().chain(names_after("super::super::", source));
    names.filter(|name| above.contains(&&name.as_str())).collect()
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let all = entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] });
    all.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).collect()
}

#[test]
fn every_module_is_in_the_list_and_imports_only_those_below_it() {
    let entries =
        fs::read_dir(SOURCE).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let expected = LAYERS.into_iter().chain(["lib.rs", "main.rs"]).map(String::from);
    assert_eq!(entries.collect::<BTreeSet<_>>(), expected.collect());
    for layer in LAYERS {
        for file in files(&Path::new(SOURCE).join(layer)) {
            let upward = upward_imports(layer, &fs::read_to_string(&file).unwrap());
            assert!(upward.is_empty(), "{} imports {upward:?}", file.display());
        }
    }
}

#[test]
fn an_upward_import_is_caught_however_it_is_written() {
    for source in [
        "use crate::state::Node;",
        "use crate::{\n    base::{clock, refusal::Refusal},\n    state,\n};",
        "fn f(node: &crate::state::Node) {}",
        "use super::super::state;",
    ] {
        assert_eq!(upward_imports("ledger", source), ["state"], "{source}");
    }
    assert!(upward_imports("ledger", "use crate::{wire::{state, push}, base};").is_empty());
}

#[test]
fn the_pipeline_knows_no_transport_and_has_no_circle() {
    let mut stages = Vec::new();
    for file in files(&Path::new(SOURCE).join("pipeline")) {
        let source = fs::read_to_string(&file).unwrap();
        for word in ["pingora", "tokio::net", "h2::", "rustls", "net::transport"] {
            assert!(!source.contains(word), "{} names {word}", file.display());
        }
        stages
            .push((file.file_stem().unwrap().to_str().unwrap().to_owned(), names_after("super::", &source)));
    }
    stages.retain(|(name, _)| name != "mod");
    while !stages.is_empty() {
        let left: Vec<_> = stages.iter().map(|(name, _)| name.clone()).collect();
        stages.retain(|(_, imports)| left.iter().any(|name| imports.contains(name)));
        assert!(stages.len() < left.len(), "some of these import each other: {left:?}");
    }
}
