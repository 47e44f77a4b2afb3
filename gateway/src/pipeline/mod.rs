//! The life of a call from a known caller, the same for every transport. Each stage returns a value or a `Refusal`.

pub mod access;
mod aliases;
mod ask;
mod authorizer;
mod claim;
mod conformance;
mod credential;
mod deliver;
mod duplicate;
mod events;
mod follow;
mod forward;
pub mod key;
mod limits;
pub mod listing;
mod owners;
mod prepare;
mod relay;
mod render;
mod request;
mod responder;
mod response;
mod reuse;
mod revocation;
pub mod route;
mod session_names;
mod sessions;
mod settle;
mod translation;
mod turn;
mod webhooks;

use futures_util::future::BoxFuture;

use self::claim::Attempt;
pub use self::{
    request::{Request, Source},
    responder::{EventSink, Responder},
    response::{Reply, Response},
    revocation::Proof,
};
use crate::{
    base::refusal::{Reason, Refusal},
    wire::Call,
};

pub async fn run(request: &Request<'_>, responder: &mut Responder<'_>) -> Result<Reply, Refusal> {
    accept(request, responder)?;
    if listing::is_from_ledger(&request.snapshot.directory, request.scope, request.call) {
        return listing::answer(request, responder).await;
    }
    let route = route::find(request).await;
    if aliases::may_apply(request.call, route.as_ref().ok())
        && let Some(call) = Box::pin(aliases::adapt(request, route.as_ref().ok())).await?
    {
        return run_as(&call, request, responder).await;
    }
    let mut route = route.map_err(|refusal| conformance::unrouted(request, refusal))?;
    let input = access::check(request, &mut route, responder).await?;
    let (charges, _open_stream) = limits::count(request, input, &route)?;
    let attempt = claim::claim(request, charges, &mut route, responder).await?;
    let attempt = deliver::secure(request, &mut route, attempt).await?;
    match attempt {
        _ if request.call.operation.is_push() => {
            webhooks::configure(request, &route, attempt, responder).await
        }
        Attempt::First(claim) => deliver::forward_and_record(request, &route, claim, responder).await,
        Attempt::Duplicate(reply) => Ok(reply),
    }
}

fn run_as<'r>(
    call: &'r Call,
    request: &'r Request<'_>,
    responder: &'r mut Responder<'_>,
) -> BoxFuture<'r, Result<Reply, Refusal>> {
    Box::pin(async move { run(&Request { call, ..*request }, responder).await })
}

/// Starts the call's report, and refuses what no agent could answer.
fn accept(
    request @ Request { call, snapshot, .. }: &Request<'_>,
    responder: &mut Responder<'_>,
) -> Result<(), Refusal> {
    let report = &mut *responder.report;
    (report.dialect, report.operation) = (Some(call.dialect), Some(call.operation));
    (report.message_id, report.task, report.context) =
        (call.message_id.clone(), call.task.clone(), call.context.clone());
    if call.operation.is_stream() && responder.sink.is_none() {
        let cause = "a stream cannot answer a notification, a CloudEvent or a call in a batch";
        return Err(Reason::UnsupportedOperation.because(cause));
    }
    conformance::check_version(request)?;
    snapshot.webhooks.check_support(call)
}
