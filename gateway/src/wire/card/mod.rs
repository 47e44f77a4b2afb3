//! Agent Cards: reading those of any generation, and writing and signing the ones that the gateway serves.

mod canonical;
mod grpc;
mod hosts;
mod interfaces;
mod layout;
mod members;
mod security;
mod serve;
mod signer;
#[cfg(test)]
mod tests;
mod verifier;

use std::{collections::HashSet, sync::Arc};

use serde_json::{Map, Value};

use self::members::{flag, items, member, text};
pub use self::{
    grpc::{GrpcAddress, GrpcInterface},
    layout::Layout,
    security::Security,
    serve::{GrpcOffer, Offer, serve},
    signer::Signer,
    verifier::Verifier,
};
use super::{
    Dialect,
    json::{self, Document, Rules},
};

type Object = Map<String, Value>;

const LONGEST_SKILL_ID: usize = 256;
const RULES: Rules = Rules { max_depth: 64, max_values: 1 << 20, strict: true };

#[derive(Debug, Clone, PartialEq)]
pub struct Card {
    /// As the agent wrote it.
    pub json: Map<String, Value>,
    /// Those over HTTP that the gateway carries, the agent's preference first.
    pub interfaces: Vec<Interface>,
    pub grpc: Vec<GrpcInterface>,
    /// The host and port of the first of those over HTTP.
    pub authority: Option<String>,
    /// Why they may be wrong.
    pub doubt: Option<&'static str>,
    /// The gRPC interfaces have taken the place of the others.
    uses_grpc: bool,
    pub skills: Vec<Skill>,
    pub streaming: bool,
    pub push: bool,
    pub extended: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Interface {
    pub dialect: Dialect,
    /// The URL's path and query, safe in a request line: at least `/`, and with no dot segments.
    pub path: String,
    /// Only A2A 1.0 has tenants. It is the agent's text, so it needs encoding in a path.
    pub tenant: Option<String>,
    pub layout: Layout,
    /// The path continues that of the replica's endpoint.
    pub is_below_endpoint: bool,
}

impl Interface {
    pub fn new(dialect: Dialect, path: &str) -> Self {
        Self { dialect, path: path.into(), tenant: None, layout: Layout::OneUrl, is_below_endpoint: false }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Skill {
    pub id: Arc<str>,
    pub json: Map<String, Value>,
}

impl Card {
    #[cfg(any(test, fuzzing))]
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        Self::parse_with(bytes, &[])
    }

    /// A card with no usable interface gets these dialects, if there are any.
    pub fn parse_with(bytes: &[u8], fallback: &[Dialect]) -> Result<Self, String> {
        let bytes = bytes.strip_prefix(json::BYTE_ORDER_MARK).unwrap_or(bytes);
        let document = Document::parse(bytes, RULES).map_err(|error| match error {
            json::Error::RepeatedKey(key) => format!("the card repeats the key {:?}", start_of(&key)),
            error => format!("the card cannot be read as JSON: {error}"),
        })?;
        match document.root().to_value() {
            Ok(Value::Object(json)) => Self::read(json, fallback),
            Ok(_) => Err("the card is not a JSON object".into()),
            Err(error) => Err(format!("the card cannot be read as JSON: {error}")),
        }
    }

    /// For an agent that has no card.
    pub fn without_source(name: &str, dialects: &[Dialect], path: &str, skills: &[String]) -> Self {
        let path = interfaces::request_path(path).unwrap_or_else(|| "/".into());
        let interface = |&dialect| Interface::new(dialect, &path);
        Self {
            json: Object::from_iter([("name".into(), name.into())]),
            interfaces: dialects.iter().map(interface).collect(),
            grpc: Vec::new(),
            authority: None,
            doubt: None,
            uses_grpc: false,
            skills: usable(skills.iter().map(|id| Skill::plain(id))),
            streaming: false,
            push: false,
            extended: false,
        }
    }

    /// Puts the gRPC interfaces in the place of the others, for an agent that is reached over gRPC.
    pub fn use_grpc(&mut self) {
        self.interfaces = self.grpc.iter().map(|grpc| grpc.interface.clone()).collect();
        self.uses_grpc = true;
    }

    pub fn required_extensions(&self) -> impl Iterator<Item = &str> {
        let all = capabilities(&self.json).into_iter().flat_map(|it| members::objects(it, "extensions"));
        all.filter(|extension| flag(extension, "required")).filter_map(|extension| text(extension, "uri"))
    }

    /// What one of the interfaces' dialects is on the wire.
    pub fn dialect_name(&self, dialect: Dialect) -> &'static str {
        match dialect {
            Dialect::Rpc1 if self.uses_grpc => "A2A 1.0 gRPC",
            Dialect::Rest03 if self.uses_grpc => "A2A 0.3 gRPC",
            _ => dialect.name(),
        }
    }

