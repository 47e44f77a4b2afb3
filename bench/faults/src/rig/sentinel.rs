//! A master, two replicas and three Sentinels. Nothing is kept on disk, so only replication saves a record.

use anyhow::{Result, ensure};
use e2e::{Signal, Value, json};
use futures_util::future::try_join_all;

use super::redis::Server;
use crate::wait::until;

const NAME: &str = "ledger";
const DATA: &str =
    "save \"\"\nrepl-diskless-sync-delay 0\nrepl-backlog-size 64mb\nreplica-announce-ip 127.0.0.1";
/// Long enough that a busy machine is not taken for a dead master.
const DOWN_AFTER_MS: u32 = 4000;

pub struct Group {
    servers: Vec<Server>,
    sentinels: Vec<Server>,
}

impl Group {
    pub async fn start() -> Result<Self> {
        let servers = try_join_all((0..3).map(|_| Server::start(DATA))).await?;
        let port = servers[0].address().port();
        for replica in &servers[1..] {
            replica.ask(&format!("REPLICAOF 127.0.0.1 {port}")).await;
        }
        // A Sentinel looks for replicas when it starts, and then only every 10 s.
        let are_known =
            async || servers[0].ask("INFO replication").await.matches("state=online").count() == 2;
        until("the replicas to connect", are_known).await?;
        let settings = format!(
            "sentinel announce-ip 127.0.0.1\nsentinel monitor {NAME} 127.0.0.1 {port} 2\n\
             sentinel down-after-milliseconds {NAME} {DOWN_AFTER_MS}\nsentinel failover-timeout {NAME} 8000"
        );
        let sentinels = try_join_all((0..3).map(|_| Server::start(&settings))).await?;
        Ok(Self { servers, sentinels })
    }

    /// A policy's `store.sentinel`.
    pub fn section(&self) -> Value {
        json!({"master": NAME, "urls": self.sentinels.iter().map(Server::url).collect::<Vec<_>>()})
    }

    /// Once the group is whole, freezes the replicas and closes their connections. Returns the master's index.
    pub async fn cut_replication(&self) -> Result<usize> {
        let mut master = 0;
        let is_whole = async || {
            let Some(named) = self.master().await else { return false };
            master = named;
            has_both_replicas(&self.servers[named]).await
        };
        until("a master with two replicas", is_whole).await?;
        self.replicas(master).try_for_each(|replica| replica.signal(Signal::STOP))?;
        let closed = self.servers[master].ask("CLIENT KILL TYPE replica").await;
        ensure!(closed.trim() == ":2", "the master did not drop two replicas: {closed}");
        Ok(master)
    }

    /// Kills the master, and waits for the Sentinels to promote a replica. The old master then comes back, and
    /// takes itself for the master until they tell it otherwise.
    pub async fn replace(&mut self, old: usize) -> Result<()> {
        self.servers[old].kill();
        self.replicas(old).try_for_each(|replica| replica.signal(Signal::CONT))?;
        until("a failover", async || self.master().await.is_some_and(|new| new != old)).await?;
        self.servers[old].resume().await
    }

    fn replicas(&self, master: usize) -> impl Iterator<Item = &Server> {
        self.servers.iter().enumerate().filter(move |(index, _)| *index != master).map(|(_, server)| server)
    }

    /// The one that all Sentinels name, once each knows the whole group.
    async fn master(&self) -> Option<usize> {
        let mut views = Vec::new();
        for sentinel in &self.sentinels {
            views.push(sentinel.ask("INFO sentinel").await);
        }
        self.servers.iter().position(|server| {
            let whole = format!("address={},slaves=2,sentinels=3", server.address());
            views.iter().all(|view| view.contains(&whole))
        })
    }
}

/// A replica that is still loading is online, and has acknowledged nothing.
async fn has_both_replicas(master: &Server) -> bool {
    let info = master.ask("INFO replication").await;
    info.lines().filter(|line| line.contains("state=online") && !line.contains("offset=0,")).count() == 2
}
