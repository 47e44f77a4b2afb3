//! Which server the Sentinels call the master.
//!
//! The library's Sentinel client believes the first Sentinel that it reaches, and only when it connects.

use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use redis::{Client, ErrorKind, RedisResult, Value, aio::MultiplexedConnection};

use super::{
    connection::{ask_once, connect},
    target,
};

pub struct Sentinels {
    name: String,
    sentinels: Vec<(Client, Mutex<Option<MultiplexedConnection>>)>,
    /// The master's settings, apart from its address.
    template: Client,
    master: Mutex<RedisResult<Opinion>>,
    /// The epoch of the last opinion that was logged as stale.
    doubted: Mutex<Option<u64>>,
}

#[derive(Clone)]
struct Opinion {
    /// Each failover has a higher one.
    epoch: u64,
    master: Client,
}

impl Sentinels {
    pub fn new(name: String, sentinels: Vec<Client>, template: Client) -> Self {
        Self {
            name,
            sentinels: sentinels.into_iter().map(|client| (client, Mutex::default())).collect(),
            template,
            master: Mutex::new(Err((ErrorKind::Io, "no Sentinel has been asked yet").into())),
            doubted: Mutex::default(),
        }
    }

    pub fn master(&self) -> RedisResult<Client> {
        self.master.lock().clone().map(|opinion| opinion.master)
    }

    /// Follows the latest failover that any Sentinel has ever told of. Returns the master if it has changed.
    pub async fn ask(&self, timeout: Duration) -> Option<Client> {
        let asked = self.sentinels.iter().map(|(client, kept)| async move {
            let opinion = tokio::time::timeout(timeout, self.opinion(client, kept)).await;
            opinion.unwrap_or_else(|_| Err((ErrorKind::Io, "a Sentinel did not answer in time").into()))
        });
        let opinions = join_all(asked).await.into_iter();
        let new = opinions.max_by_key(|opinion| opinion.as_ref().ok().map(|opinion| opinion.epoch))?;
        let old = self.master.lock().clone().ok();
        let new = match (&old, new) {
            (Some(old), Ok(new)) if target::is_same(&old.master, &new.master) => {
                *self.master.lock() = Ok(Opinion { epoch: old.epoch.max(new.epoch), ..new });
                return None;
            }
            // Sentinels that were set up anew count from 0 again. Then only our master's own word will do.
            (Some(old), Ok(new)) if new.epoch <= old.epoch && !follows(old, &new, timeout).await => {
                self.doubt(old, &new);
                return None;
            }
            (_, Ok(new)) if leader_of(&new.master, timeout).await.is_some() => {
                Err((ErrorKind::Client, "the server that the Sentinels name is a replica").into())
            }
            (_, new) => new,
        };
        let master = new.as_ref().ok().map(|opinion| opinion.master.clone());
        // The master does not need its Sentinels.
        if master.is_some() || old.is_none() {
            *self.master.lock() = new;
        }
        master
    }

    async fn opinion(
        &self,
        client: &Client,
        kept: &Mutex<Option<MultiplexedConnection>>,
    ) -> RedisResult<Opinion> {
        let old = kept.lock().take();
        let mut connection = match old {
            Some(connection) => connection,
            None => connect(client).await?,
        };
        let mut questions = redis::pipe();
        questions.cmd("SENTINEL").arg("MASTER").arg(&self.name);
        questions.cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(&self.name);
        let (facts, (host, port)): (Vec<(String, String)>, (String, u16)) =
            questions.query_async(&mut connection).await?;
        *kept.lock() = Some(connection);
        let epoch =
            facts.iter().find(|(name, _)| name == "config-epoch").and_then(|(_, epoch)| epoch.parse().ok());
        Ok(Opinion { epoch: epoch.unwrap_or(0), master: target::beside(&self.template, &host, port)? })
    }

    fn doubt(&self, old: &Opinion, new: &Opinion) {
        if self.doubted.lock().replace(new.epoch) != Some(new.epoch) {
            let named = new.master.get_connection_info().addr();
            tracing::warn!(
                %named,
                its_epoch = new.epoch,
                known_epoch = old.epoch,
                "a Sentinel names an older master, and is not followed; if the Sentinels are new, restart the gateway"
            );
        }
    }
}

async fn follows(old: &Opinion, new: &Opinion, timeout: Duration) -> bool {
    leader_of(&old.master, timeout).await.is_some_and(|leader| target::is_same(&leader, &new.master))
}

/// Whom the server says that it is a replica of.
async fn leader_of(server: &Client, timeout: Duration) -> Option<Client> {
    let role = ask_once(server, &redis::cmd("ROLE"), timeout).await.ok()?;
    match role.as_sequence()? {
        [Value::BulkString(role), Value::BulkString(host), Value::Int(port), ..] if role == b"slave" => {
            target::beside(server, str::from_utf8(host).ok()?, u16::try_from(*port).ok()?).ok()
        }
        _ => None,
    }
}
