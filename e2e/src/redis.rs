//! A real `redis-server`, from the `PATH`.

use std::process::Command;

use serde_json::{Value, json};

use crate::{Folder, Port, Process, Signal};

/// It logs every write before it answers, so it comes back from a kill with all that it had.
pub struct Redis {
    process: Option<Process>,
    pub port: Port,
    folder: Folder,
}

impl Redis {
    pub async fn start() -> Self {
        let mut redis = Self { process: None, port: Port::reserve(), folder: Folder::default() };
        redis.resume().await;
        redis
    }

    /// A policy's `store` section. The timeout is long, since test machines are busy.
    pub fn store(&self) -> Value {
        json!({"kind": "redis", "url": format!("redis://{}", self.port.address()), "timeout": "10s"})
    }

    pub async fn kill(&mut self) {
        let process = self.process.take().expect("Redis is not running");
        process.signal(Signal::KILL);
        process.finish().await;
    }

    pub async fn resume(&mut self) {
        let mut command = Command::new("redis-server");
        command.args(["--bind", "127.0.0.1", "--port", &self.port.address().port().to_string()]);
        command.args(["--dir", &self.folder.path(""), "--save", ""]);
        command.args(["--appendonly", "yes", "--appendfsync", "no"]);
        let mut process = Process::spawn(&mut command);
        process.wait_for("Redis was ready", |it| it.stdout().contains("Ready to accept").then_some(())).await;
        self.process = Some(process);
    }
}
