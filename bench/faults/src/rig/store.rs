//! Where the nodes keep their records.

use std::net::SocketAddr;
use std::{future, thread};

use anyhow::{Result, bail};
use e2e::{Relay, Value, json, with};
use tokio::runtime::Builder;

use super::redis::Server;
use super::sentinel::Group;
use crate::setup::{Flaw, Setup};

pub enum Store {
    Disk,
    AppendOnly(Box<AppendOnly>),
    Sentinel(Group),
}

pub struct AppendOnly {
    pub server: Server,
    /// The nodes reach the server through it.
    pub relay: Relay,
}

impl Store {
    pub async fn start(setup: &Setup) -> Result<Self> {
        Ok(match setup {
            Setup::Disk | Setup::Control(Flaw::Unprotected | Flaw::Trusts503 | Flaw::TrustsUnavailable) => {
                Self::Disk
            }
            Setup::Sentinel | Setup::Control(Flaw::Unreplicated) => Self::Sentinel(Group::start().await?),
            Setup::AppendOnly | Setup::Upgrade(_) => {
                let server = Server::start("save \"\"\nappendonly yes\nappendfsync always").await?;
                Self::AppendOnly(Box::new(AppendOnly { relay: relay_apart(server.address()).await?, server }))
            }
        })
    }

    /// A policy's `store`.
    pub fn section(&self, setup: &Setup) -> Value {
        match self {
            Self::Disk => json!({"kind": "disk", "path": "state"}),
            Self::AppendOnly(redis) => {
                json!({"kind": "redis", "url": format!("redis://{}", redis.relay.address)})
            }
            Self::Sentinel(group) => {
                let section = json!({"kind": "redis", "sentinel": group.section()});
                if setup.has(Flaw::Unreplicated) { section } else { with(section, "replicas", 1) }
            }
        }
    }

    pub fn append_only(&mut self) -> Result<&mut AppendOnly> {
        let Self::AppendOnly(redis) = self else { bail!("the store is no Redis with an append-only file") };
        Ok(redis)
    }

    pub fn sentinel(&mut self) -> Result<&mut Group> {
        let Self::Sentinel(group) = self else { bail!("the store has no Sentinels") };
        Ok(group)
    }
}

/// On a thread of its own. On the clients' thread, their retries would delay it, and so cause more retries.
async fn relay_apart(target: SocketAddr) -> Result<Relay> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let relay = runtime.spawn(Relay::to(target));
    thread::spawn(move || runtime.block_on(future::pending::<()>()));
    Ok(relay.await??)
}
