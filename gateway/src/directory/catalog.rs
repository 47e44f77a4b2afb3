//! All cards at one moment, indexed by skill. It is built anew when a card changes.

use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::{
    Agent, Profile,
    search::{self, Search},
    storefront::ServedCard,
};
use crate::{
    base::refusal::{Reason, Refusal, quoted},
    wire::{card::Skill, path::Scope},
};

pub struct Catalog {
    /// In the directory's order.
    pub(super) agents: Vec<(Arc<Agent>, Option<Arc<Profile>>)>,
    positions: HashMap<Arc<str>, SmallVec<[usize; 2]>>,
    search: OnceLock<(Search, HashMap<Arc<str>, Skill>)>,
    /// By scope, and whether it lists gRPC.
    pub(super) served: Mutex<HashMap<(Scope, bool), ServedCard>>,
}

impl Catalog {
    pub fn new(agents: &[Arc<Agent>]) -> Self {
        let agents: Vec<_> = agents.iter().map(|agent| (agent.clone(), agent.profile().clone())).collect();
        let mut positions: HashMap<Arc<str>, SmallVec<_>> = HashMap::default();
        for (position, (agent, profile)) in agents.iter().enumerate() {
            let ids: Vec<Arc<str>> = match profile {
                Some(profile) => profile.card.skills.iter().map(|skill| skill.id.clone()).collect(),
                None => agent.listed_skills().map(Into::into).collect(),
            };
            ids.into_iter().for_each(|id| positions.entry(id).or_default().push(position));
        }
        Self { agents, positions, search: OnceLock::new(), served: Mutex::default() }
    }

    /// The id, if some agent has the skill.
    pub fn skill_id(&self, id: &str) -> Option<Arc<str>> {
        self.positions.get_key_value(id).map(|(id, _)| id.clone())
    }

    /// Positions in the directory.
    pub fn agents_with(&self, skill: &str) -> &[usize] {
        self.positions.get(skill).map_or(&[], SmallVec::as_slice)
    }

    /// Whether the card that is served for several agents offers streams.
    pub fn offers_streams(&self, scope: &Scope) -> bool {
        let streams = |at: usize| self.agents[at].1.as_ref().is_some_and(|profile| profile.card.streaming);
        match scope {
            Scope::All => (0..self.agents.len()).any(streams),
            Scope::Skill(id) => self.agents_with(id).iter().copied().any(streams),
            Scope::Agent(_) => false,
        }
    }

    /// The skills that are not hidden and match the phrase, best first. Without a phrase, all of them by id.
    pub fn search(&self, phrase: &str, most: usize) -> Vec<(&Skill, f32)> {
        let (search, skills) = self.search.get_or_init(|| self.index_public_skills());
        if !phrase.trim().is_empty() {
            let ranked = search.rank(phrase, most).into_iter();
            return ranked.filter_map(|(id, score)| Some((skills.get(&id)?, score))).collect();
        }
        let mut all: Vec<_> = skills.values().map(|skill| (skill, 0.0)).collect();
        all.sort_unstable_by_key(|(skill, _)| &skill.id);
        all.truncate(most);
        all
    }

    /// The one skill that a message's words ask for. `None` when they match no skill at all.
    pub fn skill_for(&self, words: &str) -> Result<Option<Arc<str>>, Refusal> {
        let ranked = self.search.get_or_init(|| self.index_public_skills()).0.rank(words, 5);
        if ranked.is_empty() {
            return Ok(None);
        }
        let unclear = || {
            let candidates = ranked.iter().map(|(id, _)| quoted(id)).collect::<Vec<_>>().join(", ");
            Reason::UnclearSkill.because(format!("the message fits several skills; name one of {candidates}"))
        };
        search::clear_winner(&ranked).cloned().map(Some).ok_or_else(unclear)
    }

    fn index_public_skills(&self) -> (Search, HashMap<Arc<str>, Skill>) {
        let mut skills = HashMap::default();
        for (agent, profile) in &self.agents {
            let own = profile.iter().flat_map(|profile| &profile.card.skills);
            for skill in own.filter(|skill| !agent.hides(&skill.id)) {
                skills.entry(skill.id.clone()).or_insert_with(|| skill.clone());
            }
        }
        let mut listed: Vec<_> = skills.values().collect();
        listed.sort_unstable_by_key(|skill| &skill.id);
        (Search::new(&listed), skills)
    }
}
