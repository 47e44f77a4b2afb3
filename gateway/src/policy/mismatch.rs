//! How a tree fails to fit the format, in words that never repeat a secret.

use std::fmt;

use serde::de::{self, Expected, Unexpected};

use super::problem::{closest, suggest};

#[derive(Debug, thiserror::Error)]
#[error("{kind:?}")]
pub(super) struct Mismatch {
    pub kind: Kind,
    /// The child positions that lead to the value, innermost first.
    pub trail: Vec<usize>,
}

#[derive(Debug)]
pub(super) enum Kind {
    Invalid(String),
    UnknownKey { message: String, meant: Option<&'static str> },
    MissingKey(&'static str),
    AlreadyReported,
}

impl Mismatch {
    pub fn inside(mut self, position: usize) -> Self {
        self.trail.push(position);
        self
    }
}

impl From<Kind> for Mismatch {
    fn from(kind: Kind) -> Self {
        Self { kind, trail: Vec::new() }
    }
}

impl de::Error for Mismatch {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Kind::Invalid(message.to_string()).into()
    }

    // The standard message quotes the value.
    fn invalid_type(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::custom(format!("expected {expected}"))
    }

    fn unknown_variant(word: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format!("unknown value `{word}`; {}", suggest(word, known)))
    }

    fn unknown_field(written: &str, known: &'static [&'static str]) -> Self {
        // `{secret:abc}` is one key, and all that follows the colon is somebody's value.
        let key = written.trim().split(|c: char| c == ':' || c == '=' || c.is_whitespace()).next();
        let key = key.unwrap_or_default();
        let meant = closest(key, known);
        let beside_secrets = known.iter().any(|key| key.ends_with("_file"));
        let message = if written.contains(|c: char| c.is_whitespace() && c != ' ') {
            "a key holds a no-break space or a tab; use plain spaces".to_owned()
        } else if known.contains(&key) {
            format!("`{key}` must be followed by a colon and a space")
        } else if beside_secrets && meant.is_none() {
            format!("unknown key (not shown, as it may be a secret); {}", suggest(key, known))
        } else {
            format!("unknown key `{key}`; {}", suggest(key, known))
        };
        Kind::UnknownKey { message, meant }.into()
    }

    fn missing_field(key: &'static str) -> Self {
        Kind::MissingKey(key).into()
    }
}
