//! Access rules: deny unless allowed, and a deny wins.

use std::sync::Arc;

use super::{
    Facts,
    matcher::{Matcher, Rules},
};
use crate::{
    base::refusal::{Reason, Refusal, quoted},
    policy::{Effect, Loaded, Problem},
};

/// Without rules, every authenticated caller is allowed.
pub struct Access(Option<Rules<(Arc<str>, Effect)>>);

pub struct Verdict {
    pub rule: Option<Arc<str>>,
    pub outcome: Result<(), Refusal>,
}

impl Access {
    pub fn new(loaded: &Loaded) -> Result<Self, Problem> {
        let Some(rules) = &loaded.policy.access else { return Ok(Self(None)) };
        let compiled = rules.iter().enumerate().map(|(index, rule)| {
            let matcher = Matcher::new(&rule.conditions(), rule.effect == Effect::Allow)
                .map_err(|error| loaded.problem(&format!("access.{index}.when"), error))?;
            Ok((matcher, (rule.name.as_str().into(), rule.effect)))
        });
        Ok(Self(Some(Rules::new(compiled.collect::<Result<_, Problem>>()?))))
    }

    pub fn judge(&self, facts: Facts<'_>) -> Verdict {
        let Some(rules) = &self.0 else { return Verdict { rule: None, outcome: Ok(()) } };
        let mut allowed_by = None;
        for (matcher, (name, effect)) in rules.candidates(facts) {
            let why = match (matcher.matches(facts), effect) {
                (Ok(false), _) => continue,
                (Ok(true), Effect::Allow) => {
                    allowed_by.get_or_insert(name);
                    continue;
                }
                (Ok(true), Effect::Deny) => format!("the rule `{name}` denies it"),
                (Err(error), _) => format!("the rule `{name}` cannot be evaluated: {error}"),
            };
            return Verdict { rule: Some(name.clone()), outcome: Err(denial(facts, &why)) };
        }
        let outcome = allowed_by.map(|_| ()).ok_or_else(|| {
            let has_token = !facts.input.caller.claims.is_null();
            let mut allowing =
                rules.candidates(facts).filter(|(_, (_, effect))| has_token && *effect == Effect::Allow);
            let lacks_scope = allowing.find_map(|(matcher, _)| matcher.missing_scope(facts));
            Refusal { lacks_scope, ..denial(facts, "no rule allows it") }
        });
        Verdict { rule: allowed_by.cloned(), outcome }
    }
}

fn denial(Facts { input, agent, skill }: Facts<'_>, why: &str) -> Refusal {
    let skill = skill.map_or_else(|| "no skill".into(), |skill| format!("the skill {}", quoted(skill)));
    let caller = quoted(&input.caller.name);
    Reason::AccessDenied.because(format!("{caller} may not make this call to `{agent}` with {skill}: {why}"))
}
