//! The gateway's own credential at an agent, and what follows when the agent rejects it.

use std::sync::Arc;

use super::{Request, settle::Failure};
use crate::{
    base::refusal::{Reason, Refusal},
    identity::{Presented, Subject},
    outbound::{self, AgentResponse, Outcome},
    wire::answer::Summary,
};

pub async fn token(request: &Request<'_>, credential: &Presented) -> Result<Option<Arc<str>>, Refusal> {
    credential.value(Some(subject(request))).await
}

/// For an answer of 401. Returns a token with which to try again, or nothing if the answer is for the client.
/// `rejected` is absent if the credential is fixed, or the call has had its second try.
pub async fn after_rejection(
    request: &Request<'_>,
    sent: &AgentResponse<'_>,
    rejected: Option<&Arc<str>>,
) -> Result<Option<Arc<str>>, Failure> {
    let (agent, has_run) = (sent.agent, sent.outcome(b"", &Summary::default()) == Outcome::Unknown);
    if let Some((credential, rejected)) = agent.credential.as_ref().zip(rejected).filter(|_| !has_run)
        && let Some(next) =
            credential.replace(Some(subject(request)), rejected).await.map_err(Failure::NotRun)?
    {
        return Ok(Some(next));
    }
    if !outbound::presents_alone(&agent.settings, request.source.headers.all) {
        return Ok(None);
    }
    if sent.replica.is_warning_due() {
        tracing::warn!(agent = %agent.name, replica = %sent.replica.url, "the agent rejects the gateway's `credential`");
    }
    let cause = format!("`{}` rejected the gateway's own credential, and not the caller's", agent.name);
    let refusal = Reason::CredentialRejected.because(cause);
    Err(if has_run { Failure::MayHaveRun(refusal) } else { Failure::NotRun(refusal) })
}

fn subject<'a>(request: &Request<'a>) -> Subject<'a> {
    request.caller.subject(request.source.headers.all)
}
