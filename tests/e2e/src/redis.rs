//! A real `redis-server`, from the `PATH`.

use std::process::Command;

use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::{Folder, Port, Process, Signal, until};

/// It logs every write before it answers, so it comes back from a kill with all that it had.
pub struct Redis {
    process: Option<Process>,
    pub port: Port,
    folder: Folder,
    arguments: String,
}

impl Redis {
    pub async fn start() -> Self {
        Self::with("").await
    }

    /// `arguments` are like `--appendonly no --maxmemory 4mb`.
    pub async fn with(arguments: &str) -> Self {
        let arguments = arguments.to_owned();
        let mut redis = Self { process: None, port: Port::reserve(), folder: Folder::default(), arguments };
        redis.resume().await;
        redis
    }

    /// A Cluster of one master, as a sharded service behind one URL appears.
    pub async fn lone_shard() -> Self {
        let bus = Port::reserve();
        let redis =
            Self::with(&format!("--cluster-enabled yes --cluster-port {}", bus.address().port())).await;
        redis.ask("CLUSTER ADDSLOTSRANGE 0 16383").await;
        until("the Cluster to form", async || redis.ask("CLUSTER INFO").await.contains("cluster_state:ok"))
            .await;
        redis
    }

    /// A policy's `store` section. The timeout is long, since test machines are busy.
    pub fn store(&self) -> Value {
        store_at(&self.port)
    }

    /// Runs a command whose reply is a status, a number or one string.
    pub async fn ask(&self, command: &str) -> String {
        let mut socket = BufReader::new(TcpStream::connect(self.port.address()).await.unwrap());
        socket.write_all(format!("{command}\r\n").as_bytes()).await.unwrap();
        let mut line = String::new();
        socket.read_line(&mut line).await.unwrap();
        assert!(!line.starts_with('-'), "{command}: {line}");
        let Some(length) = line.strip_prefix('$') else { return line[1..].trim().to_owned() };
        let mut text = vec![0; length.trim().parse().unwrap()];
        socket.read_exact(&mut text).await.unwrap();
        String::from_utf8(text).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        self.process.as_ref().expect("Redis is not running").signal(signal);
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
        command.args(["--appendonly", "yes", "--appendfsync", "no"]).args(self.arguments.split_whitespace());
        let mut process = Process::spawn(&mut command);
        process.wait_for("Redis was ready", |it| it.stdout().contains("Ready to accept").then_some(())).await;
        self.process = Some(process);
    }
}

/// Envoy's `redis_proxy`, which spreads keys over servers that know nothing of each other.
pub struct RedisProxy {
    _process: Process,
    port: Port,
    _folder: Folder,
}

impl RedisProxy {
    pub async fn before(servers: &[&Redis], honours_hash_tags: bool) -> Self {
        let (port, folder) = (Port::reserve(), Folder::default());
        let address = |port: &Port| json!({"socket_address": {"address": "127.0.0.1", "port_value": port.address().port()}});
        let proxy = json!({
            "@type": "type.googleapis.com/envoy.extensions.filters.network.redis_proxy.v3.RedisProxy",
            "stat_prefix": "redis",
            "settings": {"op_timeout": "10s", "enable_hashtagging": honours_hash_tags},
            "prefix_routes": {"catch_all_route": {"cluster": "redis"}},
        });
        let filters = json!([{"name": "redis", "typed_config": proxy}]);
        let endpoints =
            Value::from_iter(servers.iter().map(|it| json!({"endpoint": {"address": address(&it.port)}})));
        let assignment = json!({"cluster_name": "redis", "endpoints": [{"lb_endpoints": endpoints}]});
        let settings = json!({"static_resources": {
            "listeners": [{"address": address(&port), "filter_chains": [{"filters": filters}]}],
            "clusters": [{"name": "redis", "lb_policy": "MAGLEV", "load_assignment": assignment}],
        }});
        let mut command = Command::new("envoy");
        command.args(["--concurrency", "1", "--disable-hot-restart", "-c"]);
        let mut process = Process::spawn(command.arg(folder.write("envoy.json", settings.to_string())));
        process
            .wait_for("Envoy was ready", |it| it.stderr().contains("starting workers").then_some(()))
            .await;
        until("Envoy to listen", async || TcpStream::connect(port.address()).await.is_ok()).await;
        Self { _process: process, port, _folder: folder }
    }

    pub fn store(&self) -> Value {
        store_at(&self.port)
    }
}

fn store_at(port: &Port) -> Value {
    json!({"kind": "redis", "url": format!("redis://{}", port.address()), "timeout": "10s"})
}
