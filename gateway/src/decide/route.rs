//! Chooses the agent: by a known task, the path, a name, a known context, a route, a skill, the default, or
//! the only one.

use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::matcher::{Index, NameSet};
use crate::{
    base::refusal::{Reason, Refusal, quoted},
    directory::{Agent, Catalog, Directory},
    ledger::Ownership,
    policy::Policy,
    wire::{Call, path::Scope},
};

pub struct Routes {
    routes: Vec<Route>,
    index: Index,
    default_agent: Option<String>,
    by_words: bool,
    /// The skills that routes name outright.
    skills: foldhash::HashSet<String>,
}

struct Route {
    callers: Option<NameSet>,
    skills: Option<NameSet>,
    to: Vec<(String, u32)>,
}

/// The agent and the skill as a request names them.
#[derive(Debug, Clone, Copy)]
pub struct Names<'a> {
    pub agent: Option<&'a Arc<Agent>>,
    pub is_in_path: bool,
    pub skill: Option<&'a str>,
}

pub type Agents<'a> = SmallVec<[&'a Arc<Agent>; 2]>;

pub struct Choice<'a> {
    /// The best first. The others may stand in for it.
    pub agents: Agents<'a>,
    pub skill: Option<Arc<str>>,
    pub how: How,
}

/// What decided the route.
#[derive(Clone, Copy, PartialEq)]
pub enum How {
    Task,
    Path,
    Name,
    Context,
    Route,
    Skill,
    Words,
    Default,
    Only,
    Retry,
}

impl How {
    pub fn name(self) -> &'static str {
        match self {
            Self::Task => "task",
            Self::Path => "path",
            Self::Name => "name",
            Self::Context => "context",
            Self::Route => "route",
            Self::Skill => "skill",
            Self::Words => "words",
            Self::Default => "default",
            Self::Only => "only",
            Self::Retry => "retry",
        }
    }
}

/// `tenant` and `receiver` mean other things too, so they count only when they are an agent's name.
pub fn names<'a>(scope: &'a Scope, call: &'a Call, directory: &'a Directory) -> Result<Names<'a>, Refusal> {
    let (path_agent, path_skill) = match scope {
        Scope::All => (None, None),
        Scope::Agent(name) => (Some(name), None),
        Scope::Skill(id) => (None, Some(id)),
    };
    let certain = path_agent.into_iter().chain(&call.agent).map(|name| directory.require(name));
    let possible = call.tenant.iter().chain(&call.receiver).filter_map(|name| directory.agent(name));
    let possible = possible.filter(|named| {
        let path_agent = path_agent.and_then(|name| directory.agent(name));
        !path_agent.is_some_and(|agent| agent.has_tenant(&named.name))
    });
    let mut agent: Option<&Arc<Agent>> = None;
    for next in certain.chain(possible.map(Ok)) {
        let next = next?;
        if let Some(first) = agent.replace(next).filter(|first| first.name != next.name) {
            return Err(conflict("agent", &first.name, &next.name));
        }
    }
    if let Some((first, second)) =
        path_skill.zip(call.skill.as_ref()).filter(|(first, second)| first != second)
    {
        return Err(conflict("skill", first, second));
    }
    let skill = path_skill.or(call.skill.as_ref()).map(String::as_str);
    Ok(Names { agent, is_in_path: path_agent.is_some(), skill })
}

impl Routes {
    pub fn new(policy: &Policy) -> Self {
        let compile = |route: &crate::policy::Route| Route {
            callers: NameSet::new(&route.callers),
            skills: NameSet::new(&route.skills),
            to: route.to.0.clone(),
        };
        let routes: Vec<_> = policy.routes.iter().map(compile).collect();
        let index =
            Index::new(routes.iter().map(|route| [route.callers.as_ref(), None, route.skills.as_ref()]));
        let skills = policy.routes.iter().flat_map(|route| route.skills.iter().flatten()).cloned().collect();
        Self {
            routes,
            index,
            default_agent: policy.default_agent.clone(),
            by_words: policy.routing.by_words,
            skills,
        }
    }

    pub fn names_skill(&self, skill: &str) -> bool {
        self.skills.contains(skill)
    }

