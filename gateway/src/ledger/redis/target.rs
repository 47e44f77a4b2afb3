//! Where Redis is, and how to open a connection to it.

use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, Cmd, ConnectionAddr, ConnectionInfo, ErrorKind,
    IntoConnectionInfo, RedisConnectionInfo, RedisResult, TlsCertificates, Value,
    aio::{ConnectionLike, MultiplexedConnection},
    cluster::ClusterClient,
    cluster_async::ClusterConnection,
    io::tcp::TcpSettings,
};

use crate::{
    policy::{self, AgentTls, FilePath, RedisTls, Secret},
    tls,
};

#[expect(clippy::large_enum_variant, reason = "a process has one")]
pub enum Target {
    Single(Client),
    Cluster(Box<ClusterClient>),
    Sentinel(Box<Sentinels>),
}

#[derive(Clone)]
pub enum Connection {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

/// The library's Sentinel client believes the first Sentinel that it reaches, and only when it connects.
pub struct Sentinels {
    name: String,
    sentinels: Vec<(Client, Mutex<Option<MultiplexedConnection>>)>,
    /// The master's settings, apart from its address.
    template: ConnectionInfo,
    master: Mutex<RedisResult<Client>>,
}

impl Target {
    /// Reads the certificate files, and does not use the network.
    pub fn new(store: &policy::Store) -> Result<Self, String> {
        let certificates = certificates(&store.tls)?;
        let parse = |url: &Secret| parse(url, &certificates);
        let log_in = |info| with_login(info, store.username.as_deref(), store.password.as_ref());
        let unusable = |error| format!("the Redis settings cannot be used: {error}");
        match (&store.url, &store.cluster, &store.sentinel) {
            (Some(url), None, None) => Client::open(log_in(parse(url)?)).map(Self::Single).map_err(unusable),
            (None, Some(urls), None) => {
                let nodes = urls.iter().map(|url| parse(url).map(log_in)).collect::<Result<Vec<_>, _>>()?;
                let is_tls = nodes.iter().any(|node| matches!(node.addr(), ConnectionAddr::TcpTls { .. }));
                // Connecting waits for every node, so a silent one must not use up the whole timeout.
                let builder = ClusterClient::builder(nodes)
                    .connection_timeout(store.timeout.0 / 3)
                    .response_timeout(store.timeout.0)
                    .tcp_settings(tcp_settings())
                    .retries(3)
                    .min_retry_wait(5)
                    .max_retry_wait(50);
                let builder = if is_tls { builder.certs(certificates) } else { builder };
                builder.build().map(|client| Self::Cluster(client.into())).map_err(unusable)
            }
            (None, None, Some(policy::Sentinel { master, urls, password, .. })) => {
                let first = parse(urls.first().ok_or("`sentinel.urls` is empty")?)?;
                let sentinels = urls.iter().map(|url| {
                    let client = Client::open(with_login(parse(url)?, None, password.as_ref()));
                    Ok((client.map_err(unusable)?, Mutex::default()))
                });
                Ok(Self::Sentinel(Box::new(Sentinels {
                    name: master.clone(),
                    sentinels: sentinels.collect::<Result<_, String>>()?,
                    template: log_in(first.set_redis_settings(RedisConnectionInfo::default())),
                    master: Mutex::new(Err((ErrorKind::Io, "no Sentinel has been asked yet").into())),
                })))
            }
            _ => Err("a `redis` store needs exactly one of `url`, `cluster` and `sentinel`".into()),
        }
    }

    /// The connection is driven by the current runtime. The caller sets the deadline.
    pub async fn connect(&self) -> RedisResult<Connection> {
        let client = match self {
            Self::Cluster(client) => return client.get_async_connection().await.map(Connection::Cluster),
            Self::Single(client) => client.clone(),
            Self::Sentinel(sentinels) => sentinels.master.lock().clone()?,
        };
        connect(&client).await.map(Connection::Single)
    }
}

impl Connection {
    pub async fn send(&mut self, command: &Cmd) -> RedisResult<Value> {
        let reply = match self {
            Self::Single(connection) => connection.send_packed_command(command).await?,
            Self::Cluster(connection) => connection.req_packed_command(command).await?,
        };
        if matches!(reply, Value::ServerError(_)) { reply.extract_error() } else { Ok(reply) }
    }
}

impl Sentinels {
    /// Follows the Sentinel that knows of the latest failover. Returns whether the master has changed.
    pub async fn ask(&self, timeout: Duration) -> bool {
        let asked = self.sentinels.iter().map(|(client, kept)| async move {
            let opinion = tokio::time::timeout(timeout, self.opinion(client, kept)).await;
            opinion.unwrap_or_else(|_| Err((ErrorKind::Io, "a Sentinel did not answer in time").into()))
        });
        let opinions = join_all(asked).await.into_iter();
        let Some(best) = opinions.max_by_key(|opinion| opinion.as_ref().ok().map(|(epoch, _)| *epoch)) else {
            return false;
        };
        let named = best.and_then(|(_, address)| Client::open(self.template.clone().set_addr(address)));
        let mut master = self.master.lock();
        let is_news = match (&*master, &named) {
            (Ok(old), Ok(new)) => old.get_connection_info().addr() != new.get_connection_info().addr(),
            // The master does not need its Sentinels.
            (Ok(_), Err(_)) => return false,
            (Err(_), named) => named.is_ok(),
        };
        *master = named;
        is_news
    }

    async fn opinion(
        &self,
        client: &Client,
        kept: &Mutex<Option<MultiplexedConnection>>,
    ) -> RedisResult<(u64, ConnectionAddr)> {
        let old = kept.lock().take();
        let mut connection = match old {
            Some(connection) => connection,
            None => connect(client).await?,
        };
        let mut questions = redis::pipe();
        questions.cmd("SENTINEL").arg("MASTER").arg(&self.name);
        questions.cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(&self.name);
        let (facts, named): (Vec<(String, String)>, (String, u16)) =
            questions.query_async(&mut connection).await?;
        *kept.lock() = Some(connection);
        let epoch =
            facts.iter().find(|(name, _)| name == "config-epoch").and_then(|(_, epoch)| epoch.parse().ok());
        let mut address = self.template.addr().clone();
        if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } = &mut address {
            (*host, *port) = named;
        }
        Ok((epoch.unwrap_or(0), address))
    }
}

async fn connect(client: &Client) -> RedisResult<MultiplexedConnection> {
    let config = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
    client.get_multiplexed_async_connection_with_config(&config).await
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
        let files = AgentTls { ca: ca.clone(), cert: cert.clone(), key: key.clone() };
        tls::client(&files).map_err(|(key, cause)| format!("`store.tls.{key}`: {cause}"))?;
    }
    let read = |path: &Option<FilePath>| path.as_ref().map(|path| tls::read_file(path, 64)).transpose();
    let own = read(cert)?.zip(read(key)?);
    let client_tls = own.map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key });
    Ok(TlsCertificates { client_tls, root_cert: read(ca)? })
}
