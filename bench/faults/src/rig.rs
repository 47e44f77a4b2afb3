//! Gateway nodes, their store and three merchants, with relays on the ways between them.

use std::fmt;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use e2e::{Folder, Gateway, Policy, Port, Process, Redis, Relay, Signal, Value, json, until};
use tokio::time::sleep;

/// The replicas that are dialled directly, and may be killed. One more sits behind a relay and stays up:
/// a relay would take connections for a dead one, and hide that it refuses them.
pub const MORTAL_REPLICAS: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub enum Setup {
    Redis,
    Disk,
    Unprotected,
}

pub struct Rig {
    pub nodes: Vec<Node>,
    replicas: Vec<Replica>,
    pub to_replica: Relay,
    pub to_redis: Option<Relay>,
    policy: Policy,
    reloads: u32,
    logs: Folder,
    _redis: Option<Redis>,
}

pub struct Node {
    gateway: Option<Gateway>,
    port: Port,
    pub from_clients: Relay,
}

struct Replica {
    process: Option<Process>,
    port: Port,
    log: String,
}

impl Rig {
    pub async fn start(setup: Setup) -> Result<Self> {
        let (logs, mut replicas) = (Folder::default(), Vec::new());
        for index in 0..=MORTAL_REPLICAS {
            let mut replica = Replica { process: None, port: Port::reserve(), log: format!("{index}.jsonl") };
            replica.start(&logs).await;
            replicas.push(replica);
        }
        let to_replica = Relay::to(replicas[MORTAL_REPLICAS].port.address()).await?;
        let direct = replicas[..MORTAL_REPLICAS].iter().map(|replica| replica.port.address());
        let endpoints: Vec<_> = direct.chain([to_replica.address]).map(|at| format!("http://{at}")).collect();
        let mut policy = Policy::default()
            .set("listeners.0.address", "${LISTEN}")
            .set("telemetry.access_log", false)
            .set("store", json!({"kind": "disk", "path": "state"}))
            .set("dedup.enabled", setup != Setup::Unprotected)
            .set("agents.merchant.tasks.private", setup != Setup::Unprotected)
            .set("agents.merchant.endpoints", endpoints);

        let (mut redis, mut to_redis) = (None, None);
        if setup == Setup::Redis {
            let server = redis.insert(Redis::start().await);
            let relay = to_redis.insert(Relay::to(server.port.address()).await?);
            policy =
                policy.set("store", json!({"kind": "redis", "url": format!("redis://{}", relay.address)}));
        }
        policy.write();

        let mut nodes = Vec::new();
        for _ in 0..if setup == Setup::Redis { 3 } else { 1 } {
            let port = Port::reserve();
            let mut node = Node { gateway: None, from_clients: Relay::to(port.address()).await?, port };
            node.start(&policy).await;
            nodes.push(node);
        }
        Ok(Self { nodes, replicas, to_replica, to_redis, policy, reloads: 0, logs, _redis: redis })
    }

    pub fn urls(&self) -> Vec<String> {
        self.nodes.iter().map(|node| format!("http://{}", node.from_clients.address)).collect()
    }

    pub async fn restart_node(&mut self, index: usize, signal: Signal, downtime: Duration) -> Result<()> {
        let node = &mut self.nodes[index];
        let ended = node.gateway.take().context("the node is not running")?.stop(signal).await;
        let is_as_asked = ended.status.success() || signal == Signal::KILL && ended.status.code().is_none();
        ensure!(is_as_asked, "a node ended with {}:\n{}", ended.status, ended.stderr);
        sleep(downtime).await;
        node.start(&self.policy).await;
        Ok(())
    }

    pub async fn restart_replica(&mut self, index: usize, downtime: Duration) {
        let replica = &mut self.replicas[index];
        // A process is killed when it is dropped.
        replica.process = None;
        sleep(downtime).await;
        replica.start(&self.logs).await;
    }

    /// Changes the agent's settings and the rate limits, and waits until every node has the new policy.
    pub async fn reload(&mut self) {
        self.reloads += 1;
        let limit =
            json!({"name": "roomy", "per": ["caller"], "rate": format!("{}/s", 500_000 + self.reloads)});
        self.policy = (self.policy.clone())
            .set("agents.merchant.timeout", format!("{}s", 60 + self.reloads))
            .set("rate_limits", json!([limit]));
        let count = |gateway: &Gateway| gateway.process.stderr().matches("policy reloaded").count();
        let gateways = self.nodes.iter().filter_map(|node| node.gateway.as_ref());
        let before: Vec<_> = gateways.map(|gateway| (gateway, count(gateway))).collect();
        self.policy.write();
        before.iter().for_each(|(gateway, _)| gateway.process.signal(Signal::HUP));
        until("a reload", async || before.iter().all(|(gateway, before)| count(gateway) > *before)).await;
    }

    /// Every line of every merchant's execution log.
    pub fn executions(&self) -> Result<Vec<Value>> {
        let logs: String = self.replicas.iter().map(|replica| self.logs.read(&replica.log)).collect();
        let read =
            |line| serde_json::from_str(line).with_context(|| format!("bad execution log line: {line}"));
        logs.lines().map(read).collect()
    }
}

impl Node {
    async fn start(&mut self, policy: &Policy) {
        let (path, address) = (policy.folder.path("gateway.yaml"), self.port.address().to_string());
        self.gateway = Some(Gateway::start(policy, &path, &[("LISTEN", &address)]).await);
    }
}

impl Replica {
    async fn start(&mut self, logs: &Folder) {
        let listen = format!("--listen={}", self.port.address());
        let log = format!("--execution-log={}", logs.path(&self.log));
        // The delay keeps messages in flight for a fault to hit.
        let arguments = [&listen, &log, "--stock=1000000000", "--delay-ms=2"];
        let process = self.process.insert(Process::start("merchant", &arguments, &[]));
        process.wait_for("it listened", |it| it.stdout().contains("listening").then_some(())).await;
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Redis => "three nodes on Redis",
            Self::Disk => "one node on disk",
            Self::Unprotected => "control: dedup.enabled and tasks.private are false",
        })
    }
}
