//! One request to run a skill, whichever protocol carried it.

use axum::http::HeaderMap;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::Stop;
use crate::a2a::Message;

const SKILL_KEYS: [&str; 3] = ["skillId", "skill_id", "skill"];
/// Up to here a double holds every integer exactly.
const MAX_EXACT_INTEGER: f64 = (1_u64 << 53) as f64;

#[derive(Debug, Default)]
pub struct Call {
    pub message_id: String,
    /// An envelope has none.
    pub task_id: Option<String>,
    pub skill: Option<String>,
    /// On a task's later turns: the earlier parameters, overlaid with the new ones.
    pub parameters: Map<String, Value>,
    /// This message's text parts.
    pub text: String,
    /// Whether this message answers a question that the agent asked.
    pub is_reply: bool,
    pub headers: HeaderMap,
}

impl Call {
    /// Reads a data part `{skill_id, parameters}`, or a bare data part of parameters with the skill
    /// named in message metadata, request metadata or `X-A2A-Skill`.
    pub(crate) fn from_message(
        message: &Message,
        request_metadata: Option<&Map<String, Value>>,
        headers: HeaderMap,
    ) -> Self {
        let data = message.parts.iter().find_map(|part| part.data.as_ref()?.as_object());
        let mut data = data.cloned().unwrap_or_default();
        let named_in_data = data.remove("skill_id");
        let skill = (named_in_data.as_ref().and_then(Value::as_str))
            .or_else(|| skill_in(message.metadata.as_ref()?))
            .or_else(|| skill_in(request_metadata?))
            .or_else(|| headers.get("x-a2a-skill")?.to_str().ok())
            .map(str::to_owned);
        let parameters = match data.get_mut("parameters") {
            Some(Value::Object(parameters)) => std::mem::take(parameters),
            _ => data,
        };
        let message_id = message.message_id.clone();
        Self { message_id, skill, parameters, text: message.text(), headers, ..Self::default() }
    }

    /// Parses the parameters, or rejects the call with the name of the one at fault.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Stop> {
        let parameters = self.parameters.iter().map(|(name, value)| (name.clone(), restore_integer(value)));
        serde_path_to_error::deserialize(Value::Object(parameters.collect()))
            .map_err(|error| Stop::rejected("invalid_parameters", error))
    }
}

fn skill_in(metadata: &Map<String, Value>) -> Option<&str> {
    SKILL_KEYS.iter().find_map(|key| metadata.get(*key)?.as_str())
}

/// Protobuf holds all numbers as doubles, so the Python SDK sends a quantity of 2 as `2.0`.
fn restore_integer(value: &Value) -> Value {
    match value.as_f64() {
        Some(number) if number.fract() == 0.0 && number.abs() < MAX_EXACT_INTEGER => (number as i64).into(),
        _ => value.clone(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::a2a::{Part, Role};

    #[derive(Debug, serde::Deserialize)]
    struct Quantity {
        qty: u32,
    }

    fn message(data: Value) -> Message {
        Message::new(Role::User, vec![Part::text("please"), Part::data(data)])
    }

    #[test]
    fn the_skill_may_be_named_in_the_data_either_metadata_or_a_header() {
        let wrapped = message(json!({"skill_id": "quote", "parameters": {"qty": 2}}));
        let bare = message(json!({"qty": 2}));
        let metadata = json!({"skillId": "quote"}).as_object().cloned();
        let mut headers = HeaderMap::new();
        headers.insert("x-a2a-skill", "quote".parse().unwrap());

        for call in [
            Call::from_message(&wrapped, None, HeaderMap::new()),
            Call::from_message(&bare, metadata.as_ref(), HeaderMap::new()),
            Call::from_message(&Message { metadata, ..bare.clone() }, None, HeaderMap::new()),
            Call::from_message(&bare, None, headers),
        ] {
            assert_eq!(call.skill.as_deref(), Some("quote"));
            assert_eq!(Value::Object(call.parameters), json!({"qty": 2}));
        }
    }

    #[test]
    fn a_whole_double_is_an_integer_and_a_fraction_is_refused_by_name() {
        let parse = |qty| {
            Call::from_message(&message(json!({"qty": qty})), None, HeaderMap::new()).parse::<Quantity>()
        };
        assert_eq!(parse(2.0).unwrap().qty, 2);
        assert!(matches!(parse(2.5), Err(Stop::Rejected(problem)) if problem.message.starts_with("qty:")));
    }
}
