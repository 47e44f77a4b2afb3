//! YAML text to trees: anchors, merge keys, several documents and environment variables.

use std::{collections::HashMap, env, path::Path, sync::Arc};

use serde_saphyr::granit_parser::{Event, Parser, ScalarStyle, ScanError, StrInput};

use super::{
    Problem, environment,
    tree::{Node, Place, Value},
};

const MAX_DEPTH: usize = 32;
/// The bytes that anchors and aliases may copy in one file. A few lines could otherwise fill any memory.
const MAX_COPIED: usize = 32 << 20;

/// The file's documents, each a map. Errors that leave the rest readable go to `problems`.
pub(super) fn parse(file: &Path, text: &str, problems: &mut Vec<Problem>) -> Result<Vec<Node>, Problem> {
    // Files that were joined with `cat` have byte-order marks in the middle.
    let text = text.trim_start_matches('\u{feff}').replace("\n\u{feff}", "\n");
    let events = Parser::new_from_str(&text);
    let mut reader =
        Reader { file: file.into(), text: &text, events, anchors: HashMap::new(), copied: 0, problems };
    let mut documents = Vec::new();
    while let Some(document) = reader.node(0)? {
        match document.value {
            Value::Empty => {}
            Value::Map(_) => documents.push(document),
            // With one after its first colon, the file starts with text.
            Value::Text(text) if text.contains(":\u{a0}") => {
                return Err(document.place.problem("replace the no-break space after `:` with a plain one"));
            }
            _ => return Err(document.place.problem("a policy is made of keys, such as `version: 1`")),
        }
    }
    Ok(documents)
}

struct Reader<'a> {
    file: Arc<Path>,
    text: &'a str,
    events: Parser<'a, StrInput<'a>>,
    anchors: HashMap<usize, Node>,
    copied: usize,
    problems: &'a mut Vec<Problem>,
}

