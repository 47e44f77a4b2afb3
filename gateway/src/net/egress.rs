//! How the gateway gets to other hosts: by which name servers, and through which proxy.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::Url;

use super::dns;
use crate::policy::{self, NameServer, Policy};

#[derive(Clone, Default)]
pub struct Egress {
    proxy: Option<Arc<policy::Egress>>,
    /// None stands for the system's.
    pub servers: Arc<[NameServer]>,
}

impl Egress {
    pub fn new(policy: &Policy) -> Self {
        Self { proxy: policy.egress.clone().map(Arc::new), servers: policy.dns.servers.as_slice().into() }
    }

    /// The same with no proxy.
    pub fn direct(&self) -> Self {
        Self { proxy: None, servers: self.servers.clone() }
    }

    pub fn proxy_for(&self, host: &str) -> Option<&Url> {
        let egress = self.proxy.as_ref().filter(|it| !it.except.iter().any(|pattern| pattern.matches(host)));
        egress.map(|egress| &egress.proxy.0)
    }

    pub async fn resolve(&self, host: &str, port: u16) -> Result<Vec<SocketAddr>, String> {
        let host = host.trim_matches(['[', ']']);
        let found = match self.servers.is_empty() || host.parse::<IpAddr>().is_ok() {
            true => {
                tokio::net::lookup_host((host, port)).await.map(Vec::from_iter).map_err(|it| it.to_string())
            }
            false => {
                let found = async { dns::Resolver::new(&self.servers)?.addresses(host).await };
                Box::pin(found).await.map(|found| found.into_iter().map(|ip| (ip, port).into()).collect())
            }
        };
        found.map_err(|cause| format!("cannot resolve {host}: {cause}"))
    }

    pub fn for_reqwest(&self) -> (reqwest::Proxy, Arc<Self>) {
        let egress = self.clone();
        (
            reqwest::Proxy::custom(move |url| egress.proxy_for(url.host_str()?).cloned()),
            Arc::new(self.clone()),
        )
    }
}

impl Resolve for Egress {
    fn resolve(&self, name: Name) -> Resolving {
        let egress = self.clone();
        Box::pin(
            async move { Ok(Box::new(Self::resolve(&egress, name.as_str(), 0).await?.into_iter()) as Addrs) },
        )
    }
}