    /// For a call about a known task, which inherits the task's skill.
    pub fn follow_task<'a>(
        names: Names<'a>,
        task: &Ownership,
        agent: &'a Arc<Agent>,
    ) -> Result<Choice<'a>, Refusal> {
        let skill = match (&task.place.skill, names.skill) {
            (Some(own), Some(named)) if **own != *named => return Err(conflict("skill", named, own)),
            (own, named) => own.clone().or_else(|| named.map(Into::into)),
        };
        Ok(Choice { agents: smallvec![agent], skill, how: How::Task })
    }

    /// `contexts` are the caller's own ownerships of the call's context.
    pub fn choose<'a>(
        &self,
        names: Names<'a>,
        call: &Call,
        caller: &str,
        contexts: &[Ownership],
        directory: &'a Directory,
        catalog: &Catalog,
    ) -> Result<Choice<'a>, Refusal> {
        let mut skill = names.skill.map(|id| catalog.skill_id(id).unwrap_or_else(|| id.into()));
        if let Some(agent) = names.agent {
            return Ok(Choice {
                agents: smallvec![agent],
                skill,
                how: if names.is_in_path { How::Path } else { How::Name },
            });
        }
        if skill.is_none() && contexts.is_empty() && self.by_words && !call.texts.is_empty() {
            skill = catalog.skill_for(&call.words())?;
        }
        let (weighted, mut how) = self.offers(caller, skill.as_deref(), directory, catalog);
        if names.skill.is_none() && skill.is_some() {
            how = How::Words;
        }

        // A conversation stays with its agent, unless it moves on to a skill that this agent lacks.
        let can_serve = |agent: &&Arc<Agent>| {
            skill.as_deref().is_none_or(|skill| agent.has_skill(skill))
                || weighted.iter().any(|(offered, _)| offered.name == agent.name)
        };
        let holders =
            contexts.iter().filter_map(|held| Some((held.updated, directory.agent(&held.place.agent)?)));
        if let Some((_, agent)) =
            holders.filter(|(_, agent)| can_serve(agent)).max_by_key(|(updated, _)| *updated)
        {
            return Ok(Choice { agents: smallvec![agent], skill, how: How::Context });
        }
        if !weighted.is_empty() {
            return Ok(Choice { agents: draw(weighted), skill, how });
        }
        if let Some(skill) = &skill {
            return Err(directory.unknown_skill(skill));
        }
        let (agent, how) = match (self.default_agent.as_ref(), directory.agents()) {
            (Some(name), _) => (directory.require(name)?, How::Default),
            (None, [only]) => (only, How::Only),
            _ => {
                let cause = "the call names no agent and no skill: post to /a2a/{agent} or /skills/{skill}, \
                             or set `skillId` in the message's metadata";
                return Err(Reason::NoRoute.because(cause));
            }
        };
        Ok(Choice { agents: smallvec![agent], skill, how })
    }

    /// The agents of the first matching route, or else those whose cards have the skill.
    fn offers<'a>(
        &self,
        caller: &str,
        skill: Option<&str>,
        directory: &'a Directory,
        catalog: &Catalog,
    ) -> (Weighted<'a>, How) {
        let found = self.index.find([Some(caller), None, skill]);
        let route = found.into_iter().map(|position| &self.routes[position as usize]).find(|route| {
            route.callers.as_ref().is_none_or(|callers| callers.contains(caller))
                && route
                    .skills
                    .as_ref()
                    .is_none_or(|skills| skill.is_some_and(|skill| skills.contains(skill)))
        });
        match route {
            Some(route) => {
                let agents =
                    route.to.iter().filter_map(|(name, weight)| Some((directory.agent(name)?, *weight)));
                (agents.collect(), How::Route)
            }
            None => {
                let positions = skill.map(|skill| catalog.agents_with(skill)).unwrap_or_default();
                (positions.iter().map(|&position| (&directory.agents()[position], 1)).collect(), How::Skill)
            }
        }
    }
}

type Weighted<'a> = SmallVec<[(&'a Arc<Agent>, u32); 2]>;

/// A weighted random order, with the agents that are down last.
fn draw(weighted: Weighted<'_>) -> Agents<'_> {
    if let [(only, _)] = weighted.as_slice() {
        return smallvec![*only];
    }
    let ticket = |weight: u32| fastrand::f64().max(f64::MIN_POSITIVE).ln().abs() / f64::from(weight);
    let mut order: SmallVec<[_; 4]> =
        weighted.into_iter().map(|(agent, weight)| (!agent.is_up(), ticket(weight), agent)).collect();
    order.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    order.into_iter().map(|(.., agent)| agent).collect()
}

fn conflict(what: &str, first: &str, second: &str) -> Refusal {
    Reason::ConflictingNames.because(format!(
        "the {what} is given as {} and also as {}",
        quoted(first),
        quoted(second)
    ))
}
