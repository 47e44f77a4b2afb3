//! A rule's `when`, in CEL.

use std::sync::LazyLock;

use cel::{
    Context, Program, Value,
    common::ast::{EntryExpr, Expr, IdedExpr},
};

use super::Facts;
use crate::wire::Operation;

const VARIABLES: [&str; 8] =
    ["caller", "claims", "certificate", "address", "agent", "skill", "operation", "payload"];

static FUNCTIONS: LazyLock<Context<'static, 'static>> = LazyLock::new(Context::default);

pub struct Expression {
    program: Program,
    /// Only those that it mentions are built for it.
    variables: Vec<&'static str>,
}

impl Expression {
    pub fn compile(source: &str) -> Result<Self, String> {
        let program = Program::compile(source).map_err(|errors| {
            format!("`when` is not valid CEL: {}", errors.to_string().lines().next().unwrap_or_default())
        })?;
        if let Some(name) = unknown_name(program.expression(), &VARIABLES) {
            return Err(format!("`when` has no variable `{name}`; it has {}", VARIABLES.join(", ")));
        }
        let references = program.references();
        let variables = VARIABLES.into_iter().filter(|name| references.has_variable(name)).collect();
        Ok(Self { program, variables })
    }

    /// An agent may read any of a message's payloads, so an allow rule must hold for all of them and any
    /// other rule for one. Calls that carry no work have no payload to judge.
    pub fn holds(&self, facts: Facts<'_>, for_all: bool) -> Result<bool, String> {
        if !self.variables.contains(&"payload") {
            return self.evaluate(facts, &serde_json::Value::Null);
        }
        if !facts.input.call.operation.is_message() {
            return Ok(for_all);
        }
        let payloads = facts.input.payloads().map_err(|refusal| refusal.cause)?;
        for payload in payloads {
            if self.evaluate(facts, payload)? != for_all {
                return Ok(!for_all);
            }
        }
        Ok(for_all)
    }

    fn evaluate(
        &self,
        Facts { input, agent, skill }: Facts<'_>,
        payload: &serde_json::Value,
    ) -> Result<bool, String> {
        let mut context = FUNCTIONS.new_inner_scope();
        for &name in &self.variables {
            let value = match name {
                "caller" => (*input.caller.name).into(),
                "claims" => from_json(&input.caller.claims),
                "certificate" => from_json(&serde_json::json!(input.certificate)),
                "address" => input.address.to_string().into(),
                "agent" => agent.into(),
                "skill" => skill.unwrap_or_default().into(),
                "operation" => match input.call.operation {
                    Operation::Custom => input.call.verb.as_deref().unwrap_or_default().into(),
                    operation => operation.name().into(),
                },
                _ => from_json(payload),
            };
            context.add_variable_from_value(name, value);
        }
        match self.program.execute(&context) {
            Ok(Value::Bool(holds)) => Ok(holds),
            Ok(_) => Err("it gave neither true nor false".into()),
            Err(cel::ExecutionError::NoSuchKey(key)) => {
                Err(format!("there is no {}", crate::base::refusal::quoted(&key)))
            }
            // CEL's own messages quote values, which may be a body's or a token's.
            Err(_) => Err("a value has the wrong type, or a name is unknown".into()),
        }
    }
}

/// A name that is no variable in scope, and no type or namespace of CEL's own.
fn unknown_name<'a>(expression: &'a IdedExpr, scope: &[&'a str]) -> Option<&'a str> {
    let entry_parts = |entry: &'a EntryExpr| match entry {
        EntryExpr::MapEntry(entry) => vec![&entry.key, &entry.value],
        EntryExpr::StructField(field) => vec![&field.value],
    };
    let parts: Vec<&IdedExpr> = match &expression.expr {
        Expr::Ident(name) => {
            let is_type = || Program::compile(name).is_ok_and(|alone| alone.execute(&FUNCTIONS).is_ok());
            let is_known = scope.contains(&name.as_str()) || matches!(name.as_str(), "optional" | "google");
            return (!is_known && !is_type()).then_some(name);
        }
        Expr::Comprehension(each) => {
            let bound = [&each.iter_var, &each.accu_var].into_iter().chain(&each.iter_var2);
            let inner: Vec<_> = bound.map(String::as_str).chain(scope.iter().copied()).collect();
            return unknown_name(&each.iter_range, scope).or_else(|| unknown_name(&each.loop_step, &inner));
        }
        Expr::Call(call) => call.target.as_deref().into_iter().chain(&call.args).collect(),
        Expr::Select(select) => vec![&select.operand],
        Expr::List(list) => list.elements.iter().collect(),
        Expr::Map(map) => map.entries.iter().flat_map(|entry| entry_parts(&entry.expr)).collect(),
        _ => Vec::new(),
    };
    parts.into_iter().find_map(|part| unknown_name(part, scope))
}

/// A whole number is an `int` however it was spelled, since Protobuf clients send 2 as 2.0.
fn from_json(json: &serde_json::Value) -> Value {
    use serde_json::Value as Json;
    match json {
        Json::Null => Value::Null,
        Json::Bool(flag) => Value::Bool(*flag),
        Json::Number(number) => match (number.as_i64(), number.as_f64().unwrap_or(f64::NAN)) {
            (Some(whole), _) => Value::Int(whole),
            (None, real) if real.fract() == 0.0 && real.abs() < 9e15 => Value::Int(real as i64),
            (None, real) => Value::Float(real),
        },
        Json::String(text) => text.as_str().into(),
        Json::Array(items) => items.iter().map(from_json).collect::<Vec<_>>().into(),
        Json::Object(members) => {
            let members = members.iter().map(|(key, value)| (key.clone(), from_json(value)));
            members.collect::<std::collections::HashMap<_, _>>().into()
        }
    }
}
