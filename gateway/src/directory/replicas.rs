//! An agent's replicas: the policy's endpoints, or those that DNS has for their names.

use std::{net::IpAddr, sync::Arc};

use rustls::ClientConfig;

use super::{
    discovery::Discovery,
    replica::{self, Replica, ReplicaRef},
};
use crate::{
    net::{Egress, Origin},
    policy::{self, Endpoint},
};

pub struct Replicas {
    /// With discovery they take only the tasks from before it.
    pub(super) listed: Vec<Replica>,
    pub(super) discovery: Option<Discovery>,
    pub(super) dialer: Dialer,
}

/// How any replica of one agent is connected to.
pub(super) struct Dialer {
    pub tls: Option<Arc<ClientConfig>>,
    pub server_name: Option<String>,
    pub egress: Egress,
}

impl Dialer {
    pub fn origin(&self, endpoint: &Endpoint, addresses: Vec<IpAddr>) -> Origin {
        let tls = self.tls.as_ref().filter(|_| endpoint.is_tls());
        Origin::new(endpoint, tls, self.server_name.as_deref(), addresses, &self.egress)
    }
}

impl Replicas {
    pub(super) fn new(
        settings: &policy::Agent,
        dialer: Dialer,
        dns: &policy::Dns,
        previous: Option<&Self>,
    ) -> Self {
        let listed = settings.endpoints.iter().map(|endpoint| {
            let url: Arc<str> = endpoint.replica_url().into();
            let old = previous.and_then(|old| old.listed.iter().find(|replica| replica.url == url));
            Replica::new(url.clone(), url, endpoint.clone(), dialer.origin(endpoint, Vec::new()), old)
        });
        let listed = Vec::from_iter(listed);
        let old = previous.and_then(|old| old.discovery.as_ref());
        let discovery = settings.discover.map(|_| Discovery::new(&listed, &dialer, dns.refresh.0, old));
        Self { listed, discovery, dialer }
    }

    /// Those that take new tasks.
    pub fn current(&self) -> Vec<ReplicaRef<'_>> {
        match &self.discovery {
            Some(discovery) => discovery.roster().members.iter().cloned().map(ReplicaRef::Found).collect(),
            None => self.listed.iter().map(ReplicaRef::Listed).collect(),
        }
    }

    /// Also one that has left and still answers.
    pub fn get(&self, url: &str) -> Option<ReplicaRef<'_>> {
        let found = self.discovery.as_ref().and_then(|discovery| discovery.roster().get(url).cloned());
        found
            .map(ReplicaRef::Found)
            .or_else(|| self.listed.iter().find(|it| &*it.url == url).map(ReplicaRef::Listed))
    }

    pub fn is_current(&self, url: &str) -> bool {
        match &self.discovery {
            Some(discovery) => discovery.roster().members.iter().any(|it| &*it.url == url),
            None => self.listed.iter().any(|it| &*it.url == url),
        }
    }

    /// The one to try next. The same `affinity` gives the same one on every node.
    pub fn pick(&self, affinity: Option<&str>, tried: &[ReplicaRef<'_>]) -> Option<ReplicaRef<'_>> {
        match &self.discovery {
            Some(discovery) => {
                replica::pick(&discovery.roster().members, affinity, tried).cloned().map(ReplicaRef::Found)
            }
            None => replica::pick(&self.listed, affinity, tried).map(ReplicaRef::Listed),
        }
    }
}
