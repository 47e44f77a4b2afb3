//! A real Envoy or nginx, from the `PATH`, in front of one loopback server. Both have their stock settings
//! unless a test says otherwise.

use std::process::Command;

use serde_json::{Value, json};
use tokio::net::TcpStream;

use crate::{Folder, Port, Process, until, with};

/// A running proxy.
pub struct Sidecar {
    _process: Process,
    port: Port,
    _folder: Folder,
}

impl Sidecar {
    /// The origin, with no trailing slash.
    pub fn url(&self) -> String {
        format!("http://{}", self.port.address())
    }
}

pub struct Envoy {
    route: Value,
    cluster: Value,
    counts_attempts: bool,
}

impl Envoy {
    /// `origin` is like `http://127.0.0.1:8080`.
    pub fn before(origin: &str) -> Self {
        let port = origin.rsplit(':').next().and_then(|port| port.parse().ok()).expect("no port");
        let endpoints = json!([{"lb_endpoints": [{"endpoint": {"address": loopback(port)}}]}]);
        Self {
            route: json!({"cluster": "agent"}),
            counts_attempts: false,
            cluster: json!({"name": "agent", "load_assignment": {"cluster_name": "agent", "endpoints": endpoints}}),
        }
    }

    /// Tries twice more on these conditions, such as `connect-failure,reset`.
    pub fn retrying(self, conditions: &str) -> Self {
        self.route("retry_policy", json!({"retry_on": conditions, "num_retries": 2}))
    }

    /// Says in `x-envoy-attempt-count` how often it tried.
    pub fn counting_attempts(self) -> Self {
        Self { counts_attempts: true, ..self }
    }

    /// Ejects the server as soon as it refuses a connection, and then says "no healthy upstream".
    pub fn checking_health(self) -> Self {
        let check = json!({
            "tcp_health_check": {},
            "timeout": "10s",
            "interval": "0.05s",
            "no_traffic_interval": "0.05s",
            "healthy_threshold": 1,
            "unhealthy_threshold": 1,
        });
        self.cluster("health_checks", json!([check]))
            .cluster("common_lb_config.healthy_panic_threshold.value", 0)
    }

    /// The circuit breaker refuses calls beyond this many at once.
    pub fn most_calls(self, count: u32) -> Self {
        self.cluster("circuit_breakers.thresholds", json!([{"max_requests": count}]))
    }

    /// Sets a field of the route, such as `timeout`, at a dotted path.
    pub fn route(self, path: &str, value: impl Into<Value>) -> Self {
        Self { route: with(self.route, path, value), ..self }
    }

    /// Sets a field of the cluster at a dotted path.
    pub fn cluster(self, path: &str, value: impl Into<Value>) -> Self {
        Self { cluster: with(self.cluster, path, value), ..self }
    }

    pub async fn start(self) -> Sidecar {
        const FILTERS: &str = "type.googleapis.com/envoy.extensions.filters";
        let (port, folder) = (Port::reserve(), Folder::default());
        let host = json!({
            "name": "agent",
            "domains": ["*"],
            "routes": [{"match": {"prefix": "/"}, "route": self.route}],
            "include_attempt_count_in_response": self.counts_attempts,
        });
        let router = json!({"@type": format!("{FILTERS}.http.router.v3.Router")});
        let http = json!({
            "@type": format!("{FILTERS}.network.http_connection_manager.v3.HttpConnectionManager"),
            "stat_prefix": "inbound",
            "route_config": {"virtual_hosts": [host]},
            "http_filters": [{"name": "router", "typed_config": router}],
        });
        let listener = json!({
            "address": loopback(port.address().port()),
            "filter_chains": [{"filters": [{"name": "http", "typed_config": http}]}],
        });
        let settings = json!({"static_resources": {"listeners": [listener], "clusters": [self.cluster]}});

        let mut command = Command::new("envoy");
        command.args(["--concurrency", "1", "--disable-hot-restart", "-c"]);
        let mut process = Process::spawn(command.arg(folder.write("envoy.json", settings.to_string())));
        process
            .wait_for("Envoy was ready", |it| it.stderr().contains("starting workers").then_some(()))
            .await;
        listening(process, port, folder).await
    }
}

pub struct Nginx {
    upstream: String,
    directives: String,
    is_grpc: bool,
}

impl Nginx {
    /// `origin` is like `http://127.0.0.1:8080`.
    pub fn before(origin: &str) -> Self {
        Self {
            upstream: origin.trim_start_matches("http://").to_owned(),
            directives: String::new(),
            is_grpc: false,
        }
    }

    pub fn grpc(self) -> Self {
        Self { is_grpc: true, ..self }
    }

    /// Adds directives to the one `server`, such as `proxy_read_timeout 1s;`.
    pub fn with(self, directives: &str) -> Self {
        Self { directives: self.directives + directives, ..self }
    }

    pub async fn start(self) -> Sidecar {
        let (port, folder) = (Port::reserve(), Folder::default());
        let (Self { upstream, directives, is_grpc }, address, scratch) =
            (self, port.address(), folder.path(""));
        let (protocol, pass) = if is_grpc { ("http2", "grpc_pass grpc") } else { ("", "proxy_pass http") };
        let temporary = ["client_body", "proxy", "fastcgi", "scgi", "uwsgi"]
            .map(|kind| format!("{kind}_temp_path {scratch};"))
            .concat();
        // With no master process, killing it leaves no worker behind.
        let settings = format!(
            "daemon off; master_process off; pid {scratch}/pid;
            events {{ worker_connections 4096; }}
            http {{
                access_log off; {temporary}
                upstream agent {{ server {upstream}; keepalive 64; }}
                server {{
                    listen {address} {protocol};
                    {directives}
                    location / {{
                        {pass}://agent; proxy_http_version 1.1; proxy_set_header Connection '';
                    }}
                }}
            }}"
        );
        let mut command = Command::new("nginx");
        command.args(["-e", "stderr", "-c", &folder.write("nginx.conf", settings)]);
        listening(Process::spawn(&mut command), port, folder).await
    }
}

fn loopback(port: u16) -> Value {
    json!({"socket_address": {"address": "127.0.0.1", "port_value": port}})
}

async fn listening(process: Process, port: Port, folder: Folder) -> Sidecar {
    until("the proxy to listen", async || TcpStream::connect(port.address()).await.is_ok()).await;
    Sidecar { _process: process, port, _folder: folder }
}
