//! What a storm must have met, or its keeping the promises proves nothing.

use super::runs::Runs;
use crate::chaos::{Fault, Injected};
use crate::clients::{Dialect, History, Url};
use crate::setup::Setup;

/// Each with how often it happened. The kinds of fault, URL and dialect are listed only if they are missing.
pub fn of(setup: &Setup, history: &History, runs: &Runs, injected: &Injected) -> Vec<(String, usize)> {
    if let Setup::Control(_) = setup {
        return Vec::new();
    }
    let asks = history.asks;
    let mut counts = vec![("strangers refused", asks.strangers_refused)];
    let mut missing: Vec<_> = (setup.deck().into_iter())
        .filter(|fault| !injected.counts.contains_key(fault))
        .map(|fault| format!("faults of the kind {fault:?}"))
        .collect();

    if let Setup::Upgrade(_) = setup {
        counts.push(("answers of old nodes given again by new ones", history.old_answers_from_new_nodes));
        counts.push(("messages of new nodes retried at old ones", history.new_messages_at_old_nodes));
    }
    if setup.is_careless() {
        let ended_unknown = |kind| {
            let is_one =
                |&&(fault, number): &&(Fault, usize)| fault == kind && history.messages[number].was_unknown;
            injected.cut_short.iter().filter(is_one).count()
        };
        counts.extend([
            ("kills behind Envoy that left a send unknown", ended_unknown(Fault::KillBehindEnvoy)),
            ("kills behind nginx that left a send unknown", ended_unknown(Fault::KillBehindNginx)),
            ("counted ids given to another caller after a restart", runs.ids_reused),
            ("counted ids given to one caller by both replicas", runs.ids_on_both_replicas),
            ("old owners who asked while another's message ran under their id", injected.asks_by_old_owners),
            ("counted tasks shown as meant", asks.counted_shown),
            ("counted tasks canceled as meant", asks.counted_canceled),
            ("calls about counted tasks refused as ambiguous", asks.counted_ambiguous),
        ]);
        let urls = changes(&Url::ALL).filter(|change| !history.url_changes.contains(change));
        missing.extend(urls.map(|(from, to)| format!("retries from URL {from:?} to {to:?}")));
        let dialects = changes(&Dialect::ALL).filter(|change| !history.dialect_changes.contains(change));
        missing.extend(dialects.map(|(from, to)| format!("retries from {from:?} to {to:?}")));
    }
    let counts = counts.into_iter().map(|(what, count)| (what.to_owned(), count));
    counts.chain(missing.into_iter().map(|what| (what, 0))).collect()
}

fn changes<T: Copy + PartialEq>(all: &[T]) -> impl Iterator<Item = (T, T)> {
    all.iter().flat_map(|&from| all.iter().map(move |&to| (from, to))).filter(|(from, to)| from != to)
}
