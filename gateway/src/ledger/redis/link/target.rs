//! Where the policy says that Redis is, and how to log in.

use std::time::Duration;

use redis::{
    Client, ClientTlsConfig, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, RedisConnectionInfo,
    RedisResult, TlsCertificates, io::tcp::TcpSettings,
};

use super::sentinel::Sentinels;
use crate::{
    net::tls,
    policy::{self, AgentTls, FilePath, RedisTls, Secret},
};

#[expect(clippy::large_enum_variant, reason = "a process has one")]
pub enum Target {
    Url(Client),
    Cluster(Vec<Client>),
    Sentinel(Box<Sentinels>),
}

impl Target {
    /// Reads the certificate files, and does not use the network.
    pub fn new(store: &policy::Store) -> Result<Self, String> {
        let certificates = certificates(&store.tls)?;
        let parse = |url: &Secret| parse(url, &certificates);
        let open =
            |info| Client::open(info).map_err(|error| format!("the Redis settings cannot be used: {error}"));
        let log_in = |info| open(with_login(info, store.username.as_deref(), store.password.as_ref()));
        match (&store.url, &store.cluster, &store.sentinel) {
            (Some(url), None, None) => log_in(parse(url)?).map(Self::Url),
            (None, Some(urls), None) => {
                urls.iter().map(|url| log_in(parse(url)?)).collect::<Result<_, _>>().map(Self::Cluster)
            }
            (None, None, Some(policy::Sentinel { master, urls, password, .. })) => {
                let first = parse(urls.first().ok_or("`sentinel.urls` is empty")?)?;
                let template = log_in(first.set_redis_settings(RedisConnectionInfo::default()))?;
                let sentinels = urls.iter().map(|url| open(with_login(parse(url)?, None, password.as_ref())));
                let sentinels = sentinels.collect::<Result<_, _>>()?;
                Ok(Self::Sentinel(Box::new(Sentinels::new(master.clone(), sentinels, template))))
            }
            _ => Err("a `redis` store needs exactly one of `url`, `cluster` and `sentinel`".into()),
        }
    }
}

/// Another server with the same login and TLS settings. A Cluster leaves out a host that is the same too.
pub fn beside(known: &Client, new_host: &str, new_port: u16) -> RedisResult<Client> {
    let info = known.get_connection_info().clone();
    let mut address = info.addr().clone();
    if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } = &mut address {
        *port = new_port;
        if !new_host.is_empty() {
            *host = new_host.trim_matches(['[', ']']).to_owned();
        }
    }
    Client::open(info.set_addr(address))
}

pub fn is_same(one: &Client, other: &Client) -> bool {
    one.get_connection_info().addr() == other.get_connection_info().addr()
}

fn parse(url: &Secret, certificates: &TlsCertificates) -> Result<ConnectionInfo, String> {
    // The library's error may quote the URL.
    let info = url.expose().into_connection_info().map_err(|_| "a Redis URL cannot be read")?;
    let info = info.set_tcp_settings(tcp_settings());
    if !matches!(info.addr(), ConnectionAddr::TcpTls { .. }) {
        return Ok(info);
    }
    // The library builds its TLS settings from the process's provider, and panics where that is in doubt.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let client = Client::build_with_tls(info, certificates.clone());
    Ok(client.map_err(|error| format!("`store.tls`: {error}"))?.get_connection_info().clone())
}

fn with_login(info: ConnectionInfo, username: Option<&str>, password: Option<&Secret>) -> ConnectionInfo {
    let mut settings = info.redis_settings().clone();
    if let Some(username) = username {
        settings = settings.set_username(username);
    }
    if let Some(password) = password {
        settings = settings.set_password(password.expose());
    }
    info.set_redis_settings(settings)
}

/// Without lingering, the kernel does not deliver a command after its connection was given up.
fn tcp_settings() -> TcpSettings {
    let keepalive = socket2::TcpKeepalive::new().with_time(Duration::from_secs(30));
    TcpSettings::default().set_keepalive(keepalive).set_nodelay(true).set_linger_time(Duration::ZERO)
}

fn certificates(RedisTls { ca, cert, key }: &RedisTls) -> Result<TlsCertificates, String> {
    if ca.is_some() || cert.is_some() {
        // The library would find a wrong key or an empty file only when it connects.
        let files = AgentTls { ca: ca.clone(), cert: cert.clone(), key: key.clone(), server_name: None };
        tls::client(&files).map_err(|(key, cause)| format!("`store.tls.{key}`: {cause}"))?;
    }
    let read = |path: &Option<FilePath>| path.as_ref().map(|path| tls::read_file(path, 64)).transpose();
    let own = read(cert)?.zip(read(key)?);
    let client_tls = own.map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key });
    Ok(TlsCertificates { client_tls, root_cert: read(ca)? })
}
