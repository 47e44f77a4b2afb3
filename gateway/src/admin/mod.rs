//! The admin port: metrics and probes.

use http::{Method, header::AUTHORIZATION};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::{
    node::Node,
    proxy::{Client, Head, Response, Role},
    snapshot::Snapshot,
    telemetry::Gauges,
};

pub async fn serve(node: &Node, snapshot: &Snapshot, client: &mut Client<'_>) {
    let head = client.head();
    let response = match head.uri.path().trim_end_matches('/') {
        _ if !matches!(head.method, Method::GET | Method::HEAD) => text(405, "use GET"),
        "/healthz" => text(200, "ok"),
        "/readyz" if node.is_leaving() => text(503, "shutting down"),
        "/readyz" if !snapshot.directory.is_ready() => text(503, "reading the agents' cards"),
        "/readyz" => text(200, "ready"),
        _ if !is_authorized(&head, snapshot) => {
            text(401, "admin.token is needed").with("www-authenticate", "Bearer")
        }
        "/metrics" => Response::new(200, node.telemetry.render(&gauges(node, snapshot)))
            .with("content-type", "text/plain; version=0.0.4; charset=utf-8"),
        _ => text(404, "there is /metrics, /healthz and /readyz"),
    };
    client.respond(response).await;
}

fn is_authorized(head: &Head, snapshot: &Snapshot) -> bool {
    let Some(token) = &snapshot.policy.admin.token else { return true };
    let given = head.text(AUTHORIZATION).and_then(|value| value.split_once(' '));
    given.is_some_and(|(scheme, given)| {
        scheme.eq_ignore_ascii_case("bearer")
            && Sha256::digest(given).ct_eq(&Sha256::digest(token.expose())).into()
    })
}

fn gauges(node: &Node, snapshot: &Snapshot) -> Gauges {
    let (agents, usage, reload) =
        (snapshot.directory.agents(), node.ledger.store().usage(), node.last_reload.lock().clone());
    let replicas = agents.iter().flat_map(|agent| {
        agent
            .replicas
            .iter()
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
        ledger_holdings: usage.holdings,
        ledger_bytes: usage.bytes,
        dedup_window: usage.window,
        store_up: usage.is_up,
        body_bytes: node.bodies.used(),
        last_reload: reload.time,
        last_reload_succeeded: reload.error.is_none(),
    }
}

fn text(status: u16, line: &str) -> Response {
    Response::new(status, format!("{line}\n")).with("content-type", "text/plain; charset=utf-8")
}
