//! Lookups that the system's resolver cannot do: for SRV records, or at other name servers.

use std::{net::IpAddr, time::Duration};

use hickory_resolver::{
    TokioResolver,
    config::{LookupIpStrategy, NameServerConfig, ResolverConfig},
    net::{DnsError, NetError, runtime::TokioRuntimeProvider},
    proto::{op::ResponseCode, rr::RData},
};

use crate::policy::NameServer;

const TIMEOUT: Duration = Duration::from_secs(2);

/// A new one knows no earlier answer.
pub struct Resolver(TokioResolver);

impl Resolver {
    /// With no servers, it takes the system's settings.
    pub fn new(servers: &[NameServer]) -> Result<Self, String> {
        let configured = servers.iter().map(|NameServer(address)| {
            let mut server = NameServerConfig::udp_and_tcp(address.ip());
            server.connections.iter_mut().for_each(|connection| connection.port = address.port());
            server
        });
        let mut builder = match servers {
            [] => TokioResolver::builder_tokio().map_err(describe)?,
            _ => {
                let config = ResolverConfig::from_name_servers(configured.collect());
                TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
            }
        };
        let options = builder.options_mut();
        (options.timeout, options.attempts, options.ip_strategy) =
            (TIMEOUT, 1, LookupIpStrategy::Ipv4thenIpv6);
        builder.build().map(Self).map_err(describe)
    }

    /// Of one family, so that a host with both counts once.
    pub async fn addresses(&self, name: &str) -> Result<Vec<IpAddr>, String> {
        let mut found = Vec::from_iter(self.0.lookup_ip(name).await.map_err(describe)?.iter());
        found.sort();
        found.dedup();
        Ok(found)
    }

    /// The names and ports of the targets with the lowest priority. Empty if the server says that there are none.
    pub async fn services(&self, name: &str) -> Result<Vec<(String, u16)>, String> {
        let found = match self.0.srv_lookup(name).await {
            Err(error) if error.is_no_records_found() => return Ok(Vec::new()),
            // Some servers turn down every name that is not in their own list.
            Err(NetError::Dns(DnsError::ResponseCode(ResponseCode::Refused | ResponseCode::NotImp))) => {
                return Ok(Vec::new());
            }
            found => found.map_err(describe)?,
        };
        let records = found.answers().iter().filter_map(|record| match &record.data {
            RData::SRV(service) if !service.target.is_root() => Some(service),
            _ => None,
        });
        let first = records.clone().map(|service| service.priority).min();
        let targets = records.filter(|service| Some(service.priority) == first);
        Ok(targets.map(|service| (service.target.to_lowercase().to_ascii(), service.port)).collect())
    }
}

fn describe(error: NetError) -> String {
    if error.is_no_records_found() { "it has no address".into() } else { error.to_string() }
}
