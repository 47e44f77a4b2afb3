//! What a storm must have met, or its keeping the promises proves nothing.

use super::runs::Runs;
use crate::chaos::{Fault, Injected};
use crate::clients::{Agent, Dialect, History, Plan, Url};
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
            ("kills of a gRPC agent that left a send unknown", ended_unknown(Fault::KillGrpc)),
            (
                "kills of a gRPC agent behind Envoy that left a send unknown",
                ended_unknown(Fault::KillGrpcBehindEnvoy),
            ),
            ("resets of a gRPC agent that left a send unknown", ended_unknown(Fault::ResetGrpc)),
            ("gRPC calls of clients that were broken off", history.broken_grpc_calls),
            ("strangers refused over gRPC", asks.grpc_strangers_refused),
            ("owners shown their task over gRPC", asks.grpc_owners_shown),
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
        missing.extend(missing_grpc(setup, history));
    }
    let counts = counts.into_iter().map(|(what, count)| (what.to_owned(), count));
    counts.chain(missing.into_iter().map(|what| (what, 0))).collect()
}

/// Messages must have succeeded from gRPC clients at each URL, and at the gRPC agent in each dialect. So must
/// streams on both sides.
fn missing_grpc(setup: &Setup, history: &History) -> Vec<String> {
    let successes = || {
        let messages = history.messages.iter().enumerate();
        messages.filter_map(|(number, message)| Some((number, message.success.as_ref()?.way)))
    };
    let from_clients = || successes().filter(|(_, way)| way.dialect == Dialect::Grpc);
    let at_agent =
        || successes().filter(|&(number, _)| Plan::new(number, setup.agents()).agent == Agent::Grpc);

    let urls = Url::ALL.into_iter().filter(|&url| from_clients().all(|(_, way)| way.url != url));
    let mut missing: Vec<_> = urls.map(|url| format!("gRPC messages to URL {url:?}")).collect();
    let dialects =
        Dialect::ALL.into_iter().filter(|&dialect| at_agent().all(|(_, way)| way.dialect != dialect));
    missing.extend(dialects.map(|dialect| format!("messages from {dialect:?} to the gRPC agent")));
    if !from_clients().any(|(number, _)| Plan::is_stream(number)) {
        missing.push("streams to gRPC clients".into());
    }
    if !at_agent().any(|(number, _)| Plan::is_stream(number)) {
        missing.push("streams from the gRPC agent".into());
    }
    missing
}

fn changes<T: Copy + PartialEq>(all: &[T]) -> impl Iterator<Item = (T, T)> {
    all.iter().flat_map(|&from| all.iter().map(move |&to| (from, to))).filter(|(from, to)| from != to)
}
