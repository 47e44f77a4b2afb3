//! Answers an agent that posts to a relay URL.

use serde_json::json;

use super::Client;
use crate::{
    base::refusal::Refusal, inbound::incoming::Incoming, pipeline::Response, push::intake, telemetry::Report,
    wire::call::TaskId,
};

/// The token is the agent's credential, and is checked before the body is read.
pub async fn receive(
    incoming: &Incoming<'_>,
    token: &str,
    client: &mut Client<'_>,
    report: &mut Report,
) -> Result<Response, Refusal> {
    let Incoming { node, snapshot, .. } = incoming;
    let hook = intake::addressee(node.relay(snapshot), token).await?;
    report.agent = snapshot.directory.recorded(&hook.agent).map(|agent| agent.name.clone());
    let mut lease = incoming.lease();
    let body = client.read_body(&mut lease).await?;
    report.request_bytes = body.len();
    report.task = Some(TaskId(intake::accept(node.relay(snapshot), &hook, body, &mut lease).await?.into()));
    Ok(Response::json(&json!({})))
}
