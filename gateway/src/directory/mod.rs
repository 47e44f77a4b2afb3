//! The agents: their cards, their replicas' health, and who has which skill.

mod agent;
mod binding;
mod catalog;
mod client;
mod discovery;
mod fetch;
mod health;
pub mod probe;
mod records;
mod replica;
mod replicas;
mod schema;
mod schema_cost;
mod search;
mod storefront;
mod target;

use std::{sync::Arc, time::Duration};

use arc_swap::{ArcSwap, Guard};
use foldhash::{HashMap, HashSet};
use futures_util::future::{join, join_all, join3};
use tokio::sync::{Notify, watch};

pub use self::{
    agent::{Agent, Profile},
    catalog::Catalog,
    fetch::NOT_FOUND as CARD_NOT_FOUND,
    replica::{Busy, Replica, ReplicaRef, Work},
    schema::Schema,
    storefront::Storefront,
    target::write_target,
};
use crate::{
    base::{
        clock::Throttle,
        refusal::{Reason, Refusal, quoted},
    },
    policy::{Loaded, Problem},
};

/// The longest that a call waits for the first cards.
const STARTUP_WAIT: Duration = Duration::from_secs(3);

pub struct Directory {
    agents: Vec<Arc<Agent>>,
    positions: HashMap<Arc<str>, usize>,
    /// Positions by former names.
    former: HashMap<String, usize>,
    /// The replicas that several agents list.
    aliased: HashSet<Arc<str>>,
    stray_warning: Throttle,
    catalog: ArcSwap<Catalog>,
    /// Every card has been tried once, and the catalog shows the outcome.
    ready: watch::Sender<bool>,
}

impl Directory {
    /// Agents that stay keep their cards, health and counts.
    pub fn new(loaded: &Loaded, base_url: &str, previous: Option<&Self>) -> Result<Self, Problem> {
        let agents = loaded.policy.agents.iter().map(|(name, settings)| {
            let problem = |(key, message)| loaded.problem(&format!("agents.{name}.{key}"), message);
            Agent::new(name, settings, (&loaded.policy, base_url), previous.and_then(|old| old.agent(name)))
                .map(Arc::new)
                .map_err(problem)
        });
        let agents: Vec<_> = agents.collect::<Result<_, _>>()?;
        let urls = agents.iter().flat_map(|agent| &agent.replicas.listed).map(|replica| &replica.url);
        let mut seen = HashSet::default();
        Ok(Self {
            positions: agents.iter().map(|agent| agent.name.clone()).zip(0..).collect(),
            former: (agents.iter().zip(0..))
                .flat_map(|(agent, position)| {
                    agent.settings.formerly.iter().map(move |name| (name.clone(), position))
                })
                .collect(),
            aliased: urls.filter(|url| !seen.insert(*url)).cloned().collect(),
            stray_warning: Throttle::default(),
            ready: watch::Sender::new(agents.iter().all(|agent| agent.was_tried())),
            catalog: ArcSwap::from_pointee(Catalog::new(&agents)),
            agents,
        })
    }

    pub fn agents(&self) -> &[Arc<Agent>] {
        &self.agents
    }

    pub fn agent(&self, name: &str) -> Option<&Arc<Agent>> {
        self.positions.get(name).map(|&position| &self.agents[position])
    }

    pub fn require(&self, name: &str) -> Result<&Arc<Agent>, Refusal> {
        self.agent(name)
            .ok_or_else(|| Reason::UnknownAgent.because(format!("there is no agent {}", quoted(name))))
    }

    pub fn catalog(&self) -> Guard<Arc<Catalog>> {
        self.catalog.load()
    }

    pub fn unknown_skill(&self, skill: &str) -> Refusal {
        let lacks_cards = self.agents.iter().any(|agent| agent.profile().is_none());
        let caveat = if lacks_cards { ", though not every agent's card has been read yet" } else { "" };
        Reason::UnknownSkill.because(format!("no agent has the skill {}{caveat}", quoted(skill)))
    }

    pub fn is_ready(&self) -> bool {
        *self.ready.borrow()
    }

    pub async fn until_ready(&self) {
        let mut ready = self.ready.subscribe();
        let _ =
            tokio::time::timeout(STARTUP_WAIT, async { ready.wait_for(|&ready| ready).await.is_ok() }).await;
    }

    /// Refreshes cards and checks replicas, until it is dropped.
    pub async fn keep_fresh(&self, max_card: usize) {
        let changed = Notify::new();
        let fetcher = fetch::Fetcher::new(&changed, max_card);
        let agents = self.agents.iter().map(|agent| {
            join3(
                fetcher.keep_card_fresh(agent),
                health::watch(agent),
                Box::pin(discovery::keep_fresh(agent)),
            )
        });
        join(join_all(agents), self.keep_catalog_fresh(&changed)).await;
    }

    /// For commands that serve nothing. Has one outcome for each agent.
    pub async fn read_cards_once(&self, max_card: usize) -> Vec<Result<(), String>> {
        let unheard = Notify::new();
        let fetcher = fetch::Fetcher::new(&unheard, max_card);
        let outcomes = join_all(self.agents.iter().map(|agent| fetcher.fetch_once(agent))).await;
        self.catalog.store(Arc::new(Catalog::new(&self.agents)));
        outcomes
    }

    async fn keep_catalog_fresh(&self, changed: &Notify) {
        loop {
            changed.notified().await;
            let all_tried = self.agents.iter().all(|agent| agent.was_tried());
            self.catalog.store(Arc::new(Catalog::new(&self.agents)));
            self.ready.send_replace(all_tried);
            // Lets many changes share one rebuild.
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}
