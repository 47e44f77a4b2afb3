//! The request as the agent gets it. In the client's own dialect, the body is untouched.

use std::sync::Arc;

use bytes::Bytes;
use http::Method;
use serde_json::{Map, Value};

use super::{
    Request, conformance,
    route::Route,
    translation::{self, Stamp},
};
use crate::{
    base::{budget::Lease, refusal::Refusal},
    directory::{Agent, Profile},
    outbound::Message,
    wire::{
        Call, Dialect, Operation,
        call::{is_own_id, new_id},
        card::Layout,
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
    let layout = interface.map_or(Layout::OneUrl, |interface| interface.layout);
    // Agno finds a task only by its context.
    let context =
        route.task.as_ref().and_then(|task| task.context.clone()).filter(|_| layout == Layout::Routes);
    // The card that this client has is also that of agents which stream.
    let cannot_stream = call.operation == Operation::Stream
        && profile.as_ref().is_some_and(|profile| !profile.card.streaming && dialect.version().is_some())
        && request.snapshot.directory.catalog().offers_streams(request.scope);
    let is_same =
        call.shares_dialect(dialect) && !cannot_stream && (context.is_none() || call.operation.is_message());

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
            let is_message =
                matches!((outgoing, call.operation), (Outgoing::Client, Operation::Send | Operation::Stream));
            if is_message && conformance::applies(call.dialect, dialect) {
                conformance::check_message(request, agent, route)?;
            }
            let changes = Changes { tenant, context, cannot_stream };
            let lease = lease.insert(request.lease());
            let (operation, outbound) =
                Box::pin(translated(request, outgoing, dialect, changes, stamp, lease)).await?;
            (operation, outbound, false)
        }
    };
    if let Some(path) = layout.path(operation) {
        outbound.path = path;
    }
    Ok(Message { dialect, operation, outbound, is_verbatim, _lease: lease })
}

/// What a request needs besides its translation.
struct Changes {
    tenant: Option<String>,
    context: Option<Arc<str>>,
    /// It goes as a send that waits, and its answer is a stream of one event.
    cannot_stream: bool,
}

async fn translated(
    request: &Request<'_>,
    outgoing: Outgoing<'_>,
    to: Dialect,
    changes: Changes,
    stamp: Stamp,
    lease: &mut Lease,
) -> Result<(Operation, Outbound), Refusal> {
    let call = request.call;
    let (operation, own, needed) = match outgoing {
        Outgoing::Client => {
            let operation = if changes.cannot_stream { Operation::Send } else { call.operation };
            (operation, None, translate::memory_needed([&call.body], [call.dialect, to]))
        }
        Outgoing::Own(operation, params) => (operation, Some(params.clone()), None),
    };
    let work = move |call: &Call| {
        let mut params = own.map_or_else(|| translate::read_request(call), Ok)?;
        if let Some(params) = params.as_object_mut() {
            changes.apply(call, operation, to, params)?;
        }
        let id = call.id.as_deref().unwrap_or(b"1");
        stamp.apply(|postmark| translate::write_request(operation, params, to, id, postmark))
    };
    let outbound = translation::run(call, lease, needed, work).await?;
    lease.reserve(outbound.body.len()).await.map(|()| (operation, outbound))
}

impl Changes {
    fn apply(
        self,
        call: &Call,
        operation: Operation,
        to: Dialect,
        params: &mut Map<String, Value>,
    ) -> Result<(), Refusal> {
        match self.tenant {
            Some(tenant) => params.insert("tenant".into(), tenant.into()),
            None => params.shift_remove("tenant"),
        };
        if let Some(Value::Object(configuration)) =
            params.get_mut("configuration").filter(|_| self.cannot_stream)
        {
            configuration.shift_remove("returnImmediately");
        }
        let Some(message) = params.get_mut("message").filter(|it| it.is_object() && operation.is_message())
        else {
            params.extend(self.context.map(|context| ("contextId".into(), (*context).into())));
            return Ok(());
        };
        if conformance::applies(call.dialect, to) {
            conformance::check_fields(message)?;
        }
        if message["messageId"].as_str().is_none_or(str::is_empty) {
            message["messageId"] = call.message_id.as_deref().map_or_else(new_id, |id| Ok(id.into()))?.into();
        }
        if to == Dialect::Rpc01 {
            let task = call.task.as_deref().map_or_else(new_id, |task| Ok(task.into()))?;
            message["contextId"] = call.context.as_deref().or(Some(&*task).filter(|id| is_own_id(id))).into();
            message["taskId"] = task.into();
        }
        Ok(())
    }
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

fn is_version_02(profile: &Profile) -> bool {
    profile
        .card
        .json
        .get("protocolVersion")
        .and_then(Value::as_str)
        .is_some_and(|version| version.starts_with("0.2"))
}
