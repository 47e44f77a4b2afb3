//! `${NAME}` and `${NAME:-default}` in values.

use std::env::VarError;

const SYNTAX: &str = "write `${NAME}` or `${NAME:-default}`, or `$$` for a plain `$`";

/// Fills in variables. What they hold is taken as it is: it is neither YAML nor expanded again.
pub(super) fn expand(
    text: &str,
    lookup: impl Fn(&str) -> Result<String, VarError>,
) -> Result<String, String> {
    let mut expanded = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once('$') {
        expanded.push_str(before);
        let Some(opened) = after.strip_prefix('{') else {
            expanded.push('$');
            rest = after.strip_prefix('$').unwrap_or(after);
            continue;
        };
        let (reference, after) = opened.split_once('}').ok_or(format!("`${{` is never closed; {SYNTAX}"))?;
        expanded.push_str(&resolve(reference, &lookup)?);
        rest = after;
    }
    Ok(expanded + rest)
}

fn resolve(reference: &str, lookup: impl Fn(&str) -> Result<String, VarError>) -> Result<String, String> {
    let (name, default) = reference.split_once(":-").map_or((reference, None), |(a, b)| (a, Some(b)));
    if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
        return Err(format!("`${{` is not followed by a variable's name; {SYNTAX}"));
    }
    if reference.contains("${") {
        return Err(format!("the default for {name} cannot hold another variable"));
    }
    match (lookup(name), default) {
        (Ok(value), Some(default)) if value.is_empty() => Ok(default.to_owned()),
        (Ok(value), _) => Ok(value),
        (Err(VarError::NotUnicode(_)), _) => Err(format!("the environment variable {name} is not UTF-8")),
        (Err(VarError::NotPresent), Some(default)) => Ok(default.to_owned()),
        (Err(VarError::NotPresent), None) => {
            Err(format!("the environment variable {name} is not set; export it before starting the gateway"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expanded(text: &str) -> Result<String, String> {
        expand(text, |name| match name {
            "A" => Ok("x: ${B}".into()),
            "EMPTY" => Ok(String::new()),
            _ => Err(VarError::NotPresent),
        })
    }

    #[test]
    fn variables_defaults_and_escapes_are_filled_in_once() {
        assert_eq!(expanded("<${A}> ${A:-no}").unwrap(), "<x: ${B}> x: ${B}");
        assert_eq!(expanded("${B:-http://b:1}/${EMPTY:-c}${EMPTY}").unwrap(), "http://b:1/c");
        assert_eq!(expanded("$${A} $A $$ $").unwrap(), "${A} $A $ $");
    }

    #[test]
    fn a_bad_reference_is_an_error_that_does_not_repeat_the_text() {
        assert!(expanded("${B}").unwrap_err().contains("B is not set"));
        for text in ["a${hunter2", "${hunter2!}", "${}", "${B:-${hunter2}}"] {
            assert!(!expanded(text).unwrap_err().contains("hunter2"), "{text}");
        }
    }
}
