//! A gateway that keeps its address across restarts.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use e2e::{Client, Port, Process, Signal};
use tokio::time::sleep;

use crate::wait::until;

pub struct Node {
    process: Option<Process>,
    /// Runs in place of the current binary.
    pub old_binary: Option<PathBuf>,
    policy: String,
    port: Port,
    admin: Port,
}

impl Node {
    pub fn new(policy: &str, old_binary: Option<PathBuf>) -> Self {
        Self {
            process: None,
            old_binary,
            policy: policy.into(),
            port: Port::reserve(),
            admin: Port::reserve(),
        }
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    pub async fn start(&mut self) -> Result<()> {
        let [listen, admin] = [&self.port, &self.admin].map(|port| port.address().to_string());
        let (arguments, variables) =
            (["run", "-c", &self.policy], [("LISTEN", &*listen), ("ADMIN", &*admin)]);
        let process = self.process.insert(match &self.old_binary {
            Some(path) => Process::spawn(Command::new(path).args(arguments).env_clear().envs(variables)),
            None => Process::start("a2a-gateway", &arguments, &variables),
        });
        process.wait_for("it listened", |it| it.stderr().contains("admin listening").then_some(())).await;
        let admin = Client::new(&format!("http://{admin}"));
        until("a node to be ready", async || admin.get("/readyz").await.status == 200).await
    }

    pub async fn stop(&mut self, signal: Signal) -> Result<()> {
        let process = self.process.take().context("the node is not running")?;
        process.signal(signal);
        let ended = process.finish().await;
        let is_as_asked = ended.status.success() || signal == Signal::KILL && ended.status.code().is_none();
        ensure!(is_as_asked, "a node ended with {}:\n{}", ended.status, ended.stderr);
        Ok(())
    }

    pub async fn restart(&mut self, signal: Signal, downtime: Duration) -> Result<()> {
        self.stop(signal).await?;
        sleep(downtime).await;
        self.start().await
    }

    pub fn reloads(&self) -> usize {
        self.process.as_ref().map_or(0, |process| process.stderr().matches("policy reloaded").count())
    }

    /// Waits until it has reloaded more than `before` times.
    pub async fn reload(&self, before: usize) -> Result<()> {
        self.process.as_ref().context("the node is not running")?.signal(Signal::HUP);
        until("a reload", async || self.reloads() > before).await
    }
}
