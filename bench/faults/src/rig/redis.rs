//! One `redis-server` process, as a store or as a Sentinel.

use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use e2e::{Folder, Port, Process, Signal};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::sleep;

use crate::wait::until;

pub struct Server {
    process: Option<Process>,
    settings: String,
    port: Port,
    folder: Folder,
}

impl Server {
    /// `settings` are lines of its configuration file. With `sentinel` lines, it is a Sentinel.
    pub async fn start(settings: &str) -> Result<Self> {
        let (port, folder) = (Port::reserve(), Folder::default());
        let settings = format!(
            "bind 127.0.0.1\nport {}\ndir \"{}\"\n{settings}\n",
            port.address().port(),
            folder.path("")
        );
        let mut server = Self { process: None, settings, port, folder };
        server.resume().await?;
        Ok(server)
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    pub fn url(&self) -> String {
        format!("redis://{}", self.address())
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        self.process.as_ref().context("Redis is not running")?.signal(signal);
        Ok(())
    }

    /// With SIGKILL.
    pub fn kill(&mut self) {
        self.process = None;
    }

    pub async fn restart(&mut self, downtime: Duration) -> Result<()> {
        self.kill();
        sleep(downtime).await;
        self.resume().await
    }

    /// Starts it with its first settings, whatever a Sentinel has written over them.
    pub async fn resume(&mut self) -> Result<()> {
        let mut command = Command::new("redis-server");
        command.arg(self.folder.write("redis.conf", &self.settings));
        command.args(self.settings.contains("\nsentinel ").then_some("--sentinel"));
        self.process = Some(Process::spawn(&mut command));
        until("Redis to be ready", async || self.ask("PING").await.starts_with("+PONG")).await
    }

    /// The reply as it is on the wire, or nothing if the server is down.
    pub async fn ask(&self, command: &str) -> String {
        let exchange = async {
            let (mut socket, mut reply) = (TcpStream::connect(self.address()).await?, String::new());
            socket.write_all(format!("{command}\r\n").as_bytes()).await?;
            socket.shutdown().await?;
            socket.read_to_string(&mut reply).await.map(|_| reply)
        };
        exchange.await.unwrap_or_default()
    }
}
