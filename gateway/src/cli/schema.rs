//! `schema`: the JSON Schema of one policy file.

use schemars::{Schema, generate::SchemaSettings, transform::RecursiveTransform};
use serde_json::Value;

use crate::policy::Policy;

#[derive(clap::Args)]
#[command(after_help = "Example:
  a2a-gateway schema > policy.schema.json

Editors find it through a policy file's first line:
  # yaml-language-server: $schema=policy.schema.json")]
pub struct Args {}

/// In draft 7, which the most editors read.
pub fn text() -> String {
    let settings = SchemaSettings::draft07().with_transform(RecursiveTransform(admit_variables));
    let mut schema = settings.into_generator().into_root_schema_for::<Policy>();
    // A required section may be in another file of the folder.
    schema.remove("required");
    format!("{:#}\n", schema.to_value())
}

/// A number or a flag may be written as `${NAME}`.
fn admit_variables(schema: &mut Schema) {
    let mut types = match schema.get("type") {
        Some(Value::Array(types)) => types.clone(),
        one => one.into_iter().cloned().collect(),
    };
    let has = |name: &str| types.iter().any(|kind| kind == name);
    if ["integer", "number", "boolean"].into_iter().any(has) && !has("string") {
        types.push("string".into());
        schema.insert("type".into(), types.into());
        schema.insert("pattern".into(), r"\$\{".into());
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_schema_takes_one_file_of_a_folder_and_marks_mistakes() {
        let validator = jsonschema::validator_for(&serde_json::from_str(&text()).unwrap()).unwrap();
        for good in [
            json!({"agents": {"shop": {"endpoints": ["http://a"], "timeout": "5s"}}}),
            json!({"workers": "${WORKERS}", "auth": {"anonymous": "${OPEN:-false}"}}),
            json!({"routes": [{"to": "a"}, {"to": {"a": 9, "b": 1}}], "limits": {"max_body": "1MB"}}),
        ] {
            assert!(validator.is_valid(&good), "{good}");
        }
        for bad in [
            json!({"agents": {"shop": {"endpoint": ["http://a"]}}}),
            json!({"workers": "many"}),
            json!({"store": {"kind": "tape"}}),
            json!({"access": [{"name": "no effect"}]}),
        ] {
            assert!(!validator.is_valid(&bad), "{bad}");
        }
    }
}
