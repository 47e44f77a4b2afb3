//! Short ways to edit and read JSON.

use serde_json::Value;

/// `document` with `value` at a dotted path such as `listeners.0.tls`. Missing objects are made.
pub fn with(mut document: Value, path: &str, value: impl Into<Value>) -> Value {
    let slot = path.split('.').fold(&mut document, |parent, step| match step.parse::<usize>() {
        Ok(index) => &mut parent[index],
        Err(_) => &mut parent[step],
    });
    *slot = value.into();
    document
}

#[track_caller]
pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("expected a string, found {value}")).to_owned()
}

/// The lines of `output` that are whole JSON values.
pub fn lines(output: &str) -> Vec<Value> {
    output.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
}
