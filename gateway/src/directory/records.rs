//! Reads stored records by today's policy. They outlive it, and name agents and replicas as they were.

use std::sync::Arc;

use super::{Agent, Directory, Replica};
use crate::{
    ledger::{IdKind, Ownership},
    wire::call::may_recur,
};

impl Directory {
    /// The agent that a record names, by its present name or a former one.
    pub fn recorded(&self, name: &str) -> Option<&Arc<Agent>> {
        self.agent(name).or_else(|| self.former.get(name).map(|&position| &self.agents[position]))
    }

    /// Gives ownerships their agents' present names, and drops each that a later one has overtaken.
    pub fn current(&self, mut ownerships: Vec<Ownership>) -> Vec<Ownership> {
        let mut is_renamed = false;
        for held in ownerships.iter_mut().filter(|held| self.agent(&held.place.agent).is_none()) {
            if let Some(agent) = self.recorded(&held.place.agent) {
                (Arc::make_mut(&mut held.place).agent, is_renamed) = (agent.name.clone(), true);
            }
        }
        if ownerships.len() < 2 || (ownerships[0].kind == IdKind::Context && !is_renamed) {
            return ownerships;
        }
        let age =
            |held: &Ownership| (held.place.replica.is_some(), held.created, held.is_closed, held.updated);
        ownerships.sort_by(|a, b| rivals(a).cmp(&rivals(b)).then(age(b).cmp(&age(a))));
        let mut kept: Vec<Ownership> = Vec::new();
        for old in ownerships {
            let mut later = kept.iter().rev().take_while(|later| rivals(later) == rivals(&old));
            if !later.any(|later| self.overtakes(later, &old)) {
                kept.push(old);
            }
        }
        kept
    }

    /// Whether the process behind `agent` may know this id. A name is no proof that it does not: the agent may
    /// have been renamed, or have two.
    pub fn may_have(&self, agent: &Agent, held: &Ownership) -> bool {
        let (name, replica) = (&held.place.agent, held.place.replica.as_deref());
        let shares_an_endpoint =
            |home: &Agent| home.replicas.listed.iter().any(|it| agent.replicas.get(&it.url).is_some());
        let shares_a_replica = |home: &Arc<Agent>| match replica {
            Some(url) => agent.replicas.get(url).is_some() || (agent.discovers() && shares_an_endpoint(home)),
            None => shares_an_endpoint(home),
        };
        *name == agent.name || self.agent(name).is_none_or(shares_a_replica)
    }

    pub fn has_several_names(&self, replica: &Replica) -> bool {
        self.aliased.contains(&replica.source)
    }

    /// Says so if some of these ownerships lead nowhere, as after a restart with a renamed agent.
    pub fn warn_of_strays(&self, ownerships: &[Ownership]) {
        let stray = ownerships.iter().find(|held| self.agent(&held.place.agent).is_none());
        if let Some(held) = stray.filter(|_| self.stray_warning.is_due()) {
            warn_of_removed(&held.place.agent);
        }
    }

    /// Says which records of the `old` policy this one can no longer reach.
    pub fn warn_of_stranded(&self, old: &Self) {
        for before in &old.agents {
            let Some(agent) = self.recorded(&before.name) else {
                warn_of_removed(&before.name);
                continue;
            };
            let gone = before
                .replicas
                .current()
                .into_iter()
                .filter(|replica| agent.replicas.get(&replica.url).is_none());
            for replica in gone.filter(|_| !agent.settings.tasks.shared) {
                tracing::warn!(agent = %agent.name, replica = %replica.url, "a replica has left the policy: any tasks that it holds are stranded");
            }
        }
        old.former.keys().filter(|name| self.recorded(name).is_none()).for_each(|name| warn_of_removed(name));
    }

    /// Both have one id and agent.
    fn overtakes(&self, later: &Ownership, old: &Ownership) -> bool {
        let is_own = later.place.owner == old.place.owner;
        if old.kind == IdKind::Context || old.place.replica.is_none() {
            return is_own;
        }
        let is_shared = self.agent(&old.place.agent).is_some_and(|agent| agent.settings.tasks.shared);
        let is_one_task = is_own && later.context == old.context && !may_recur(&old.id);
        later.place.replica == old.place.replica || is_shared || is_one_task
    }
}

/// The same for ownerships that can overtake each other.
fn rivals(held: &Ownership) -> (&str, &str, &str) {
    (&held.id, &held.place.agent, if held.kind == IdKind::Context { &held.place.owner } else { "" })
}

fn warn_of_removed(agent: &str) {
    tracing::warn!(
        agent,
        "an agent has left the policy, and its records are stranded: its tasks are not found, and a retry can \
         run again. If it was renamed, list this name in `formerly`"
    );
}
