//! What the types cannot say: ranges, references, repeated names and files.
//!
//! Each check is a line or two that names its key by dotted path, from which the file and line follow.

mod agents;
mod auth;
mod credentials;
mod network;
mod push;
mod rules;
mod serving;
mod store;

use std::{
    collections::HashMap,
    fs::{self, File},
    hash::Hash,
    path::PathBuf,
};

pub use self::{agents::is_agent_name, auth::SIGNATURE_LIFE};
use super::{FilePath, Policy, Problem, Secret, files, tree::Node};

#[derive(Default)]
pub(super) struct Findings {
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
    pub files: Vec<PathBuf>,
}

/// Checks the policy, and reads each `*_file` secret into its plain field.
pub(super) fn run(policy: &mut Policy, tree: &Node) -> Findings {
    let mut checker = Checker { tree, found: Findings::default() };
    serving::check(&mut checker, policy);
    store::check(&mut checker, policy);
    auth::check(&mut checker, policy);
    agents::check(&mut checker, policy);
    rules::check(&mut checker, policy);
    push::check(&mut checker, policy);
    credentials::check(&mut checker, policy);
    network::check(&mut checker, policy);
    checker.found
}

struct Checker<'a> {
    tree: &'a Node,
    found: Findings,
}

impl Checker<'_> {
    /// Says nothing where an earlier error took a value away, since that is the likely cause.
    fn error(&mut self, at: &str, message: impl Into<String>) {
        if !self.tree.is_damaged(at) {
            self.found.errors.push(self.tree.nearest(at).place.problem(message));
        }
    }

    fn require(&mut self, holds: bool, at: &str, message: impl Into<String>) {
        if !holds {
            self.error(at, message);
        }
    }

    fn warn_if(&mut self, doubtful: bool, at: &str, message: impl Into<String>) {
        if doubtful {
            self.found.warnings.push(self.tree.nearest(at).place.problem(message));
        }
    }

    fn nonzero(&mut self, at: &str, is_zero: bool) {
        self.require(!is_zero, at, format!("`{}` must be more than zero", last_key(at)));
    }

    fn filled(&mut self, at: &str, text: &str) {
        self.require(!text.trim().is_empty(), at, format!("`{}` is empty; give it a value", last_key(at)));
    }

    /// Takes each item's path, its identity, and the words for it in a message.
    fn unique<K: Hash + Eq>(&mut self, items: impl IntoIterator<Item = (String, K, String)>) {
        let mut seen = HashMap::new();
        for (at, identity, what) in items {
            let place = &self.tree.nearest(&at).place;
            if let Some(first) = seen.insert(identity, place) {
                self.found.errors.push(place.repeats(&what, first));
            }
        }
    }

    /// No two items of the list at `list` have the same text under `key`.
    fn unique_by<T>(&mut self, list: &str, key: &str, items: &[T], text: impl Fn(&T) -> &String) {
        self.unique(items.iter().map(text).enumerate().map(|(index, text)| {
            (format!("{list}.{index}.{key}"), text, format!("the {key} `{text}` in `{list}`"))
        }));
    }

    fn readable(&mut self, at: &str, path: Option<&FilePath>) {
        let Some(path) = path else { return };
        self.refer_to(path);
        // Opening a pipe would wait for a writer.
        let cause = match fs::metadata(path) {
            Ok(found) if !found.is_file() => Some("it is not a file".to_owned()),
            _ => File::open(path).err().map(|error| error.to_string()),
        };
        if let Some(cause) = cause {
            let (key, path) = (last_key(at), path.display());
            self.error(at, format!("`{key}`: cannot read {path}: {cause}; paths are relative to this file"));
        }
    }

    /// Settles the secret at `at` from its plain or its `_file` form. Returns the path of the form used.
    fn secret(&mut self, at: &str, plain: &mut Option<Secret>, file: Option<&FilePath>) -> String {
        let key = last_key(at);
        let at = if file.is_some() { format!("{at}_file") } else { at.to_owned() };
        if let Some(file) = file {
            self.require(plain.is_none(), &at, format!("give `{key}` or `{key}_file`, not both"));
            self.refer_to(file);
            match files::read_secret(file) {
                Ok(secret) => *plain = Some(secret),
                Err(problem) => self.error(&at, format!("`{key}_file`: {problem}")),
            }
        }
        let is_empty = plain.as_ref().is_some_and(|secret| secret.expose().trim().is_empty());
        self.require(!is_empty, &at, format!("`{key}` is empty; check the variable or file it comes from"));
        at
    }

    /// The secret, if there is one, survives being sent as a header's value.
    fn fits_header(&mut self, at: &str, secret: Option<&Secret>) {
        let Some(text) = secret.map(Secret::expose).filter(|text| !text.trim().is_empty()) else { return };
        let fits = text.is_ascii() && text.trim() == text && http::HeaderValue::from_str(text).is_ok();
        let rule = "must be ASCII on one line, with no space at either end";
        self.require(fits, at, format!("`{}` is sent in a header, so it {rule}", last_key(at)));
    }

    fn refer_to(&mut self, path: &FilePath) {
        if !self.found.files.contains(&path.0) {
            self.found.files.push(path.0.clone());
        }
    }
}

fn last_key(path: &str) -> &str {
    path.rsplit('.').find(|key| key.parse::<usize>().is_err()).unwrap_or(path)
}
