//! The discovered replicas of one agent, and those that have left.

use std::{net::IpAddr, sync::Arc};

use tokio::time::Instant;

use super::lookup::Target;
use crate::directory::{Agent, Replica, replicas::Dialer};

pub const MOST_REPLICAS: usize = 1024;

#[derive(Default, Clone)]
pub struct Roster {
    pub members: Vec<Arc<Replica>>,
    /// Each with the connections that it has refused in a row.
    pub left: Vec<(Arc<Replica>, u32)>,
    /// Those that stopped answering after they had left, and when.
    pub gone: Vec<(Arc<str>, Instant)>,
}

impl Roster {
    pub fn get(&self, url: &str) -> Option<&Arc<Replica>> {
        self.members.iter().chain(self.left.iter().map(|(replica, _)| replica)).find(|it| &*it.url == url)
    }

    /// Puts `found` in place of the members that stand for `listed`. Returns whether that changed anything.
    pub fn replace(&mut self, agent: &Agent, listed: &Replica, found: Vec<Target>) -> bool {
        let members =
            found.into_iter().filter_map(|target| self.replica(listed, target, &agent.replicas.dialer));
        let members = Vec::from_iter(members);
        let is_member = |url: &str| members.iter().any(|it| &*it.url == url);
        let (old, mut others): (Vec<_>, Vec<_>) =
            self.members.drain(..).partition(|it| it.source == listed.url);
        let is_news = old.len() != members.len()
            || members.iter().any(|it| !old.iter().any(|old| Arc::ptr_eq(it, old)));
        for replica in members.iter().filter(|it| !old.iter().any(|old| old.url == it.url)) {
            // Another process may have had its address.
            replica.mark_disturbed();
            tracing::info!(agent = %agent.name, replica = %replica.url, "replica joined");
        }
        self.left.retain(|(replica, _)| !is_member(&replica.url));
        self.gone.retain(|(url, _)| !is_member(url));
        for replica in old.into_iter().filter(|old| !is_member(&old.url)) {
            tracing::info!(agent = %agent.name, replica = %replica.url, "replica left, and keeps its tasks while it answers");
            self.left.push((replica, 0));
        }
        self.left.drain(..self.left.len().saturating_sub(MOST_REPLICAS));
        others.extend(members);
        self.members = others;
        is_news
    }

    /// The one that is known already, unless its addresses have changed.
    fn replica(
        &self,
        listed: &Replica,
        Target { host, port, addresses }: Target,
        dialer: &Dialer,
    ) -> Option<Arc<Replica>> {
        let url: Arc<str> = listed.endpoint.at(&host, port)?.replica_url().into();
        let known = self.get(&url);
        if let Some(same) = known.filter(|it| it.origin.addresses == addresses && it.source == listed.url) {
            return Some(same.clone());
        }
        known.iter().for_each(|moved| moved.mark_disturbed());
        build(listed, url, (port, addresses), dialer, known)
    }
}

pub fn build(
    listed: &Replica,
    url: Arc<str>,
    (port, addresses): (u16, Vec<IpAddr>),
    dialer: &Dialer,
    old: Option<&Arc<Replica>>,
) -> Option<Arc<Replica>> {
    // A certificate names the service, with no `_a2a._tcp.` before it.
    let labels = listed.endpoint.host_str()?.split('.').skip_while(|label| label.starts_with('_'));
    let endpoint = listed.endpoint.at(&Vec::from_iter(labels).join("."), port)?;
    let origin = dialer.origin(&endpoint, addresses);
    Some(Arc::new(Replica::new(url, listed.url.clone(), endpoint, origin, old.map(Arc::as_ref))))
}
