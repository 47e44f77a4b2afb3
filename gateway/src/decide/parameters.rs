//! A skill's parameters, and the JSON Schema that they must fit.

use jsonschema::{PatternOptions, Validator, error::ValidationErrorKind};
use serde_json::Value;

use super::{Request, schema_cost};
use crate::{
    policy::Limits,
    refusal::{Reason, Refusal, quoted},
    wire::{Call, Dialect, decode, json},
};

/// To explain a failure, the validator keeps an error for each value in each alternative.
const MOST_VALUES_EXPLAINED: usize = 10_000;

pub struct Schema {
    validator: Validator,
    /// The schema, if it refers to itself, so that its cost depends on the input's shape.
    recursive: Option<Value>,
}

impl Schema {
    /// jsonschema is built without its resolvers, so a remote `$ref` is an error and is never fetched.
    /// Patterns run in linear time.
    pub fn new(schema: &Value) -> Result<Self, String> {
        let options = jsonschema::options().with_pattern_options(PatternOptions::regex());
        let built = schema_cost::is_recursive(schema).and_then(|is_recursive| {
            let validator = options.build(schema).map_err(|error| error.to_string())?;
            Ok(Self { validator, recursive: is_recursive.then(|| schema.clone()) })
        });
        built.map_err(|error| format!("not a usable JSON Schema: {error}"))
    }

    /// A2A messages of text or files alone have no parameters to check.
    pub fn check(&self, request: &Request<'_>) -> Result<(), Refusal> {
        if request.call.payloads.is_empty() && request.call.dialect.version().is_some() {
            return Ok(());
        }
        request.payloads()?.iter().try_for_each(|payload| self.check_one(payload))
    }

    fn check_one(&self, payload: &Value) -> Result<(), Refusal> {
        let refuse = |cause| Err(Reason::InvalidParameters.because(cause));
        if self.recursive.as_ref().is_some_and(|schema| !schema_cost::is_affordable(schema, payload)) {
            return refuse("the parameters are nested too deep to be checked against the skill's schema");
        }
        if self.validator.is_valid(payload) {
            return Ok(());
        }
        let is_small = schema_cost::count(payload) <= MOST_VALUES_EXPLAINED;
        let Some(Err(error)) = is_small.then(|| self.validator.validate(payload)) else {
            return refuse("the parameters do not fit the skill's schema");
        };
        let path = error.instance_path().to_string().replace('/', ".");
        let field = match error.kind() {
            ValidationErrorKind::Required { property } => {
                format!("{path}.{}", property.as_str().unwrap_or_default())
            }
            _ => path,
        };
        let field = field.strip_prefix('.').map_or_else(|| "the parameters".into(), quoted);
        let mut fault = error.masked().to_string();
        fault.truncate(fault.floor_char_boundary(200));
        Err(Reason::InvalidParameters.because(format!("{field}: {fault}")))
    }
}

/// About the most memory that judging a payload takes: its tree, and the copy that a `when` works on.
pub fn memory_needed(payload: &[u8], limits: &Limits) -> usize {
    2 * (payload.len() + json::scan::most_values(payload).min(limits.max_values) * json::NODE_SIZE)
}

/// Each payload as the skill gets it: the `parameters` of `{skill_id, parameters}`, or else the data less
/// its `skill_id`. A message with no data has one empty payload.
pub(super) fn read(call: &Call, limits: &Limits) -> Result<Vec<Value>, Refusal> {
    let mut payloads = Vec::new();
    for span in &call.payloads {
        let text = &call.body[span.clone()];
        let document = decode::parse(text, limits)?;
        json::refuse_twins(document.root())?;
        let mut payload = (document.root().to_value())
            .map_err(|error| Reason::InvalidParameters.because(format!("the parameters: {error}")))?;
        if let Some(data) = payload.as_object_mut().filter(|_| call.dialect != Dialect::PlainRpc) {
            let names_skill =
                data.shift_remove("skill_id").or_else(|| data.shift_remove("skillId")).is_some();
            if let Some(parameters) = data.get_mut("parameters").filter(|_| names_skill).map(Value::take) {
                // An agent that reads the outer keys instead must not find anything unjudged there.
                if data.len() > 1 {
                    return Err(Reason::AmbiguousRequest.because("`parameters` has other data beside it"));
                }
                payload = parameters;
            }
        }
        payloads.push(payload);
    }
    if payloads.is_empty() {
        payloads.push(Value::Object(serde_json::Map::new()));
    }
    Ok(payloads)
}
