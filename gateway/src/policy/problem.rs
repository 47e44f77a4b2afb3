//! What is wrong with a policy, and where.

use std::{fmt, path::PathBuf};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    pub file: PathBuf,
    /// Counted from 1. `None` when the file itself cannot be read.
    pub line: Option<usize>,
    pub message: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:", self.file.display())?;
        if let Some(line) = self.line {
            write!(f, "{line}:")?;
        }
        // A quoted value may hold line ends, and each problem gets exactly one line.
        write!(f, " {}", self.message.replace(char::is_control, " "))
    }
}

/// Everything that is wrong with a policy. Displays one `FILE:LINE: message` a line.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problems(pub Vec<Problem>);

impl Problems {
    /// In reading order, and without the repeats that aliases cause.
    pub(super) fn sorted(mut problems: Vec<Problem>) -> Self {
        problems.sort();
        problems.dedup();
        Self(problems)
    }
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Problem::to_string).collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for Problems {}

/// The known word that `word` is probably a misspelling of.
pub(super) fn closest<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let word = word.to_lowercase();
    let likeness = |other: &str| strsim::normalized_damerau_levenshtein(&word, &other.to_lowercase());
    let scored = known.iter().map(|other| (likeness(other), *other));
    scored.filter(|(score, _)| *score >= 0.6).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, other)| other)
}

/// The likely fix for an unknown word: the closest known one, or else the choices.
pub(super) fn suggest(word: &str, known: &[&str]) -> String {
    match closest(word, known) {
        Some(other) => format!("did you mean `{other}`?"),
        None => format!("expected one of `{}`", known.join("`, `")),
    }
}
