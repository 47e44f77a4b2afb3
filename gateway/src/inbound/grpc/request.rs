//! From a stream's bytes to a call, with each step counted against the memory budget.

use std::time::Duration;

use bytes::Bytes;
use tokio::time::timeout;

use super::stream::Stream;
use crate::{
    base::{
        budget::Lease,
        refusal::{Reason, Refusal},
    },
    wire::{
        Call,
        decode::{self, Limits, ReplyTo},
        grpc::{Bounds, Encoding, Frame, FrameError, Method, Prefix, client},
        json::{Document, LARGE},
    },
};

/// The request's one message. Nothing, if the client leaves first.
pub async fn read(
    stream: &Stream,
    max_size: usize,
    limit: Duration,
    lease: &mut Lease,
) -> Result<Option<Frame>, Refusal> {
    let slow = |_| Reason::RequestTimeout.because("the message came too slowly (limits.body_timeout)");
    timeout(limit, read_frame(stream, max_size, lease)).await.map_err(slow)?
}

async fn read_frame(stream: &Stream, max_size: usize, lease: &mut Lease) -> Result<Option<Frame>, Refusal> {
    let (mut body, mut prefix) = (Vec::new(), None::<Prefix>);
    loop {
        let Ok(piece) = stream.read().await else { return Ok(None) };
        let Some(piece) = piece else { break };
        lease.append(&mut body, &piece, prefix.map_or(0, Prefix::frame_size)).await?;
        prefix = Prefix::read(&body, max_size).map_err(FrameError::in_request)?;
        // Some servers would run the first, and say nothing of the second.
        if prefix.is_some_and(|prefix| body.len() > prefix.frame_size()) {
            return Err(Reason::AmbiguousRequest.because("the call has more than one gRPC message: send one"));
        }
    }
    match prefix.filter(|prefix| body.len() == prefix.frame_size()) {
        Some(prefix) => Ok(Some(prefix.frame(body.into()))),
        None => Err(Reason::MalformedHttp.because("the call's gRPC message is missing or cut short")),
    }
}

/// The protobuf, which is then all that the lease counts.
pub async fn open(
    frame: Frame,
    encoding: Encoding,
    max_size: usize,
    lease: &mut Lease,
) -> Result<Bytes, Refusal> {
    if !frame.is_compressed {
        return Ok(frame.bytes);
    }
    let usual = 8 * frame.bytes.len();
    let work = move |size| frame.open(encoding, size).map_err(FrameError::in_request);
    let protobuf = expand(usual, max_size, lease, work).await?;
    lease.reserve(protobuf.len()).await.map(|()| protobuf)
}

/// The caller then reserves what it keeps.
pub async fn decode(
    method: &'static Method,
    protobuf: Bytes,
    limits: &Limits,
    lease: &mut Lease,
    reply_to: &mut ReplyTo,
) -> Result<Call, Refusal> {
    let (size, bounds) = (protobuf.len(), Bounds::of_requests(limits));
    let work = move |max_size| client::read_request(method, &protobuf, Bounds { max_size, ..bounds });
    let (binding, body) = expand(size + size / 2, limits.max_body, lease, work).await?;
    if body.len() > LARGE {
        // With room for the copy that loses its tenant.
        lease.insist(size + 2 * body.len() + Document::index_size(&body, limits.max_values)).await;
    }
    let mut call = decode::decode_one(&binding, body, limits, reply_to)?;
    // A slice would keep this body alive beside that copy.
    call.id = call.id.as_deref().map(Bytes::copy_from_slice);
    reply_to.id.clone_from(&call.id);
    Ok(call)
}

/// Runs work whose output is bounded by its argument, and has no size that can be told beforehand. It gets room for
/// the `usual` size first, so that few calls take room for the `most`.
async fn expand<T: Send + 'static>(
    usual: usize,
    most: usize,
    lease: &mut Lease,
    work: impl Fn(usize) -> Result<T, Refusal> + Clone + Send + 'static,
) -> Result<T, Refusal> {
    let (held, mut size) = (lease.size(), usual.max(LARGE).min(most));
    loop {
        let attempt = work.clone();
        match lease.offload((size > LARGE).then(|| size.saturating_mul(2)), move || attempt(size)).await {
            Err(refusal) if refusal.reason == Reason::BodyTooLarge && size < most => {
                size = size.saturating_mul(8).min(most);
                lease.reserve(held).await?;
            }
            done => return done,
        }
    }
}
