//! The Agent Card.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

pub const CARD_PATH: &str = "/.well-known/agent-card.json";

/// What an agent says about itself. The server adds where and how to reach it.
pub struct Card {
    pub name: &'static str,
    pub description: &'static str,
    pub version: &'static str,
    pub skills: Vec<Skill>,
}

#[derive(Serialize)]
pub struct Skill {
    pub id: &'static str,
    pub name: &'static str,
    pub description: &'static str,
    pub tags: &'static [&'static str],
    pub examples: &'static [&'static str],
    /// A JSON Schema, from [`schema_of`].
    pub parameters: Value,
}

/// Derives a skill's schema from the type that parses its parameters, so that the two cannot drift.
pub fn schema_of<T: JsonSchema>() -> Value {
    schemars::schema_for!(T).to_value()
}

impl Card {
    pub(crate) fn to_json(&self, binding: &str, url: &str) -> Value {
        json!({
            "name": self.name,
            "description": self.description,
            "version": self.version,
            "supportedInterfaces": [{"url": url, "protocolBinding": binding, "protocolVersion": "1.0"}],
            "capabilities": {"streaming": true, "pushNotifications": false},
            "defaultInputModes": ["application/json", "text/plain"],
            "defaultOutputModes": ["application/json", "text/plain"],
            "skills": self.skills,
        })
    }
}
