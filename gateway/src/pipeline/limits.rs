//! What a call counts against.

use super::{Request, route::Route};
use crate::{
    base::refusal::Refusal,
    decide::{Charges, Facts, Input},
};

/// The rate limits that apply, which the claim takes. A stream counts against its caller until the second value
/// is dropped. The input ends here, so that its parsed payloads are not held through a wait.
pub fn count<'a>(
    request: &Request<'a>,
    input: Input<'a>,
    route: &Route<'a>,
) -> Result<(Charges<'a>, Option<impl Send + Sync + use<'a>>), Refusal> {
    let Request { node, snapshot, call, caller, .. } = *request;
    let most = snapshot.policy.limits.streams_per_caller;
    let stream = call.operation.is_stream().then(|| node.open_stream(&caller.name, most)).transpose()?;
    let facts = Facts { input: &input, agent: &route.agent().name, skill: route.skill.as_deref() };
    Ok((snapshot.rate_limits.charges(facts), stream))
}
