//! One replica of a merchant, and what stands between it and the gateway.

use std::fs;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use e2e::{Envoy, Folder, Nginx, Port, Process, Relay, Sidecar, json};
use tokio::time::sleep;

use super::log::{Life, Log};
use crate::clients::Agent;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Place {
    Direct,
    /// It is never killed: the relay would take connections for it, and hide that it refuses them.
    Relayed,
    Envoy,
    Nginx,
    /// A replica of the agent that counts its ids, dialled directly.
    Counter(u8),
    GrpcDirect,
    GrpcRelayed,
    GrpcEnvoy,
}

impl Place {
    pub fn agent(self) -> Agent {
        match self {
            Self::Direct | Self::Relayed | Self::Envoy | Self::Nginx => Agent::Merchant,
            Self::Counter(_) => Agent::Counter,
            Self::GrpcDirect | Self::GrpcRelayed | Self::GrpcEnvoy => Agent::Grpc,
        }
    }
}

enum Front {
    Nothing,
    Relay(Relay),
    Sidecar(Sidecar),
}

pub struct Merchant {
    pub place: Place,
    pub lives: Vec<Life>,
    process: Option<Process>,
    front: Front,
    port: Port,
    folder: Folder,
}

impl Merchant {
    pub async fn start(place: Place) -> Result<Self> {
        let port = Port::reserve();
        let origin = format!("http://{}", port.address());
        let front = match place {
            Place::Direct | Place::Counter(_) | Place::GrpcDirect => Front::Nothing,
            Place::Relayed | Place::GrpcRelayed => Front::Relay(Relay::to(port.address()).await?),
            Place::Envoy => Front::Sidecar(Envoy::before(&origin).start().await),
            Place::GrpcEnvoy => Front::Sidecar(
                Envoy::before(&origin).cluster("http2_protocol_options", json!({})).start().await,
            ),
            Place::Nginx => Front::Sidecar(Nginx::before(&origin).start().await),
        };
        let mut merchant =
            Self { place, lives: Vec::new(), process: None, front, port, folder: Folder::default() };
        merchant.begin_life().await;
        Ok(merchant)
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    pub fn endpoint(&self) -> String {
        let url = match &self.front {
            Front::Nothing => format!("http://{}", self.address()),
            Front::Relay(relay) => format!("http://{}", relay.address),
            Front::Sidecar(sidecar) => sidecar.url(),
        };
        if self.place.agent() == Agent::Grpc { url.replacen("http", "grpc", 1) } else { url }
    }

    pub fn life(&self) -> Result<Life> {
        self.lives.last().cloned().context("the merchant has not started")
    }

    /// With SIGKILL. It forgets its tasks, and holds nothing afterwards.
    pub async fn restart(&mut self, downtime: Duration) -> Result<()> {
        let now = Instant::now();
        self.lives.iter_mut().for_each(|life| _ = life.ended.get_or_insert(now));
        self.process = None;
        self.let_go()?;
        sleep(downtime).await;
        self.begin_life().await;
        Ok(())
    }

    pub fn reset_connections(&self) -> Result<()> {
        let Front::Relay(relay) = &self.front else { bail!("the merchant at {:?} has no relay", self.place) };
        relay.reset();
        Ok(())
    }

    /// Makes it hold each new message until `let_go`. Returns the log of those messages.
    pub fn hold(&self) -> Result<Log> {
        self.folder.write("hold", "");
        self.life()?.runs()?.only_new()
    }

    pub fn let_go(&self) -> Result<()> {
        let file = self.folder.path("hold");
        if fs::exists(&file)? {
            fs::remove_file(file)?;
        }
        Ok(())
    }

    async fn begin_life(&mut self) {
        let path = |kind| self.folder.path(&format!("{kind}-{}.jsonl", self.lives.len()));
        let life = Life { place: self.place, runs: path("runs"), cancels: path("cancels"), ended: None };
        let own = [
            format!("--listen={}", self.port.address()),
            format!("--execution-log={}", life.runs),
            format!("--cancel-log={}", life.cancels),
            format!("--hold-while={}", self.folder.path("hold")),
            format!("--default-skill={}", Agent::Merchant.skill()),
        ];
        // The delay keeps messages in flight for a fault to hit.
        let mut arguments = vec!["--stock=1000000000", "--delay-ms=2"];
        arguments.extend(own.iter().map(String::as_str));
        match self.place.agent() {
            Agent::Merchant => {}
            // The judge takes a task for alive until its merchant is killed.
            Agent::Counter => arguments.extend(["--count-ids", "--max-tasks=1000000000"]),
            Agent::Grpc => arguments.push("--grpc"),
        }
        let process =
            self.process.insert(Process::start("merchant", &arguments, &[("TOKIO_WORKER_THREADS", "1")]));
        process.wait_for("it listened", |it| it.stdout().contains("listening").then_some(())).await;
        self.lives.push(life);
    }
}
