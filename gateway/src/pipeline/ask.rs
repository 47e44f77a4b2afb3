//! Calls that the gateway makes to an agent for a request's sake.

use serde_json::Value;

use super::{Request, forward::send, prepare::Outgoing, reuse, route::Route};
use crate::{
    base::{budget::Lease, refusal::Refusal},
    outbound::AgentResponse,
    telemetry::Report,
    wire::{Operation, translate},
};

/// Asks for the route's task, as A2A 1.0.
pub async fn get_task<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    mut params: Value,
    report: &mut Report,
) -> Result<(translate::Outcome, Lease), Refusal> {
    params["id"] = route.task.as_ref().map(|task| &*task.id).into();
    send_get_task(request, route, &params, report).await?.read_result().await
}

/// Asks for the route's task, and makes sure that the answer is about no other.
pub async fn send_get_task<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    params: &Value,
    report: &mut Report,
) -> Result<AgentResponse<'a>, Refusal> {
    let outgoing = Outgoing::Own(Operation::GetTask, params);
    let Some(task) = route.task.as_deref().filter(|task| reuse::applies(request, route.agent(), &task.id))
    else {
        return Ok(send(request, route, outgoing, None, report).await?);
    };
    let mut sent = send(request, route, outgoing, None, report).await?;
    let (payload, summary, lease) = sent.read_answer().await?;
    let has_whole_history = params.get("historyLength").is_none();
    Box::pin(reuse::check(request, &sent, task, (&payload.bytes, &summary), has_whole_history)).await?;
    sent.read = Some(Box::new((payload, summary, lease)));
    Ok(sent)
}

/// Makes a call of the gateway's own, given and answered as A2A 1.0.
pub async fn ask<'a>(
    request: &Request<'a>,
    route: &Route<'a>,
    operation: Operation,
    params: &Value,
    report: &mut Report,
) -> Result<translate::Outcome, Refusal> {
    let mut sent = send(request, route, Outgoing::Own(operation, params), None, report).await?;
    sent.read_result().await.map(|(outcome, _)| outcome)
}
