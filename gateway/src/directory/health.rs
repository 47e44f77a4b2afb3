//! Active checks, which eject replicas before a call finds them dead and bring ejected ones back.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{sleep, timeout};

use super::{Agent, Replica, client};
use crate::net;

/// After a failed check, the next comes this soon.
const RECHECK: Duration = Duration::from_secs(1);
/// With checks off, an ejected replica gets calls again after this long.
const PROBATION: Duration = Duration::from_secs(10);

pub async fn watch(agent: &Agent) {
    loop {
        let replicas = agent.replicas.current();
        let watching = join_all(replicas.iter().map(|replica| watch_replica(agent, replica)));
        match &agent.replicas.discovery {
            Some(discovery) => tokio::select! {
                _ = watching, if !replicas.is_empty() => {}
                () = discovery.changed.notified() => {}
            },
            None => return drop(watching.await),
        }
    }
}

async fn watch_replica(agent: &Agent, replica: &Replica) {
    let Some(interval) = agent.settings.health.interval.0 else {
        loop {
            sleep(PROBATION).await;
            replica.passed_check(agent, 0);
        }
    };
    let (soon, mut failed_checks) = (interval.min(RECHECK), 0_u32);
    sleep(interval.mul_f64(fastrand::f64()).max(soon)).await;
    loop {
        let checked = timeout(agent.settings.connect_timeout.0, Box::pin(check(agent, replica))).await;
        match checked.unwrap_or_else(|_| Err("the check timed out".into())) {
            Ok(()) => replica.passed_check(agent, std::mem::take(&mut failed_checks)),
            Err(cause) => {
                failed_checks = failed_checks.saturating_add(1);
                replica.failed_check(agent, &cause);
            }
        }
        // Failed calls bring no check forward: a replica that takes connections and fails calls must stay out for
        // more than a moment.
        sleep(if failed_checks > 0 { soon } else { interval }).await;
    }
}

async fn check(agent: &Agent, replica: &Replica) -> Result<(), String> {
    let origin = &replica.origin;
    let Some(path) = &agent.settings.health.path else {
        return net::connect_tcp(origin, agent.settings.connect_timeout.0).await.map(drop);
    };
    let (url, credential) = (client::beside(&replica.endpoint, path), agent.credential.as_ref());
    let status = client::send(agent, Some(replica), http::Method::GET, url, credential, |request| request)
        .await?
        .status();
    if status.is_success() { Ok(()) } else { Err(format!("{path} answered {status}")) }
}
