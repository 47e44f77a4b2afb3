//! Real Redis servers for tests, on free loopback ports.

use std::{
    any::Any,
    fs,
    net::{TcpListener, TcpStream},
    process::{Child, Command, Stdio},
    sync::Arc,
    time::{Duration, Instant},
};

use redis::{FromRedisValue, RedisResult};
use tempfile::TempDir;

use super::Redis;
use crate::{
    ledger::Store,
    policy::{self, Dedup, Secret, Span, StoreKind, Tasks},
};

/// A store on a server of its own, which stops when the second value is dropped.
pub async fn open(dedup: &Dedup, tasks: &Tasks) -> (Arc<dyn Store>, impl Any + use<>) {
    let server = Server::start("").await;
    let store = Redis::open(&server.policy(), dedup, tasks).await.unwrap();
    until("the store is up", async || store.usage().is_up).await;
    (Arc::new(store), server)
}

pub struct Server {
    pub port: u16,
    folder: TempDir,
    is_sentinel: bool,
    process: Option<Child>,
}

impl Server {
    /// `settings` are lines of redis.conf, where `$PORT` is the server's port and `$SPARE` another free one.
    pub async fn start(settings: &str) -> Self {
        let mut log = String::new();
        // Another test may take the port first.
        for _ in 0..5 {
            let (port, folder) = (free_port(), tempfile::tempdir().unwrap());
            let text =
                format!("bind 127.0.0.1\nport $PORT\nlogfile log\nrepl-diskless-sync-delay 0\n{settings}\n");
            let text = text.replace("$PORT", &port.to_string()).replace("$SPARE", &free_port().to_string());
            fs::write(folder.path().join("redis.conf"), text).unwrap();
            let mut server =
                Self { port, folder, is_sentinel: settings.contains("sentinel monitor"), process: None };
            if server.launch().await {
                return server;
            }
            log = server.log();
        }
        panic!("redis-server did not start: {log}");
    }

    pub fn url(&self) -> Secret {
        Secret::new(format!("redis://127.0.0.1:{}", self.port))
    }

    /// The timeout is long, since test machines are busy.
    pub fn policy(&self) -> policy::Store {
        let (kind, url) = (StoreKind::Redis, Some(self.url()));
        policy::Store { kind, url, timeout: Span::seconds(10), ..policy::Store::default() }
    }

    pub fn ask<T: FromRedisValue>(&self, words: &[&str]) -> RedisResult<T> {
        let mut connection = redis::Client::open(self.url().expose())?.get_connection()?;
        redis::cmd(words[0]).arg(&words[1..]).query(&mut connection)
    }

    pub fn set(&self, setting: &str, value: &str) {
        self.ask::<()>(&["CONFIG", "SET", setting, value]).unwrap();
    }

    /// A number from `INFO`, or 0.
    pub fn figure(&self, name: &str) -> u64 {
        self.ask::<redis::InfoDict>(&["INFO"]).unwrap().get(name).unwrap_or(0)
    }

    /// `STOP` freezes the server with its connections open, until `CONT`.
    pub fn signal(&self, name: &str) {
        let id = self.process.as_ref().unwrap().id();
        assert!(Command::new("sh").arg("-c").arg(format!("kill -{name} {id}")).status().unwrap().success());
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }

    pub async fn restart(&mut self) {
        self.kill();
        until("the server starts again", async || self.launch().await).await;
    }

    async fn launch(&mut self) -> bool {
        let _ = fs::remove_file(self.folder.path().join("log"));
        let mut command = Command::new("redis-server");
        command.arg(self.folder.path().join("redis.conf")).args(self.is_sentinel.then_some("--sentinel"));
        let spawned = command.current_dir(&self.folder).stdout(Stdio::null()).spawn();
        self.process = Some(spawned.expect("redis-server must be on PATH: `make test` installs it"));
        let mut has_exited = false;
        until("redis-server listens", async || {
            has_exited = self.process.as_mut().unwrap().try_wait().unwrap().is_some();
            let is_ready = ["Ready to accept", "+monitor"].iter().any(|line| self.log().contains(line));
            has_exited || is_ready && TcpStream::connect(("127.0.0.1", self.port)).is_ok()
        })
        .await;
        !has_exited
    }

    fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

pub async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds().await {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}
