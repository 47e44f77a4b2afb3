//! Policy text as a tree that remembers where each value was written.

use std::{fmt, path::Path, sync::Arc};

use super::Problem;

/// Maps whose keys are names. Each named thing is written whole, in one place.
const NAMED: &[&str] = &["agents"];

#[derive(Clone)]
pub(super) struct Place {
    pub file: Arc<Path>,
    pub line: usize,
}

impl Place {
    pub fn problem(&self, message: impl Into<String>) -> Problem {
        Problem { file: self.file.to_path_buf(), line: Some(self.line), message: message.into() }
    }

    pub fn repeats(&self, what: &str, first: &Self) -> Problem {
        self.problem(format!("{what} is defined twice, here and at {first}; keep one"))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file.display(), self.line)
    }
}

#[derive(Clone)]
pub(super) struct Node {
    /// For a value in a map, the place of its key.
    pub place: Place,
    pub value: Value,
    pub is_quoted: bool,
    /// The keys of children that were taken out after an error, so that their absence causes no other.
    pub dropped: Vec<String>,
}

#[derive(Clone)]
pub(super) enum Value {
    Empty,
    /// Any scalar. Only the type that reads it knows whether it is a number.
    Text(String),
    List(Vec<Node>),
    Map(Vec<(String, Node)>),
    /// A value whose error is already reported.
    Broken,
}

impl Node {
    pub fn new(place: Place, value: Value) -> Self {
        Self { place, value, is_quoted: false, dropped: Vec::new() }
    }

    pub fn children(&self) -> impl Iterator<Item = &Self> {
        let (items, entries): (&[Self], &[(String, Self)]) = match &self.value {
            Value::List(items) => (items, &[]),
            Value::Map(entries) => (&[], entries),
            _ => (&[], &[]),
        };
        items.iter().chain(entries.iter().map(|(_, node)| node))
    }

    /// Whether nothing was dropped from this node or below it.
    pub fn is_intact(&self) -> bool {
        self.dropped.is_empty() && self.children().all(Self::is_intact)
    }

    /// The node at a dotted path, or its nearest parent that exists.
    pub fn nearest(&self, path: &str) -> &Self {
        self.step(path).map_or(self, |(child, rest)| child.nearest(rest))
    }

    /// Whether an error took away the value at `path`, part of it, or one of the keys beside it.
    pub fn is_damaged(&self, path: &str) -> bool {
        match self.step(path) {
            Some((child, "")) => !child.is_intact(),
            Some((child, rest)) => child.is_damaged(rest),
            None => !self.dropped.is_empty(),
        }
    }

    fn step<'p>(&self, path: &'p str) -> Option<(&Self, &'p str)> {
        match &self.value {
            Value::List(items) => {
                let (index, rest) = path.split_once('.').unwrap_or((path, ""));
                Some((items.get(index.parse::<usize>().ok()?)?, rest))
            }
            // A name may hold dots, so the longest key that fits wins.
            Value::Map(entries) if !path.is_empty() => entries
                .iter()
                .filter_map(|(key, node)| match path.strip_prefix(key.as_str())? {
                    "" => Some((node, "")),
                    rest => Some((node, rest.strip_prefix('.')?)),
                })
                .min_by_key(|(_, rest)| rest.len()),
            _ => None,
        }
    }

    /// Adds a later document's value for `path`: maps merge, lists append, and nothing is overridden.
    pub fn merge(&mut self, later: Self, path: &str, problems: &mut Vec<Problem>) {
        match (&mut self.value, later.value) {
            (Value::List(items), Value::List(more)) => items.extend(more),
            (Value::Map(entries), Value::Map(more)) => {
                for (key, node) in more {
                    let inner = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
                    match entries.iter_mut().find(|(known, _)| *known == key) {
                        None => entries.push((key, node)),
                        Some((_, first)) if NAMED.contains(&path) => {
                            problems.push(node.place.repeats(&format!("`{inner}`"), &first.place));
                        }
                        Some((_, first)) => first.merge(node, &inner, problems),
                    }
                }
            }
            _ => problems.push(later.place.repeats(&format!("`{path}`"), &self.place)),
        }
    }
}
