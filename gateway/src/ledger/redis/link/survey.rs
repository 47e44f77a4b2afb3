//! Finds out what is behind the policy's URLs: one server, a Cluster, or a proxy in front of shards.

use std::sync::LazyLock;

use futures_util::future::try_join_all;
use redis::{Client, ErrorKind, FromRedisValue, RedisResult};

use super::{
    Lane, Link, Script,
    connection::ask_once,
    layout::{Layout, Shard},
    target::Target,
    within,
};

/// Two shards would hold them all on one by a chance of 1 in 2 billion.
const PROBES: usize = 32;

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("survey.lua")));

impl Link {
    /// `None`: a proxy runs each script on the shard of its first key, where its other keys are lost.
    pub(super) async fn survey(&self) -> RedisResult<Option<Layout>> {
        match &self.target {
            Target::Url(server) => match self.survey_url(server).await {
                // A Cluster does not need the node that it was found through.
                Err(_) if self.layout.load().shards.len() > 1 && self.is_direct(server) => {
                    self.survey_cluster(&[]).await.map(Some)
                }
                found => found,
            },
            Target::Cluster(seeds) => self.survey_cluster(seeds).await.map(Some),
            Target::Sentinel(sentinels) => Ok(Some(Layout::single(sentinels.master()?, false))),
        }
    }

    async fn survey_url(&self, server: &Client) -> RedisResult<Option<Layout>> {
        let name = crate::ledger::redis::node::new_token();
        let keys: Vec<_> =
            (0..PROBES).map(|number| format!("{}probe:{name}:{number}", self.prefix)).collect();
        match self.probe(server, "put", &keys).await {
            Ok(_) => {
                let alone = try_join_all(keys.chunks(1).map(|key| self.probe(server, "count", key))).await?;
                // Counted last, so that an eviction cannot look like a second shard.
                let together = self.probe(server, "count", &keys).await?;
                Ok((together <= alone.iter().sum()).then(|| Layout::single(server.clone(), false)))
            }
            Err(error) if error.code() == Some("CROSSSLOT") => self.survey_shards(server).await.map(Some),
            Err(error) => Err(error),
        }
    }

    /// Goes to the masters only if `server` redirects: a proxy may name some that cannot be reached.
    async fn survey_shards(&self, server: &Client) -> RedisResult<Layout> {
        let slots = match ask_once(server, redis::cmd("CLUSTER").arg("SLOTS"), self.timeout).await {
            Err(error) if error.code().is_some() => return Ok(Layout::single(server.clone(), true)),
            slots => slots?,
        };
        let layout = Layout::of_cluster(&slots, server)?;
        let key = |shard: &Shard| format!("{}probe:{{{}}}", self.prefix, shard.tag);
        let keys: Vec<_> = layout.shards.iter().map(key).collect();
        match try_join_all(keys.chunks(1).map(|key| self.probe(server, "count", key))).await {
            Ok(_) => Ok(layout.behind(server)),
            Err(error) if error.redirect_node().is_some() => Ok(layout),
            Err(error) => Err(error),
        }
    }

    /// Asks in a new order each time, so that a node with an old map is not believed for long.
    async fn survey_cluster(&self, seeds: &[Client]) -> RedisResult<Layout> {
        let mut nodes = seeds.to_vec();
        nodes.extend(self.layout.load().shards.iter().map(|shard| shard.master.clone()));
        fastrand::shuffle(&mut nodes);
        let mut found = Err((ErrorKind::Client, "`store.cluster` is empty").into());
        for node in &nodes {
            let slots = ask_once(node, redis::cmd("CLUSTER").arg("SLOTS"), self.timeout / 3).await;
            found = slots.and_then(|slots| Layout::of_cluster(&slots, node));
            if found.is_ok() {
                break;
            }
        }
        found
    }

    fn is_direct(&self, url: &Client) -> bool {
        self.layout.load().shards.iter().any(|shard| !super::target::is_same(&shard.master, url))
    }

    async fn probe(&self, server: &Client, step: &str, keys: &[String]) -> RedisResult<usize> {
        let mut command = SCRIPT.command(keys.len(), 1, 0);
        command.arg(keys).arg(step);
        let (count, _) =
            within(self.timeout, self.send(server, Lane::Plain, &SCRIPT, &command, false)).await?;
        Ok(usize::from_redis_value(count)?.min(keys.len()))
    }
}
