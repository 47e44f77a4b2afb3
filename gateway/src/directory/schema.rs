//! The JSON Schema that a skill's parameters must fit.

use jsonschema::{PatternOptions, Validator, error::ValidationErrorKind};
use serde_json::Value;

use super::schema_cost;
use crate::base::refusal::{Reason, Refusal, quoted};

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

    pub fn check(&self, payload: &Value) -> Result<(), Refusal> {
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
