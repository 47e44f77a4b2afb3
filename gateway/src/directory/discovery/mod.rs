//! Follows the replicas that DNS has for an agent's endpoints.

mod lookup;
mod roster;

use std::{sync::Arc, time::Duration};

use arc_swap::{ArcSwap, Guard};
use futures_util::future::join_all;
use tokio::{
    sync::{Mutex, Notify},
    time::{Instant, sleep, timeout},
};

use self::{
    lookup::look_up,
    roster::{MOST_REPLICAS, Roster, build},
};
use super::{Agent, Replica, replicas::Dialer};
use crate::{
    base::clock::{self, Throttle},
    ledger::Ownership,
    net,
    policy::Endpoint,
};

/// The least time between two lookups.
const PAUSE: Duration = Duration::from_millis(200);
/// A replica that this node never saw is tried for a task that changed this recently. Later, its address has
/// likely gone to another process.
const RECENT: Duration = Duration::from_secs(600);

pub struct Discovery {
    roster: ArcSwap<Roster>,
    /// Held while the roster changes. Says when the last lookup began and ended.
    turn: Mutex<Option<[Instant; 2]>>,
    interval: Duration,
    pub changed: Notify,
    warning: Throttle,
}

impl Discovery {
    /// Replicas carry over from `previous`, as having left if their endpoint has.
    pub(super) fn new(
        listed: &[Replica],
        dialer: &Dialer,
        interval: Duration,
        previous: Option<&Self>,
    ) -> Self {
        let mut roster = Roster::default();
        if let Some(old) = previous.map(Self::roster) {
            let left = old.left.iter().map(|(replica, _)| (replica, false));
            for (replica, is_member) in old.members.iter().map(|replica| (replica, true)).chain(left) {
                let source = listed.iter().find(|it| it.url == replica.source);
                let place = (replica.origin.port, replica.origin.addresses.clone());
                let Some(listed) = source.or(listed.first()) else { continue };
                let rebuilt = build(listed, replica.url.clone(), place, dialer, Some(replica));
                match is_member && source.is_some() {
                    true => roster.members.extend(rebuilt),
                    false => roster.left.extend(rebuilt.map(|replica| (replica, 0))),
                }
            }
            roster.gone.clone_from(&old.gone);
        }
        let (roster, changed) = (ArcSwap::from_pointee(roster), Notify::new());
        Self { roster, turn: Mutex::new(None), interval, changed, warning: Throttle::default() }
    }

    pub fn roster(&self) -> Guard<Arc<Roster>> {
        self.roster.load()
    }

    /// Returns after a lookup that began no earlier than this call.
    async fn refresh(&self, agent: &Agent) {
        let asked = Instant::now();
        let mut last = self.turn.lock().await;
        match *last {
            Some([began, _]) if began >= asked => return,
            Some([_, ended]) => tokio::time::sleep_until(ended + PAUSE).await,
            None => {}
        }
        let (began, mut roster, mut is_news) = (Instant::now(), Roster::clone(&self.roster()), false);
        for listed in &agent.replicas.listed {
            match look_up(&listed.endpoint, &agent.replicas.dialer, &roster).await {
                Ok(found) => is_news |= roster.replace(agent, listed, found),
                Err(cause) if self.warning.is_due() => {
                    tracing::warn!(agent = %agent.name, endpoint = %listed.url, cause, "cannot look replicas up: the last list stays");
                }
                Err(_) => {}
            }
        }
        self.roster.store(Arc::new(roster));
        *last = Some([began, Instant::now()]);
        if is_news {
            self.changed.notify_one();
        }
    }

    /// Drops those that have left and no longer answer.
    async fn sweep(&self, agent: &Agent) {
        let (roster, limit) = (self.roster.load_full(), agent.settings.connect_timeout.0);
        let checks = roster.left.iter().map(async |(replica, _)| {
            let connected = timeout(limit, net::connect_tcp(&replica.origin, limit)).await;
            let may_answer =
                connected.is_ok_and(|it| it.err().is_none_or(|cause| cause.starts_with(net::PROXYS_FAULT)));
            (replica.url.clone(), may_answer)
        });
        let checked = join_all(checks).await;
        let _turn = self.turn.lock().await;
        let Roster { members, mut left, mut gone } = Roster::clone(&self.roster());
        left.retain_mut(|(replica, failures)| {
            let has_failed = checked.iter().any(|(url, answers)| *url == replica.url && !answers);
            *failures = if has_failed { *failures + 1 } else { 0 };
            let is_gone = *failures >= agent.settings.health.failures;
            if is_gone {
                tracing::info!(agent = %agent.name, replica = %replica.url, "replica is gone");
                gone.push((replica.url.clone(), Instant::now()));
            }
            !is_gone
        });
        gone.retain(|(_, since)| since.elapsed() < RECENT);
        self.roster.store(Arc::new(Roster { members, left, gone }));
    }

    /// Takes in a replica that left before this node could see it.
    async fn adopt(&self, agent: &Agent, url: &str) -> Option<()> {
        let (endpoint, dialer) = (url.parse::<Endpoint>().ok()?, &agent.replicas.dialer);
        let (host, port) = (endpoint.host_str()?, endpoint.port_or_known_default()?);
        let is_source = |it: &&Replica| it.endpoint.at(host, port).is_some_and(|it| it.replica_url() == url);
        let listed = agent.replicas.listed.iter().find(is_source)?;
        let addresses = dialer.egress.resolve(host, port).await.ok()?.iter().map(|it| it.ip()).collect();
        let _turn = self.turn.lock().await;
        let mut roster = Roster::clone(&self.roster());
        if roster.get(url).is_none() && roster.left.len() < MOST_REPLICAS {
            roster.left.push((build(listed, url.into(), (port, addresses), dialer, None)?, 0));
            self.roster.store(Arc::new(roster));
        }
        Some(())
    }
}

impl Agent {
    pub fn discovers(&self) -> bool {
        self.replicas.discovery.is_some()
    }

    /// Looks at once if there is no replica yet, or if another node has recorded one that this node lacks.
    pub async fn find_replicas(&self, held: Option<&Ownership>) {
        let Some(discovery) = &self.replicas.discovery else { return };
        let is_gone = |url: &str| discovery.roster().gone.iter().any(|(gone, _)| &**gone == url);
        let is_recent =
            |held: &&Ownership| clock::unix_millis().saturating_sub(held.updated) < RECENT.as_millis() as u64;
        let lacked = || {
            let url = held.filter(is_recent)?.place.replica.as_deref()?;
            (self.replicas.get(url).is_none() && !is_gone(url)).then_some(url)
        };
        if lacked().is_some() || discovery.roster().members.is_empty() {
            discovery.refresh(self).await;
        }
        if let Some(url) = lacked() {
            discovery.adopt(self, url).await;
        }
    }
}

pub async fn keep_fresh(agent: &Agent) {
    let Some(discovery) = &agent.replicas.discovery else { return };
    let lookups = async {
        loop {
            discovery.refresh(agent).await;
            sleep(discovery.interval).await;
        }
    };
    let sweeps = async {
        loop {
            sleep(discovery.interval).await;
            discovery.sweep(agent).await;
        }
    };
    tokio::select! { () = lookups => {}, () = sweeps => {} }
}
