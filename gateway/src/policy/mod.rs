//! Policy files, read into one validated, immutable [`Policy`].
//!
//! `files` finds and decodes them, `yaml` parses each into a `tree` that remembers lines, `typed` turns
//! the merged tree into the types of `format`, and `checks` looks at what the values mean together.

mod checks;
mod environment;
mod files;
mod format;
mod mismatch;
mod problem;
mod schema_source;
mod summary;
#[cfg(test)]
mod tests;
mod tree;
mod typed;
mod values;
mod yaml;

use std::{
    fmt,
    path::{Path, PathBuf},
};

pub use checks::{SIGNATURE_LIFE, is_agent_name};
pub use files::{list as list_files, read_secret};
pub use format::*;
pub use problem::{Problem, Problems};
pub use schema_source::SchemaSource;
use tree::{Node, Place, Value};
pub use values::*;

/// A valid policy, with every `*_file` secret read into its plain field.
#[derive(Clone)]
pub struct Loaded {
    pub policy: Policy,
    pub warnings: Vec<Problem>,
    /// Every file read or referred to: policies, secrets and certificates.
    pub files: Vec<PathBuf>,
    tree: Node,
}

impl Loaded {
    /// A problem at a key such as `listeners.0.tls.cert`, or at its nearest parent that was written.
    pub fn problem(&self, key_path: &str, message: impl Into<String>) -> Problem {
        self.tree.nearest(key_path).place.problem(message)
    }
}

// The tree holds secrets as plain text, so it is left out.
impl fmt::Debug for Loaded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Loaded").field("policy", &self.policy).finish_non_exhaustive()
    }
}

/// Loads one file, or a folder whose `*.yaml` and `*.yml` files merge in name order.
pub fn load(path: &Path) -> Result<Loaded, Problems> {
    let paths = files::list(path)?;
    let mut loaded = assemble(&paths[0], paths.iter().map(|path| (path.as_path(), files::read(path))))?;
    loaded.files.splice(0..0, paths);
    Ok(loaded)
}

/// Loads a policy as if the file `name` held `yaml`.
pub fn from_text(name: &str, yaml: &str) -> Result<Loaded, Problems> {
    let name = Path::new(name);
    assemble(name, [(name, Ok(yaml.to_owned()))])
}

fn assemble<'a>(
    first: &Path,
    sources: impl IntoIterator<Item = (&'a Path, Result<String, Problem>)>,
) -> Result<Loaded, Problems> {
    let mut tree = Node::new(Place { file: first.into(), line: 1 }, Value::Map(Vec::new()));
    let mut problems = Vec::new();
    let mut all_parsed = true;
    for (path, text) in sources {
        match text.and_then(|text| yaml::parse(path, &text, &mut problems)) {
            Ok(documents) => documents.into_iter().for_each(|next| tree.merge(next, "", &mut problems)),
            Err(problem) => {
                problems.push(problem);
                all_parsed = false;
            }
        }
    }
    // With a whole file missing, further errors would mostly be false.
    let Some(mut policy) = all_parsed.then(|| typed::read(&mut tree, &mut problems)).flatten() else {
        return Err(Problems::sorted(problems));
    };
    let found = checks::run(&mut policy, &tree);
    problems.extend(found.errors);
    if !problems.is_empty() {
        return Err(Problems::sorted(problems));
    }
    Ok(Loaded { policy, warnings: Problems::sorted(found.warnings).0, files: found.files, tree })
}
