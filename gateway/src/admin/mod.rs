//! The admin port: probes, metrics, and the console with its API.

mod console;
pub mod explain;
mod guard;
mod state;

use http::{Method, header::CONTENT_TYPE};

use self::explain::{Question, explain};
use crate::{
    inbound::{Head, http::Client},
    ledger::{
        Backend,
        redis::{Condition, Risk},
    },
    pipeline::Response,
    state::{Node, Role, Snapshot},
    telemetry::{Gauges, RedisGauges},
};

pub async fn serve(node: &Node, snapshot: &Snapshot, head: &Head, client: &mut Client<'_>) {
    let (Ok(response) | Err(response)) = answer(node, snapshot, head, client).await;
    client.respond(guard::confine(response)).await;
}

async fn answer(
    node: &Node,
    snapshot: &Snapshot,
    head: &Head,
    client: &mut Client<'_>,
) -> Result<Response, Response> {
    let path = head.uri.path().trim_end_matches('/');
    let settings = &snapshot.policy.admin;
    Ok(match path {
        "/api/explain" if head.method != Method::POST => text(405, "use POST").with("allow", "POST"),
        "/api/explain" => {
            guard::admit_to_api(head, settings)?;
            let question = read_question(node, snapshot, head, client).await?;
            Response::json(&explain(snapshot, &question))
        }
        _ if !matches!(head.method, Method::GET | Method::HEAD) => {
            text(405, "use GET").with("allow", "GET, HEAD")
        }
        "/healthz" => text(200, "ok"),
        "/readyz" if node.is_leaving() => text(503, "shutting down"),
        "/readyz" if !snapshot.directory.is_ready() => text(503, "reading the agents' cards"),
        "/readyz" => text(200, "ready"),
        "/metrics" => {
            guard::check_token(head, settings)?;
            Response::new(200, node.telemetry.render(&gauges(node, snapshot)))
                .with("content-type", "text/plain; version=0.0.4; charset=utf-8")
        }
        "/api/state" => {
            guard::admit_to_api(head, settings)?;
            let mut query = url::form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
            let filter = query.find(|(name, _)| name == "q").map(|(_, value)| value).unwrap_or_default();
            Response::json(&state::describe(node, snapshot, &filter))
        }
        _ => console::file(path).unwrap_or_else(|| {
            text(404, "there is /, /metrics, /healthz, /readyz, /api/state and /api/explain")
        }),
    })
}

async fn read_question(
    node: &Node,
    snapshot: &Snapshot,
    head: &Head,
    client: &mut Client<'_>,
) -> Result<Question, Response> {
    // A page elsewhere can post this type only after a preflight, which is never granted.
    let media_type = head.text(CONTENT_TYPE).and_then(|value| value.split(';').next());
    if !media_type.is_some_and(|given| given.trim().eq_ignore_ascii_case("application/json")) {
        return Err(text(415, "Content-Type must be application/json"));
    }
    let mut lease = node.bodies.lease(snapshot.policy.limits.body_memory.0);
    let body = client.read_body(&mut lease).await;
    let body = body.map_err(|refusal| text(refusal.reason.status(), &refusal.cause))?;
    serde_json::from_slice(&body).map_err(|error| text(400, &format!("the question cannot be read: {error}")))
}

fn gauges(node: &Node, snapshot: &Snapshot) -> Gauges {
    let (agents, usage, reload) =
        (snapshot.directory.agents(), node.ledger.store().usage(), node.last_reload.lock().clone());
    let replicas = agents.iter().flat_map(|agent| {
        agent
            .replicas
            .current()
            .into_iter()
            .map(|replica| (agent.name.clone(), replica.url.clone(), replica.is_up(), replica.calls()))
    });
    let certificates = snapshot.policy.listeners.iter().enumerate().filter_map(|(index, listener)| {
        Some((listener.address.to_string(), snapshot.tls(Role::Gateway(index))?.expires))
    });
    Gauges {
        replicas: replicas.collect(),
        card_ages: agents.iter().filter_map(|agent| Some((agent.name.clone(), agent.card_age()?))).collect(),
        certificates: certificates.collect(),
        ledger_messages: usage.messages,
        ledger_ownerships: usage.ownerships,
        ledger_bytes: usage.bytes,
        dedup_window: usage.window,
        store_up: usage.is_up,
        redis: redis_condition(node).map(|redis| RedisGauges {
            is_full: redis.is_full,
            used_ratio: redis.used_ratio,
            last_loss: redis.last_loss,
            risks: Risk::ALL.map(|risk| (risk.name(), redis.risks.contains(&risk))).into(),
        }),
        body_bytes: node.bodies.used(),
        last_reload: reload.time,
        last_reload_succeeded: reload.error.is_none(),
    }
}

fn redis_condition(node: &Node) -> Option<Condition> {
    match node.ledger.backend() {
        Backend::Redis(redis) => Some(redis.condition()),
        _ => None,
    }
}

fn text(status: u16, line: &str) -> Response {
    Response::new(status, format!("{line}\n")).with("content-type", "text/plain; charset=utf-8")
}
