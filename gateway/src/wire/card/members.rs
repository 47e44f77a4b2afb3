//! Members of a card in either spelling. Parsing, serving and verifying all read through here, so that
//! they cannot disagree on which spelling counts.

use serde_json::Value;

use super::Object;

/// The member with this camelCase name, or else with its snake_case one. Null counts as absent.
pub fn member<'a>(object: &'a Object, name: &str) -> Option<&'a Value> {
    spellings(object, name).next()
}

pub fn spellings<'a>(object: &'a Object, name: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    let mut snake = String::new();
    for letter in name.chars() {
        if letter.is_ascii_uppercase() {
            snake.push('_');
        }
        snake.push(letter.to_ascii_lowercase());
    }
    let other = if snake == name { None } else { object.get(&snake) };
    object.get(name).into_iter().chain(other).filter(|value| !value.is_null())
}

/// A string that is not empty.
pub fn text<'a>(object: &'a Object, name: &str) -> Option<&'a str> {
    member(object, name)?.as_str().filter(|text| !text.is_empty())
}

pub fn flag(object: &Object, name: &str) -> bool {
    member(object, name).and_then(Value::as_bool).unwrap_or(false)
}

pub fn items<'a>(object: &'a Object, name: &str) -> &'a [Value] {
    member(object, name).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

pub fn texts<'a>(object: &'a Object, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    items(object, name).iter().filter_map(Value::as_str)
}

pub fn objects<'a>(object: &'a Object, name: &str) -> impl Iterator<Item = &'a Object> + use<'a> {
    items(object, name).iter().filter_map(Value::as_object)
}
