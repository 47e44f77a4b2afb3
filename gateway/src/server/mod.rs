//! The process, from start-up to shutdown: listeners, workers, reloads and background threads.

mod connection;
mod courier;
#[cfg(target_os = "linux")]
pub mod huge_pages;
mod listener;
mod reload;

use std::{path::Path, sync::Arc, time::Duration};

use futures_util::future::{join, join_all};
use tokio::{
    select,
    signal::unix::{SignalKind, signal},
    time::{sleep, timeout},
};

use crate::{
    base::counter::Counter,
    ledger::Ledger,
    net::Egress,
    policy::Loaded,
    push,
    server::listener::{Listener, Workers},
    state::{Node, Phase, Role, Snapshot},
    telemetry::Telemetry,
};

type Error = Box<dyn std::error::Error + Send + Sync>;

pub struct Urls {
    pub gateway: String,
    pub admin: String,
}

/// Serves until SIGTERM or SIGINT. `source` is the path to reload from. `on_ready` is called once every
/// card has been tried.
pub fn serve(
    loaded: Loaded,
    source: Option<&Path>,
    on_ready: impl FnOnce(&Snapshot, &Urls),
) -> Result<(), Error> {
    if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
    let telemetry = Telemetry::start(&loaded.policy.telemetry, &Egress::new(&loaded.policy))?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let stopped = runtime.block_on(run(loaded, source, telemetry, on_ready));
    runtime.shutdown_background();
    stopped.map(|node| node.telemetry.shutdown())
}

async fn run(
    loaded: Loaded,
    source: Option<&Path>,
    telemetry: Telemetry,
    on_ready: impl FnOnce(&Snapshot, &Urls),
) -> Result<Arc<Node>, Error> {
    // Now, since opening the store may take long.
    let watched = source.map(|source| reload::Watched::new(source, &loaded));
    let policy = &loaded.policy;
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let hangup = signal(SignalKind::hangup())?;
    let bind = |key: &str, address, has_tls, role| {
        let problem = |error| loaded.problem(key, format!("cannot listen on {address}: {error}")).to_string();
        Listener::bind(address, has_tls, role).map_err(problem)
    };
    let listeners = policy.listeners.iter().enumerate().map(|(index, listener)| {
        bind(
            &format!("listeners.{index}.address"),
            listener.address,
            listener.tls.is_some(),
            Role::Gateway(index),
        )
    });
    let listeners: Vec<_> = listeners.collect::<Result<_, _>>()?;
    let admin = bind("admin.address", policy.admin.address, false, Role::Admin)?;
    let urls = Urls {
        gateway: listeners.first().map(|first| first.url.clone()).unwrap_or_default(),
        admin: admin.url.clone(),
    };

    let snapshot = Snapshot::new(&loaded, &urls.gateway, None)?;
    let ledger = Ledger::open(policy).await.map_err(|error| loaded.problem("store", error).to_string())?;
    let outbox = push::open_outbox(ledger.backend(), policy.push.memory.0)
        .map_err(|refusal| loaded.problem("store", refusal.cause).to_string())?;
    let node = Arc::new(Node::new(snapshot, ledger, outbox, telemetry));
    courier::start(node.clone())?;
    let workers = Workers::start(
        policy.workers.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, Into::into)),
    )?;
    let store = node.ledger.store().clone();
    std::thread::Builder::new().name("tidy".into()).spawn(move || {
        loop {
            std::thread::sleep(Duration::from_secs(1));
            store.tidy();
        }
    })?;

    reload::log_warnings(&loaded);
    drop(loaded);
    listeners.iter().for_each(|listener| tracing::info!(url = listener.url, "listening"));
    tracing::info!(url = admin.url, "admin listening");
    let announce = async {
        let snapshot = node.snapshot();
        snapshot.directory.until_ready().await;
        on_ready(&snapshot, &urls);
    };
    let background = join(
        join(admin.accept(&node, &workers), announce),
        reload::watch(&node, watched, &urls.gateway, hangup),
    );
    let foreground = async {
        let stop = async {
            select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
            node.enter(Phase::Leaving);
            tracing::info!(running = node.requests.get(), "shutting down");
            select! { () = sleep(node.snapshot().policy.shutdown.delay.0) => true, _ = interrupt.recv() => false }
        };
        let accept = join_all(listeners.into_iter().map(|it| it.accept(&node, &workers)));
        let is_patient = select! { is_patient = stop => is_patient, _ = accept => true };
        if is_patient {
            select! { () = drain(&node) => {}, _ = interrupt.recv() => {} }
        }
    };
    select! { () = foreground => {}, _ = background => {} }
    Ok(node)
}

async fn drain(node: &Node) {
    node.enter(Phase::Closing);
    let until_none = async |count: &Counter| loop {
        sleep(Duration::from_millis(20)).await;
        if count.get() == 0 {
            break;
        }
    };
    if timeout(node.snapshot().policy.shutdown.grace.0, until_none(&node.requests)).await.is_err() {
        return tracing::warn!(running = node.requests.get(), "shutdown.grace is over: cutting calls off");
    }
    let _ = timeout(Duration::from_millis(300), until_none(&node.multiplexed)).await;
}
