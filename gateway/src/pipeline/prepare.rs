//! The request as the agent gets it. In the client's own dialect, the body is untouched.

use bytes::Bytes;
use http::Method;
use serde_json::Value;

use super::{
    Request,
    route::Route,
    translation::{self, Stamp},
};
use crate::{
    base::{
        budget::Lease,
        refusal::{Reason, Refusal, quoted},
    },
    directory::{Agent, Profile},
    outbound::Message,
    wire::{
        Call, Dialect, Operation,
        translate::{self, Outbound},
    },
};

#[derive(Clone, Copy)]
pub enum Outgoing<'a> {
    /// The client's call.
    Client,
    /// A call that the gateway makes on the client's behalf, with its A2A 1.0 parameters.
    Own(Operation, &'a Value),
}

pub async fn prepare(
    request: &Request<'_>,
    agent: &Agent,
    route: &Route<'_>,
    outgoing: Outgoing<'_>,
) -> Result<Message, Refusal> {
    let call = request.call;
    let mut dialect = agent.dialect_for(call)?;
    let profile = agent.profile();
    let interface = profile.as_ref().and_then(|profile| profile.interface(dialect));
    let tenant = interface.and_then(|interface| interface.tenant.as_deref());
    let is_same = request.call.shares_dialect(dialect);

    // Its version is the gateway's to write, so the agent cannot judge the client's.
    if agent.settings.is_grpc() {
        check_version(request)?;
    }
    let mut lease = None;
    let (operation, mut outbound, is_verbatim) = match outgoing {
        _ if call.operation == Operation::ExtendedCard && profile.as_deref().is_some_and(is_version_02) => {
            dialect = Dialect::Rest03;
            let path = "/agent/authenticatedExtendedCard".into();
            (call.operation, Outbound { method: Method::GET, path, body: Bytes::new() }, false)
        }
        Outgoing::Client if is_same && tenant.is_none_or(|tenant| call.tenant.as_deref() == Some(tenant)) => {
            (call.operation, verbatim(call), true)
        }
        outgoing => {
            let sender = agent.settings.envelope.sender.as_deref().unwrap_or(&request.caller.name);
            let receiver = agent.settings.envelope.receiver.as_deref().unwrap_or(&agent.name);
            let stamp = Stamp::new(dialect, Some(agent), [sender, receiver], route.skill.as_deref());
            let tenant = tenant_for(call, tenant, agent, dialect).map(Into::into);
            let lease = lease.insert(request.lease());
            let (operation, outbound) =
                Box::pin(translated(request, outgoing, dialect, tenant, stamp, lease)).await?;
            (operation, outbound, false)
        }
    };
    if dialect == Dialect::Rpc01 && outbound.path.is_empty() && interface.is_some_and(|it| it.method_in_path)
    {
        outbound.path = format!("/{}", operation.method(dialect).unwrap_or_default());
    }
    Ok(Message { dialect, operation, outbound, is_verbatim, _lease: lease })
}

async fn translated(
    request: &Request<'_>,
    outgoing: Outgoing<'_>,
    to: Dialect,
    tenant: Option<String>,
    stamp: Stamp,
    lease: &mut Lease,
) -> Result<(Operation, Outbound), Refusal> {
    let call = request.call;
    let (operation, own, needed) = match outgoing {
        Outgoing::Client => {
            check_version(request)?;
            (call.operation, None, translate::memory_needed([&call.body], [call.dialect, to]))
        }
        Outgoing::Own(operation, params) => (operation, Some(params.clone()), None),
    };
    let work = move |call: &Call| {
        let mut params = own.map_or_else(|| translate::read_request(call), Ok)?;
        if let Some(params) = params.as_object_mut() {
            match tenant {
                Some(tenant) => params.insert("tenant".into(), tenant.into()),
                None => params.shift_remove("tenant"),
            };
        }
        let id = call.id.as_deref().unwrap_or(b"1");
        stamp.apply(|postmark| translate::write_request(operation, params, to, id, postmark))
    };
    let outbound = translation::run(call, lease, needed, work).await?;
    lease.reserve(outbound.body.len()).await.map(|()| (operation, outbound))
}

fn verbatim(call: &Call) -> Outbound {
    let body = call.body.clone();
    let Some(resource) = &call.resource else {
        return Outbound { method: Method::POST, path: String::new(), body };
    };
    let query = resource.query.as_ref().map(|query| format!("?{query}")).unwrap_or_default();
    Outbound { method: resource.method.clone(), path: format!("{}{query}", resource.path), body }
}

/// The card's tenant wins. One that only named the agent is of no use to an agent that has no tenants.
fn tenant_for<'a>(call: &'a Call, from_card: Option<&'a str>, agent: &Agent, to: Dialect) -> Option<&'a str> {
    from_card
        .or(call.tenant.as_deref())
        .filter(|&tenant| to.version() == Some("1.0") || tenant != &*agent.name)
}

/// An agent judges a version in its own dialect. In translation the gateway must.
fn check_version(request: &Request<'_>) -> Result<(), Refusal> {
    let is_known = |version: &str| {
        let mut numbers = version.split('.');
        matches!(
            (numbers.next(), numbers.next()),
            (Some("0"), Some("1" | "2" | "3")) | (Some("1"), Some("0") | None)
        )
    };
    match request
        .source
        .headers
        .text("a2a-version")
        .filter(|version| !version.is_empty() && !is_known(version))
    {
        Some(version) => {
            Err(Reason::VersionNotSupported.because(format!("cannot translate A2A {}", quoted(version))))
        }
        None => Ok(()),
    }
}

fn is_version_02(profile: &Profile) -> bool {
    profile
        .card
        .json
        .get("protocolVersion")
        .and_then(Value::as_str)
        .is_some_and(|version| version.starts_with("0.2"))
}
