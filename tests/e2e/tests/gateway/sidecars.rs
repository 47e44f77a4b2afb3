//! Agents behind a real Envoy or nginx. What a proxy says is never the agent's answer, and proves that a message
//! did not run only when the proxy never sent it.

use e2e::Version::V1;
use e2e::{Answer, Client, Envoy, Gateway, MockAgent, Nginx, Policy, Reply, Sidecar, Value, json, until};
use futures_util::future::join_all;

/// Replicas of `shop`, each behind a proxy of its own.
struct Stage {
    agents: Vec<MockAgent>,
    sidecars: Vec<Sidecar>,
    alice: Client,
    _gateway: Gateway,
}

impl Stage {
    async fn start(replicas: usize, proxy: impl AsyncFn(&str) -> Sidecar, settings: Value) -> Self {
        let agents: Vec<_> = (0..replicas).map(|_| MockAgent::start("shop")).collect();
        let sidecars = join_all(agents.iter().map(async |agent| proxy(&agent.url()).await)).await;
        // No replica is ejected, so every message may meet the broken one.
        let policy = Policy::default().set("agents.shop", settings).set("agents.shop.health.failures", 1000);
        let policy = sidecars.iter().fold(policy, |policy, sidecar| policy.endpoint("shop", &sidecar.url()));
        let gateway = policy.start().await;
        let alice = gateway.caller("alice");
        until("the card", async || alice.get("/a2a/shop/.well-known/agent-card.json").await.status == 200)
            .await;
        Self { agents, sidecars, alice, _gateway: gateway }
    }

    async fn send(&self, id: &str) -> Answer {
        self.alice.call("/", &V1.send(id)).await
    }

    fn runs(&self) -> usize {
        self.agents.iter().map(|agent| agent.calls().len()).sum()
    }

    fn die_mid_call(&self) {
        self.agents.iter().for_each(|agent| agent.reply_next(Reply::hang_up()));
    }

    /// Waits until the first proxy answers a direct call with these words.
    async fn first_proxy_says(&self, words: &str) {
        let proxy = Client::new(&self.sidecars[0].url());
        until(words, async || proxy.get("/").await.text().contains(words)).await;
    }

    /// Enough messages that some go to the first replica first. Each must end at another.
    async fn expect_failover(&self) {
        let before = self.agents[0].calls().len();
        for number in 0..24 {
            self.send(&format!("m{number}")).await.task();
        }
        assert_eq!((self.agents[0].calls().len(), self.runs()), (before, before + 24));
    }

    async fn expect_unknown(&self, status: u16, reason: &str) {
        self.send("m1").await.refused(status, reason);
        self.send("m1").await.refused(409, "outcome_unknown");
    }
}

async fn envoy(agent: &str) -> Sidecar {
    Envoy::before(agent).start().await
}

async fn nginx(agent: &str) -> Sidecar {
    Nginx::before(agent).start().await
}

async fn impatient_nginx(agent: &str) -> Sidecar {
    Nginx::before(agent).with("proxy_read_timeout 2s;").start().await
}

#[tokio::test]
async fn a_message_whose_agent_dies_behind_envoy_runs_once() {
    let stage = Stage::start(3, envoy, json!({})).await;
    stage.die_mid_call();
    stage.expect_unknown(502, "agent_failed").await;
    assert_eq!(stage.runs(), 1);
}

#[tokio::test]
async fn a_stream_whose_agent_dies_behind_envoy_runs_once() {
    let stage = Stage::start(2, envoy, json!({})).await;
    stage.die_mid_call();
    stage.alice.call("/", &V1.stream("m1")).await.refused(502, "agent_failed");
    stage.alice.call("/", &V1.stream("m1")).await.refused(409, "outcome_unknown");
    assert_eq!(stage.runs(), 1);
}

#[tokio::test]
async fn a_dead_agent_behind_envoy_fails_over() {
    let stage = Stage::start(2, envoy, json!({})).await;
    stage.agents[0].server.stop().await;
    stage.first_proxy_says("headers. reset reason: remote connection failure").await;
    stage.expect_failover().await;
}

#[tokio::test]
async fn a_message_that_envoy_could_not_deliver_runs_when_the_agent_is_back() {
    let stage = Stage::start(1, envoy, json!({})).await;
    stage.agents[0].server.stop().await;
    stage.first_proxy_says("remote connection failure").await;
    assert_eq!(stage.send("m1").await.status, 503);

    stage.agents[0].server.resume();
    assert!(!stage.send("m1").await.ok().is_replay());
    assert_eq!(stage.runs(), 1);
}

#[tokio::test]
async fn an_open_circuit_breaker_fails_over() {
    let stage =
        Stage::start(2, async |agent| Envoy::before(agent).most_calls(1).start().await, json!({})).await;
    let _gate = stage.agents[0].hold_next();
    let _hog = Client::new(&stage.sidecars[0].url()).begin("/", &V1.send("hog"));
    stage.agents[0].await_calls(1).await;
    stage.first_proxy_says("reset reason: overflow").await;
    stage.expect_failover().await;
}