    /// Keeps only the listed skills, where a trailing `*` matches a prefix, and adds those that are missing.
    pub fn pin_skills(&mut self, allowed: &[String]) {
        let is_allowed =
            |skill: &Skill| allowed.iter().any(|pattern| super::matches_name(pattern, &skill.id));
        let exact = allowed.iter().filter(|pattern| !pattern.ends_with('*')).map(|id| Skill::plain(id));
        self.skills = usable(self.skills.drain(..).filter(is_allowed).chain(exact));
    }

    fn read(json: Object, fallback: &[Dialect]) -> Result<Self, String> {
        let ((interfaces, grpc), doubt) = match interfaces::read(&json) {
            Ok(listed) => (listed, interfaces::doubt(&json)),
            Err(error) if fallback.is_empty() || text(&json, "name").is_none() => return Err(error),
            Err(_) => {
                let assumed = fallback.iter().map(|&dialect| Interface::new(dialect, "/"));
                ((assumed.collect(), Vec::new()), Some("it lists no interface"))
            }
        };
        let authority = interfaces::authority(&json);
        if member(&json, "skills").is_some_and(|skills| !skills.is_array()) {
            return Err("the card's `skills` is not a list".into());
        }
        let skills = usable(items(&json, "skills").iter().filter_map(Skill::read));
        let can = |name| capabilities(&json).is_some_and(|capabilities| flag(capabilities, name));
        let (streaming, push) = (can("streaming"), can("pushNotifications"));
        let extended = can("extendedAgentCard") || flag(&json, "supportsAuthenticatedExtendedCard");
        Ok(Self {
            json,
            interfaces,
            grpc,
            authority,
            doubt,
            uses_grpc: false,
            skills,
            streaming,
            push,
            extended,
        })
    }
}

impl Skill {
    /// The JSON Schema of the skill's input. Some cards hold a bare list or map of names there instead.
    pub fn parameters(&self) -> Option<&Value> {
        let parameters = self.json.get("parameters")?;
        let is_type = |name: &Value| {
            let types = ["object", "array", "string", "number", "integer", "boolean", "null"];
            name.as_str().is_some_and(|name| types.contains(&name))
        };
        let is_schema =
            parameters.as_object()?.iter().any(|(keyword, value)| match (keyword.as_str(), value) {
                ("type", Value::Array(names)) => names.iter().all(is_type),
                ("type", name) => is_type(name),
                ("$schema" | "$ref", Value::String(_))
                | ("required" | "allOf" | "anyOf" | "oneOf", Value::Array(_)) => true,
                ("properties", Value::Object(properties)) => properties.values().all(Value::is_object),
                _ => false,
            });
        is_schema.then_some(parameters)
    }

    /// The id, if it has no name.
    pub fn name(&self) -> &str {
        text(&self.json, "name").unwrap_or(&self.id)
    }

    pub fn description(&self) -> &str {
        text(&self.json, "description").unwrap_or_default()
    }

    fn read(json: &Value) -> Option<Self> {
        let json = json.as_object()?;
        Some(Self { id: text(json, "id")?.into(), json: json.clone() })
    }

    fn plain(id: &str) -> Self {
        Self {
            id: id.into(),
            json: Object::from_iter([("id".into(), id.into()), ("name".into(), id.into())]),
        }
    }
}

fn capabilities(card: &Object) -> Option<&Object> {
    member(card, "capabilities")?.as_object()
}

/// The first skill with each id, unless the id is empty or too long.
fn usable(skills: impl Iterator<Item = Skill>) -> Vec<Skill> {
    let mut seen = HashSet::new();
    skills
        .filter(|skill| (1..=LONGEST_SKILL_ID).contains(&skill.id.len()) && seen.insert(skill.id.clone()))
        .collect()
}

/// As much of an agent's text as an error message should hold.
fn start_of(text: &str) -> &str {
    &text[..text.floor_char_boundary(80)]
}