impl Reader<'_> {
    /// The next whole value, or `None` at the end of the enclosing list, map or file.
    fn node(&mut self, depth: usize) -> Result<Option<Node>, Problem> {
        while let Some(next) = self.events.next() {
            let (event, span) = next.map_err(|error| self.syntax_error(&error))?;
            let place = self.place(span.start.line());
            if depth > MAX_DEPTH {
                return Err(too_deep(&place));
            }
            if event.tag().is_some_and(|tag| !tag.is_yaml_core_schema()) {
                return Err(place.problem("YAML tags are not supported; quote a value that starts with `!`"));
            }
            let mut is_quoted = false;
            let value = match &event {
                Event::Scalar { value, style, .. } => {
                    is_quoted = !matches!(style, ScalarStyle::Plain { .. });
                    self.scalar(value, style, &place)
                }
                Event::SequenceStart { .. } => self.list(depth + 1)?,
                Event::MappingStart { .. } => self.map(depth + 1)?,
                Event::Alias { anchor_id, .. } => {
                    let anchored = self.anchors.get(anchor_id);
                    let anchored =
                        anchored.ok_or_else(|| place.problem("an alias is inside its own anchor"))?;
                    is_quoted = anchored.is_quoted;
                    copy(anchored, depth, &mut self.copied, &place)?.value
                }
                Event::SequenceEnd { .. } | Event::MappingEnd { .. } => break,
                _ => continue,
            };
            let node = Node { is_quoted, ..Node::new(place, value) };
            if let Some(anchor) = event.anchor_id() {
                self.anchors.insert(anchor, copy(&node, depth, &mut self.copied, &node.place)?);
            }
            return Ok(Some(node));
        }
        Ok(None)
    }

    fn scalar(&mut self, text: &str, style: &ScalarStyle, place: &Place) -> Value {
        if matches!(style, ScalarStyle::Plain { .. }) {
            if matches!(text, "" | "~" | "null" | "Null" | "NULL") {
                return Value::Empty;
            }
            // Taken as text, these would silently become part of a name or a secret.
            if text.starts_with(['“', '”', '„', '‘', '’']) {
                return self.broken(place, "curly quotes are not quotes in YAML; use straight ones".into());
            }
        }
        match environment::expand(text, |name| env::var(name)) {
            Ok(text) => Value::Text(text),
            Err(message) => self.broken(place, message),
        }
    }

    fn broken(&mut self, place: &Place, message: String) -> Value {
        self.problems.push(place.problem(message));
        Value::Broken
    }

    fn list(&mut self, depth: usize) -> Result<Value, Problem> {
        std::iter::from_fn(|| self.node(depth).transpose()).collect::<Result<_, _>>().map(Value::List)
    }

    fn map(&mut self, depth: usize) -> Result<Value, Problem> {
        let mut entries = Vec::new();
        let mut inherited = Vec::new();
        let mut places = HashMap::new();
        while let Some(key) = self.node(depth)? {
            let Some(mut node) = self.node(depth)? else { break };
            node.place = key.place;
            match key.value {
                Value::Text(key) if key == "<<" => inherit(node, &mut inherited)?,
                Value::Text(key) => match places.get(&key) {
                    Some(first) => self.problems.push(node.place.repeats(&format!("`{key}`"), first)),
                    None => {
                        places.insert(key.clone(), node.place.clone());
                        entries.push((key, node));
                    }
                },
                Value::Broken => {}
                _ => {
                    return Err(node.place.problem("a key must be text; quote a value that starts with `{`"));
                }
            }
        }
        // A map's own keys win over merged ones, and earlier merges over later ones.
        inherited.retain(|(key, node)| places.insert(key.clone(), node.place.clone()).is_none());
        entries.extend(inherited);
        Ok(Value::Map(entries))
    }

    fn place(&self, line: usize) -> Place {
        Place { file: self.file.clone(), line }
    }

    fn syntax_error(&self, error: &ScanError) -> Problem {
        let line = error.marker().line();
        let written = self.text.lines().nth(line.saturating_sub(1)).unwrap_or_default();
        let indent = &written[..written.len() - written.trim_start().len()];
        let info = error.info();
        let fix = if indent.contains(|c| c != ' ') {
            "indent with plain spaces, not tabs"
        } else if written.starts_with("```") {
            "remove the Markdown fence lines"
        } else if self.text.lines().take(line).skip(line.saturating_sub(2)).any(|it| it.contains('\u{a0}')) {
            "replace the no-break space here or just above with a plain one"
        } else if info.contains("anchor") || info.contains("alias") {
            "quote a value that starts with `*` or `&`, and define an anchor earlier in the same document"
        } else if written.contains("${") && !written.contains("\"${") {
            "inside `[...]` or `{...}`, put quotes around `${NAME}`"
        } else if written.contains('\\') {
            "put a value with backslashes in single quotes"
        } else {
            "check the indentation, quotes and brackets here and just above"
        };
        self.place(line).problem(format!("not valid YAML: {info}; {fix}"))
    }
}

/// Collects the entries that a merge key (`<<`) brings in.
fn inherit(source: Node, inherited: &mut Vec<(String, Node)>) -> Result<(), Problem> {
    match source.value {
        Value::Map(entries) => inherited.extend(entries),
        Value::List(sources) => sources.into_iter().try_for_each(|source| inherit(source, inherited))?,
        _ => return Err(source.place.problem("`<<` takes the alias of a map, such as `<<: *defaults`")),
    }
    Ok(())
}

fn copy(node: &Node, depth: usize, copied: &mut usize, at: &Place) -> Result<Node, Problem> {
    let (bytes, height) = measure(node);
    *copied += bytes;
    if *copied > MAX_COPIED {
        return Err(at.problem(format!("aliases expand to more than {} MiB", MAX_COPIED >> 20)));
    }
    if depth + height > MAX_DEPTH {
        return Err(too_deep(at));
    }
    Ok(node.clone())
}

/// A node's bytes in memory, and the levels below it.
fn measure(node: &Node) -> (usize, usize) {
    let text = match &node.value {
        Value::Text(text) => text.len(),
        Value::Map(entries) => entries.iter().map(|(key, _)| key.len()).sum(),
        _ => 0,
    };
    let own = (size_of::<Node>() + text, 0);
    node.children()
        .map(measure)
        .fold(own, |(bytes, height), child| (bytes + child.0, height.max(child.1 + 1)))
}

fn too_deep(place: &Place) -> Problem {
    place.problem(format!("values are nested more than {MAX_DEPTH} levels deep"))
}
