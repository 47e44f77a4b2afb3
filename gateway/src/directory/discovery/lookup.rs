//! What DNS has for one endpoint.

use std::{net::IpAddr, sync::Arc};

use futures_util::{StreamExt, stream};
use url::Host;

use super::roster::{MOST_REPLICAS, Roster};
use crate::{
    directory::{Replica, replicas::Dialer},
    net::dns::Resolver,
    policy::Endpoint,
};

const LOOKUPS_AT_ONCE: usize = 16;

/// An address, or an SRV record's name.
pub struct Target {
    pub host: String,
    pub port: u16,
    pub addresses: Vec<IpAddr>,
}

/// Never empty.
pub async fn look_up(endpoint: &Endpoint, dialer: &Dialer, roster: &Roster) -> Result<Vec<Target>, String> {
    let (resolver, name) = (&Resolver::new(&dialer.egress.servers)?, endpoint.host_str().unwrap_or_default());
    let had_names = || {
        let is_named = |it: &Arc<Replica>| {
            it.url
                .parse::<url::Url>()
                .is_ok_and(|url| url.domain().is_some_and(|host| host.parse::<IpAddr>().is_err()))
        };
        roster.members.iter().any(|it| &*it.source == endpoint.replica_url() && is_named(it))
    };
    let mut services = match endpoint.port() {
        _ if name.starts_with('_') => resolver.services(name).await?,
        None => resolver.services(&format!("_a2a._tcp.{name}")).await?,
        Some(_) => Vec::new(),
    };
    services.truncate(MOST_REPLICAS);
    if services.is_empty() {
        // The name's own addresses would have another port.
        if name.starts_with('_') || had_names() {
            return Err("it has no SRV record".into());
        }
        let port = endpoint.port_or_known_default().unwrap_or_default();
        let target = |ip: IpAddr| {
            let host: Host = match ip {
                IpAddr::V4(ip) => Host::Ipv4(ip),
                IpAddr::V6(ip) => Host::Ipv6(ip),
            };
            Target { host: host.to_string(), port, addresses: vec![ip] }
        };
        return Ok(resolver.addresses(name).await?.into_iter().take(MOST_REPLICAS).map(target).collect());
    }
    services.sort();
    services.dedup();
    let lookups = services.into_iter().map(async |(name, port): (String, u16)| {
        let host = name.trim_end_matches('.').to_owned();
        // One failed lookup must not make a member leave.
        let known = || Some(roster.get(endpoint.at(&host, port)?.replica_url())?.origin.addresses.clone());
        let addresses = resolver.addresses(&name).await.ok().or_else(known)?;
        Some(Target { host, port, addresses })
    });
    let found: Vec<_> = stream::iter(Vec::from_iter(lookups)).buffered(LOOKUPS_AT_ONCE).collect().await;
    let found = Vec::from_iter(found.into_iter().flatten());
    if found.is_empty() { Err("no SRV target has an address".into()) } else { Ok(found) }
}
