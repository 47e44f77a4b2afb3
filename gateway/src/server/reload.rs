//! Swaps in a new policy on SIGHUP, or when one of its files changes. A bad one leaves the old serving.
//!
//! Files are polled. That sees a Kubernetes symlink swap, a network mount and a renewed certificate alike.

use std::{
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::Duration,
};

use tokio::{select, signal::unix::Signal, time::sleep};

use crate::{
    policy::{self, Loaded, Policy, Problems},
    state::{Node, Reload, Snapshot},
};

const POLL: Duration = Duration::from_millis(400);
/// Files must be still for this long, so that a half-written one is not read.
const SETTLE: Duration = Duration::from_millis(150);
/// A bad policy may name a file that is yet to come, and which nothing is watching.
const POLLS_BETWEEN_RETRIES: u32 = 12;

/// Also runs each policy's background work. Never returns.
pub async fn watch(node: &Node, mut watched: Option<Watched<'_>>, first_listener: &str, mut hangup: Signal) {
    loop {
        let snapshot = node.snapshot();
        let replaced = async {
            let Some(watched) = &mut watched else { return std::future::pending().await };
            loop {
                let is_retry = until_change(node, watched, &mut hangup).await;
                let (path, url, old) =
                    (watched.source.to_owned(), first_listener.to_owned(), snapshot.clone());
                let built = tokio::task::spawn_blocking(move || build(&path, &url, &old)).await;
                match built
                    .map_err(|error| error.to_string())
                    .and_then(|built| built.map_err(|error| error.to_string()))
                {
                    Ok(built) => break built,
                    Err(error) if is_retry && node.last_reload.lock().error.as_ref() == Some(&error) => {}
                    Err(error) => {
                        tracing::error!(error, "reload failed: the old policy is still serving");
                        node.telemetry.reloaded(false);
                        *node.last_reload.lock() = Reload::now(Some(error), Vec::new());
                    }
                }
            }
        };
        let (next, loaded, needs_restart) =
            select! { built = replaced => built, () = snapshot.keep_fresh() => return };
        node.telemetry.reconfigure(&next.policy.telemetry);
        next.directory.warn_of_stranded(&snapshot.directory);
        node.replace_snapshot(next);
        log_warnings(&loaded);
        if !needs_restart.is_empty() {
            tracing::warn!(
                keys = needs_restart.join(", "),
                "these settings need a restart, and keep their old values"
            );
        }
        tracing::info!("policy reloaded");
        *node.last_reload.lock() = Reload::now(None, needs_restart);
        node.telemetry.reloaded(true);
        watched.iter_mut().for_each(|watched| watched.follow(&loaded));
    }
}

pub fn log_warnings(loaded: &Loaded) {
    loaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
}

/// Returns whether this is only another try at a policy that failed.
async fn until_change(node: &Node, watched: &mut Watched<'_>, hangup: &mut Signal) -> bool {
    for polls in 1.. {
        let is_signalled = select! { _ = hangup.recv() => true, () = sleep(POLL) => false };
        let mut is_changed = false;
        while watched.has_changed() {
            is_changed = true;
            sleep(SETTLE).await;
        }
        if is_signalled || is_changed {
            return false;
        }
        if polls >= POLLS_BETWEEN_RETRIES && node.last_reload.lock().error.is_some() {
            break;
        }
    }
    true
}

fn build(
    source: &Path,
    first_listener: &str,
    old: &Snapshot,
) -> Result<(Snapshot, Loaded, Vec<&'static str>), Problems> {
    let mut loaded = policy::load(source)?;
    let needs_restart = keep_fixed_settings(&mut loaded.policy, &old.policy);
    if !loaded.policy.auth.hmac.is_empty() && loaded.policy.dedup.window < policy::SIGNATURE_LIFE {
        return Err(loaded
            .problem("dedup.window", "`hmac` keys need the longer window, which needs a restart")
            .into());
    }
    Ok((Snapshot::new(&loaded, first_listener, Some(old))?, loaded, needs_restart))
}

/// Puts back what a running process cannot change, and returns those keys.
fn keep_fixed_settings(new: &mut Policy, old: &Policy) -> Vec<&'static str> {
    let mut kept = Vec::new();
    macro_rules! keep {
        ($($($key:ident).+),*) => {$(
            if new.$($key).+ != old.$($key).+ {
                new.$($key).+.clone_from(&old.$($key).+);
                kept.push(stringify!($($key).+));
            }
        )*};
    }
    keep!(workers, admin.address, store, dedup.window, dedup.memory, dedup.when_full, tasks);
    keep!(telemetry.otlp_endpoint, telemetry.audit, push.memory);
    let has_sinks =
        old.telemetry.otlp_endpoint.is_some() || old.telemetry.audit.iter().any(|it| it.url.is_some());
    if has_sinks && (&new.egress, &new.dns.servers) != (&old.egress, &old.dns.servers) {
        keep!(egress, dns.servers);
    }
    let sockets = |policy: &Policy| {
        policy.listeners.iter().map(|it| (it.address, it.tls.is_some())).collect::<Vec<_>>()
    };
    if sockets(new) != sockets(old) {
        keep!(listeners);
    }
    kept
}

/// A path, with its inode, size and time of change. Links are followed.
type Stamp = (PathBuf, Option<(u64, u64, i64, i64)>);

/// The policy's files, as they were when last looked at.
pub struct Watched<'a> {
    source: &'a Path,
    files: Vec<PathBuf>,
    seen: Vec<Stamp>,
}

impl<'a> Watched<'a> {
    pub fn new(source: &'a Path, loaded: &Loaded) -> Self {
        let mut watched = Self { source, files: Vec::new(), seen: Vec::new() };
        watched.follow(loaded);
        watched
    }

    /// Known files keep the stamps from before they were read, so that a change since then still shows.
    fn follow(&mut self, loaded: &Loaded) {
        self.files.clone_from(&loaded.files);
        let earlier = |now: Stamp| self.seen.iter().find(|old| old.0 == now.0).cloned().unwrap_or(now);
        self.seen = self.stamps().into_iter().map(earlier).collect();
    }

    fn has_changed(&mut self) -> bool {
        let now = self.stamps();
        std::mem::replace(&mut self.seen, now) != self.seen
    }

    fn stamps(&self) -> Vec<Stamp> {
        let listed = policy::list_files(self.source).unwrap_or_default();
        let stamp = |path: &PathBuf| {
            let file = std::fs::metadata(path).ok();
            (path.clone(), file.map(|file| (file.ino(), file.size(), file.ctime(), file.ctime_nsec())))
        };
        listed.iter().chain(&self.files).map(stamp).collect()
    }
}