#[tokio::test]
async fn a_refused_connection_after_envoys_own_retry_is_unknown() {
    let stage =
        Stage::start(1, async |agent| Envoy::before(agent).retrying("reset").start().await, json!({})).await;
    let _gate = stage.agents[0].hold_next();
    let first = stage.alice.begin("/", &V1.send("m1"));
    stage.agents[0].await_calls(1).await;
    stage.agents[0].server.stop().await;
    first.await.unwrap().refused(502, "agent_failed");
    stage.first_proxy_says("retried and the latest reset reason: remote connection failure").await;

    stage.agents[0].server.resume();
    stage.send("m1").await.refused(409, "outcome_unknown");
    assert_eq!(stage.runs(), 1);
}

#[tokio::test]
async fn an_agent_that_envoy_has_ejected_fails_over() {
    let stage =
        Stage::start(2, async |agent| Envoy::before(agent).checking_health().start().await, json!({})).await;
    stage.agents[0].server.stop().await;
    stage.first_proxy_says("no healthy upstream").await;
    stage.expect_failover().await;
}

/// Only the count of attempts tells this from the case above.
#[tokio::test]
async fn no_healthy_upstream_after_envoys_own_retry_is_unknown() {
    // It retries for long enough that its health check ejects the agent meanwhile.
    let proxy = async |agent: &str| {
        let envoy = Envoy::before(agent).checking_health().retrying("reset").counting_attempts();
        envoy.route("retry_policy.num_retries", 100).start().await
    };
    let stage = Stage::start(1, proxy, json!({})).await;
    let _gate = stage.agents[0].hold_next();
    let first = stage.alice.begin("/", &V1.send("m1"));
    stage.agents[0].await_calls(1).await;
    stage.agents[0].server.stop().await;
    first.await.unwrap().refused(502, "agent_failed");
    stage.first_proxy_says("no healthy upstream").await;
    stage.send("m1").await.refused(409, "outcome_unknown");
}

#[tokio::test]
async fn envoys_route_timeout_is_unknown() {
    let proxy = async |agent: &str| Envoy::before(agent).route("timeout", "2s").start().await;
    let stage = Stage::start(2, proxy, json!({})).await;
    let _gates: Vec<_> = stage.agents.iter().map(MockAgent::hold_next).collect();
    stage.expect_unknown(504, "agent_timeout").await;
    assert_eq!(stage.runs(), 1);
}

#[tokio::test]
async fn the_agents_own_refusal_through_envoy_frees_the_id() {
    let stage = Stage::start(1, envoy, json!({})).await;
    stage.agents[0].reply_next(Reply::status(503).header("retry-after", "1"));
    assert_eq!(stage.send("m1").await.status, 503);
    assert!(!stage.send("m1").await.ok().is_replay());
}

#[tokio::test]
async fn an_operator_can_declare_that_every_503_did_not_run() {
    let stage = Stage::start(1, envoy, json!({"not_run": {"statuses": [503]}})).await;
    stage.die_mid_call();
    assert_eq!(stage.send("m1").await.status, 503);
    assert!(!stage.send("m1").await.ok().is_replay());
    assert_eq!(stage.runs(), 2);
}

#[tokio::test]
async fn nginxs_502_is_unknown_and_never_replayed() {
    let stage = Stage::start(2, nginx, json!({})).await;
    stage.die_mid_call();
    stage.expect_unknown(502, "agent_failed").await;
    assert_eq!(stage.runs(), 1);
}

#[tokio::test]
async fn nginxs_504_is_unknown_and_never_replayed() {
    let stage = Stage::start(2, impatient_nginx, json!({})).await;
    let _gates: Vec<_> = stage.agents.iter().map(MockAgent::hold_next).collect();
    stage.expect_unknown(504, "agent_timeout").await;
    assert_eq!(stage.runs(), 1);
}

#[tokio::test]
async fn an_idempotent_agent_gets_the_retry_after_nginxs_errors() {
    let stage = Stage::start(1, impatient_nginx, json!({"idempotent": true})).await;
    stage.die_mid_call();
    stage.send("m1").await.refused(502, "agent_failed");
    let _gate = stage.agents[0].hold_next();
    stage.send("m1").await.refused(504, "agent_timeout");
    assert!(!stage.send("m1").await.ok().is_replay());
    assert_eq!(stage.runs(), 3);
}

/// A 307 or 308 asks for the same request elsewhere. A 303 points at the result of one that was processed.
#[tokio::test]
async fn nginxs_307_and_308_free_the_id_and_its_303_does_not() {
    let redirects =
        [303, 307, 308].map(|code| format!("if ($http_x_redirect = {code}) {{ return {code} /moved; }}"));
    let proxy = async |agent: &str| Nginx::before(agent).with(&redirects.concat()).start().await;
    let stage = Stage::start(1, proxy, json!({})).await;
    for code in ["303", "307", "308"] {
        let redirected = stage.alice.header("x-redirect", code).call("/", &V1.send(code)).await;
        assert_ne!(redirected.status, 200, "{redirected:?}");
    }
    assert_eq!(stage.runs(), 0);

    for code in ["307", "308"] {
        assert!(!stage.send(code).await.ok().is_replay());
    }
    stage.send("303").await.refused(409, "outcome_unknown");
    assert_eq!(stage.runs(), 2);
}
