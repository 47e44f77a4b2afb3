//! What must hold for any input to each parser. Seeded tests and the fuzz targets call the same functions.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a broken property is a panic")]

mod answers;
mod calls;
mod cards;
mod envelopes;
mod grpc;
mod heads;
mod json;
mod paths;
mod seeds;
mod streams;
#[cfg(test)]
mod tests;

pub use self::{
    answers::answers,
    calls::calls,
    cards::cards,
    envelopes::envelopes,
    grpc::{grpc_answers, grpc_frames, grpc_requests, grpc_statuses},
    heads::heads,
    json::json,
    paths::paths,
    seeds::seeds,
    streams::{chunks, events},
};
use super::translate::Postmark;

fn postmark() -> Postmark<'static> {
    Postmark { sender: "a", receiver: "b", verb: Some("quote"), key: None, now: std::time::UNIX_EPOCH }
}
