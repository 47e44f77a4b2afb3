//! Bounds the work of a JSON Schema. References let a few lines take exponential time or overflow the stack,
//! and the validator has no limit of its own, so these walks count what it would visit at worst.

use percent_encoding::percent_decode_str;
use serde_json::Value;

const MOST_SUBSCHEMAS: usize = 20_000;
const DEEPEST_SCHEMA: usize = 64;
/// For a schema that refers to itself: the subschemas that may apply to each value, and inside one another.
const STEPS_PER_VALUE: usize = 256;
const DEEPEST_CHECK: usize = 512;

/// The values that a subschema applies to.
#[derive(Clone, Copy, PartialEq)]
enum Reach<'a> {
    Same,
    Member(&'a str),
    Members,
    Items,
}

/// Refuses a schema that is too costly whatever the input. Returns whether it refers to itself.
pub fn is_recursive(root: &Value) -> Result<bool, String> {
    let mut walk = Expansion { root, path: Vec::new(), size: 0, is_recursive: false, has_references: false };
    walk.expand(root, 0, 1)?;
    let is_draft_4 = root.to_string().contains("draft-04");
    if walk.has_references && children(root).any(|child| has_own_base(child, is_draft_4)) {
        return Err("`$ref` cannot be used together with an inner `$id`".into());
    }
    Ok(walk.is_recursive)
}

/// Whether checking `value` against a recursive schema takes time in proportion to its size.
pub fn is_affordable(root: &Value, value: &Value) -> bool {
    visit(root, root, value, 0, &mut (MOST_SUBSCHEMAS + STEPS_PER_VALUE * count(value)))
}

/// The values in a value, itself included.
pub fn count(value: &Value) -> usize {
    1 + children(value).map(count).sum::<usize>()
}

struct Expansion<'a> {
    root: &'a Value,
    /// The schemas being expanded, each with the depth of the value that it applies to.
    path: Vec<(&'a Value, usize)>,
    size: usize,
    is_recursive: bool,
    has_references: bool,
}

impl<'a> Expansion<'a> {
    fn expand(&mut self, schema: &'a Value, level: usize, weight: usize) -> Result<(), String> {
        self.size += weight;
        if self.size > MOST_SUBSCHEMAS {
            return Err(format!("it expands to more than {MOST_SUBSCHEMAS} subschemas"));
        }
        if let Some(&(_, first_level)) = self.path.iter().find(|(known, _)| std::ptr::eq(*known, schema)) {
            self.is_recursive = true;
            return if first_level < level { Ok(()) } else { Err("a `$ref` leads back to itself".into()) };
        }
        if self.path.len() == DEEPEST_SCHEMA {
            return Err(format!("it is nested more than {DEEPEST_SCHEMA} deep, counting each `$ref`"));
        }
        self.has_references |= schema.get("$ref").is_some();
        self.path.push((schema, level));
        for (reach, inner) in subschemas(self.root, schema)? {
            self.expand(inner, level + usize::from(reach != Reach::Same), weight * passes(schema))?;
        }
        self.path.pop();
        Ok(())
    }
}

fn visit(root: &Value, schema: &Value, value: &Value, depth: usize, steps: &mut usize) -> bool {
    let Ok(inner) = subschemas(root, schema) else { return false };
    let Some(left) = steps.checked_sub(1).filter(|_| depth < DEEPEST_CHECK) else { return false };
    *steps = left;
    (0..passes(schema)).flat_map(|_| &inner).all(|&(reach, schema)| {
        let mut fits = |value| visit(root, schema, value, depth + 1, steps);
        match (reach, value) {
            (Reach::Same, _) => fits(value),
            (Reach::Member(name), _) => value.get(name).is_none_or(fits),
            (Reach::Members, Value::Object(_)) | (Reach::Items, Value::Array(_)) => children(value).all(fits),
            _ => true,
        }
    })
}

/// The `unevaluated` keywords run their neighbours again.
fn passes(schema: &Value) -> usize {
    1 + ["unevaluatedProperties", "unevaluatedItems"].iter().filter_map(|key| schema.get(key)).count()
}

fn subschemas<'a>(root: &'a Value, schema: &'a Value) -> Result<Vec<(Reach<'a>, &'a Value)>, String> {
    let mut found = Vec::new();
    for (keyword, value) in schema.as_object().into_iter().flatten() {
        let (reach, holds_several) = match (keyword.as_str(), value) {
            ("$ref", Value::String(reference)) => {
                found.push((Reach::Same, resolve(root, reference)?));
                continue;
            }
            ("properties", Value::Object(named)) => {
                found.extend(named.iter().map(|(name, schema)| (Reach::Member(name), schema)));
                continue;
            }
            ("$dynamicRef" | "$recursiveRef", _) => return Err(format!("`{keyword}` is not supported")),
            ("allOf" | "anyOf" | "oneOf" | "dependentSchemas" | "dependencies", _) => (Reach::Same, true),
            ("not" | "if" | "then" | "else" | "contentSchema", _) => (Reach::Same, false),
            ("patternProperties", _) => (Reach::Members, true),
            ("additionalProperties" | "unevaluatedProperties" | "propertyNames", _) => {
                (Reach::Members, false)
            }
            ("items" | "prefixItems" | "additionalItems" | "unevaluatedItems" | "contains", _) => {
                (Reach::Items, value.is_array())
            }
            _ => continue,
        };
        match holds_several {
            true => found.extend(children(value).map(|schema| (reach, schema))),
            false => found.push((reach, value)),
        }
    }
    Ok(found)
}

fn resolve<'a>(root: &'a Value, reference: &str) -> Result<&'a Value, String> {
    let (base, pointer) = reference.split_once('#').unwrap_or((reference, ""));
    let pointer = percent_decode_str(pointer).decode_utf8_lossy();
    root.pointer(&pointer).filter(|_| base.is_empty() || root["$id"] == base).ok_or_else(|| {
        "a `$ref` must point into the schema, as `#/$defs/name` does: nothing is fetched".into()
    })
}

/// Such a subschema's references would lead elsewhere than `resolve` takes them.
fn has_own_base(value: &Value, is_draft_4: bool) -> bool {
    value["$id"].is_string()
        || (is_draft_4 && value["id"].is_string())
        || children(value).any(|child| has_own_base(child, is_draft_4))
}

fn children(value: &Value) -> impl Iterator<Item = &Value> {
    let members = value.as_object().into_iter().flat_map(|members| members.values());
    members.chain(value.as_array().into_iter().flatten())
}
