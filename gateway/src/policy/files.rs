//! Finds policy files, and decodes them however an editor saved them.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::{Problem, Secret};

const MAX_MEBIBYTES: usize = 8;

/// The files that `path` stands for, in name order. Never empty.
pub fn list(path: &Path) -> Result<Vec<PathBuf>, Problem> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let entries = fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| unreadable(path, &error))?;
    paths.retain(|path| is_policy(path));
    paths.sort();
    if paths.is_empty() {
        return Err(problem(path, None, "this folder has no *.yaml or *.yml file".into()));
    }
    Ok(paths)
}

/// Hidden files, and the locks and backups that editors leave, are not policy.
fn is_policy(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    !name.starts_with(['.', '#', '~'])
        && (name.ends_with(".yaml") || name.ends_with(".yml"))
        && !path.is_dir()
}

/// The text of a file, less the line end that editors add.
pub fn read_secret(path: &Path) -> Result<Secret, Problem> {
    read(path).map(|text| Secret::new(text.trim_end_matches(['\r', '\n']).to_owned()))
}

/// Reads UTF-8 or UTF-16 text, without its byte-order mark.
pub(super) fn read(path: &Path) -> Result<String, Problem> {
    let limit = MAX_MEBIBYTES << 20;
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| unreadable(path, &error))?;
    if bytes.len() > limit {
        return Err(problem(path, None, format!("the file is larger than {MAX_MEBIBYTES} MiB")));
    }
    // Without a mark, YAML tells UTF-16 by the zero half of its first character.
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or(match bytes[..] {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    match text.find(|c| c == '\0' || (malformed && c == char::REPLACEMENT_CHARACTER)) {
        None => Ok(text.into_owned()),
        Some(at) => {
            let line = text[..at].matches('\n').count() + 1;
            Err(problem(path, Some(line), "this is not UTF-8 or UTF-16 text; save the file as UTF-8".into()))
        }
    }
}

fn unreadable(path: &Path, error: &io::Error) -> Problem {
    problem(path, None, format!("cannot be read: {error}"))
}

fn problem(path: &Path, line: Option<usize>, message: String) -> Problem {
    Problem { file: path.to_owned(), line, message }
}
