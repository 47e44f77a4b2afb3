//! Finds the rules that apply to a call, without reading those that cannot.

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::{Facts, expression::Expression};
use crate::{
    policy::{Conditions, Names, Network},
    wire::Operation,
};

/// Most names fit inline. In a large policy, each pointer that a call follows is a cache miss.
type Name = SmallVec<[u8; 24]>;

pub struct NameSet {
    exact: HashSet<Name>,
    prefixes: SmallVec<[Name; 1]>,
}

impl NameSet {
    pub fn new(names: &Names) -> Option<Self> {
        let names = names.as_ref()?;
        Some(Self {
            exact: names
                .iter()
                .filter(|name| !name.ends_with('*'))
                .map(|name| name.as_bytes().into())
                .collect(),
            prefixes: names
                .iter()
                .filter_map(|name| name.as_bytes().strip_suffix(b"*"))
                .map(Into::into)
                .collect(),
        })
    }

    pub fn contains(&self, name: &str) -> bool {
        let name = name.as_bytes();
        self.prefixes.iter().any(|prefix| name.starts_with(prefix)) || self.exact.contains(name)
    }
}

/// The positions of rules, each filed under the caller, agent or skill names that single it out best.
#[derive(Default)]
pub struct Index {
    by_name: [HashMap<Name, SmallVec<[u32; 4]>>; 3],
    everywhere: Vec<u32>,
}

impl Index {
    /// Takes each rule's callers, agents and skills.
    pub fn new<'a>(rules: impl Iterator<Item = [Option<&'a NameSet>; 3]>) -> Self {
        let exact =
            |names: Option<&'a NameSet>| names.filter(|names| names.prefixes.is_empty()).map(|it| &it.exact);
        let rules: Vec<_> = rules.map(|rule| rule.map(exact)).collect();
        let mut uses: HashMap<(usize, &[u8]), usize> = HashMap::default();
        for (kind, names) in rules.iter().flat_map(|rule| rule.iter().enumerate()) {
            names.iter().copied().flatten().for_each(|name| *uses.entry((kind, name)).or_default() += 1);
        }
        let mut index = Self::default();
        for (position, rule) in (0..).zip(&rules) {
            let choices = rule.iter().enumerate().filter_map(|(kind, names)| Some((kind, (*names)?)));
            match choices.min_by_key(|(kind, names)| names.iter().map(|name| uses[&(*kind, &**name)]).max()) {
                Some((kind, names)) => {
                    names
                        .iter()
                        .for_each(|name| index.by_name[kind].entry(name.clone()).or_default().push(position));
                }
                None => index.everywhere.push(position),
            }
        }
        index
    }

    /// In the policy's order.
    pub fn find(&self, names: [Option<&str>; 3]) -> SmallVec<[u32; 8]> {
        let mut found = SmallVec::new();
        self.everywhere.iter().for_each(|&position| found.push(position));
        for (filed, name) in self.by_name.iter().zip(names).filter(|(filed, _)| !filed.is_empty()) {
            let Some(positions) = name.and_then(|name| filed.get(name.as_bytes())) else { continue };
            positions.iter().for_each(|&position| found.push(position));
            found.sort_unstable();
        }
        found
    }
}

pub struct Matcher {
    callers: Option<NameSet>,
    agents: Option<NameSet>,
    skills: Option<NameSet>,
    operations: Option<NameSet>,
    scopes: Option<NameSet>,
    networks: Option<Vec<Network>>,
    when: Option<Expression>,
    /// An allow rule limited to skills also admits calls that carry no work and have no skill, such as
    /// listing one's tasks.
    is_allow: bool,
}

impl Matcher {
    pub fn new(conditions: &Conditions<'_>, is_allow: bool) -> Result<Self, String> {
        Ok(Self {
            callers: NameSet::new(conditions.callers),
            agents: NameSet::new(conditions.agents),
            skills: NameSet::new(conditions.skills),
            operations: NameSet::new(conditions.operations),
            scopes: NameSet::new(conditions.scopes),
            networks: conditions.networks.clone(),
            when: conditions.when.as_deref().map(Expression::compile).transpose()?,
            is_allow,
        })
    }

    /// The error says why `when` could not be evaluated.
    pub fn matches(&self, facts: Facts<'_>) -> Result<bool, String> {
        let has_scope =
            |scopes: &NameSet| facts.input.caller.scopes.iter().any(|scope| scopes.contains(scope));
        if self.scopes.as_ref().is_none_or(has_scope) {
            self.matches_but_for_scopes(facts)
        } else {
            Ok(false)
        }
    }

    /// A scope with which the call would match.
    pub fn missing_scope(&self, facts: Facts<'_>) -> Option<Box<str>> {
        let scope = self.scopes.as_ref()?.exact.iter().min()?;
        (self.matches_but_for_scopes(facts) == Ok(true)).then(|| String::from_utf8_lossy(scope).into())
    }

    fn matches_but_for_scopes(&self, facts: Facts<'_>) -> Result<bool, String> {
        let Facts { input, agent, skill } = facts;
        let holds =
            |names: &Option<NameSet>, test: &dyn Fn(&NameSet) -> bool| names.as_ref().is_none_or(test);
        let is_in =
            |networks: &Vec<Network>| networks.iter().any(|network| network.0.contains(&input.address));
        let carries_no_work = self.is_allow && !input.call.operation.is_message();
        let applies = holds(&self.callers, &|callers| callers.contains(&input.caller.name))
            && holds(&self.agents, &|agents| agents.contains(agent))
            && holds(&self.skills, &|skills| skill.map_or(carries_no_work, |skill| skills.contains(skill)))
            && holds(&self.operations, &|operations| has_operation(operations, facts))
            && self.networks.as_ref().is_none_or(is_in);
        match &self.when {
            Some(expression) if applies => expression.holds(facts, self.is_allow),
            _ => Ok(applies),
        }
    }
}

/// `SendMessage` covers its streaming form, which would otherwise be a way around a deny.
fn has_operation(operations: &NameSet, facts: Facts<'_>) -> bool {
    let call = facts.input.call;
    match call.operation {
        Operation::Custom => call.verb.as_deref().is_some_and(|method| operations.contains(method)),
        Operation::Stream if operations.contains(Operation::Send.name()) => true,
        operation => operations.contains(operation.name()),
    }
}

/// Rules with their matchers.
pub struct Rules<T> {
    rules: Vec<(Matcher, T)>,
    /// For calls with a skill, and for calls without.
    indexes: [Index; 2],
}

impl<T> Rules<T> {
    pub fn new(rules: Vec<(Matcher, T)>) -> Self {
        let index = |by_skill: bool| {
            Index::new(rules.iter().map(|(rule, _)| {
                [rule.callers.as_ref(), rule.agents.as_ref(), rule.skills.as_ref().filter(|_| by_skill)]
            }))
        };
        Self { indexes: [index(true), index(false)], rules }
    }

    pub fn candidates<'a>(&'a self, facts: Facts<'_>) -> impl Iterator<Item = &'a (Matcher, T)> + use<'a, T> {
        let index = &self.indexes[usize::from(facts.skill.is_none())];
        let found = index.find([Some(&facts.input.caller.name), Some(facts.agent), facts.skill]);
        found.into_iter().map(|position| &self.rules[position as usize])
    }

    pub fn all(&self) -> impl Iterator<Item = &T> {
        self.rules.iter().map(|(_, rule)| rule)
    }
}
