//! The JSON-RPC frame around a call.

use super::{Reader, ReplyTo, ambiguous, check_length, object};
use crate::{
    base::refusal::{Reason, Refusal, quoted},
    wire::{
        Call, Dialect, Operation,
        call::{Resource, Style},
        json::{Fields, Json, is_same_name},
        path::STREAMS_OF_0_1,
    },
};

impl Reader<'_> {
    pub(super) fn rpc(&self, root: Json<'_>, reply: &mut ReplyTo) -> Result<Call, Refusal> {
        const FRAME: Fields<6> =
            Fields::new(["jsonrpc", "id", "method", "params", "messageType", "envelope"]);
        let [version, id, method, params, message_type, envelope] = FRAME.read(root)?;
        if method.is_none() && message_type.is_some() {
            reply.dialect = Dialect::Bus;
            return self.bus_message(root);
        }
        if let Some(id) = id {
            if !id.is_string() && !id.is_number() {
                return Err(Reason::InvalidRequest.because("`id` must be a string or a number"));
            }
            check_length(id.raw().trim_matches('"'), "id", self.max_id)?;
            reply.id = Some(self.body.slice(id.span()));
        }
        let method = method.and_then(Json::as_str).ok_or_else(|| match envelope {
            Some(_) => Reason::InvalidRequest.because("envelopes are posted to /a2a/messages"),
            None => Reason::InvalidRequest.because("`method` must be a string"),
        })?;
        if message_type.or(envelope).is_some() {
            return Err(ambiguous("the body is a JSON-RPC call and another kind of message at once"));
        }
        check_length(&method, "method", self.max_id)?;
        let (dialect, operation) = look_up(&method)?;
        reply.dialect = dialect;
        if version.and_then(Json::as_str).as_deref() != Some("2.0") {
            return Err(Reason::InvalidRequest.because(r#"`jsonrpc` must be "2.0""#));
        }

        let mut call = Call::new(dialect, operation, self.body.clone());
        call.id.clone_from(&reply.id);
        call.is_notification = id.is_none() && root.member("id").is_none();
        match operation {
            Operation::Custom => self.custom_method(&mut call, method.into_owned(), params)?,
            // JSON-RPC libraries write an empty list for no parameters.
            _ => self.params(&mut call, object(params.filter(|it| it.raw() != "[]"), "params")?, None)?,
        }
        Ok(call)
    }

    /// Early agents take `POST {base}/tasks/send`, some with the parameters alone as the body.
    pub(super) fn rpc_in_path(
        &self,
        root: Json<'_>,
        operation: Operation,
        resource: &Resource,
        reply: &mut ReplyTo,
    ) -> Result<Call, Refusal> {
        let mut call = match self.framed(root, reply)? {
            Some(call) => call,
            None => {
                let mut call = Call::new(Dialect::Rpc01, operation, self.body.clone());
                call.style = Style::Bare;
                self.params(&mut call, Some(root), None)?;
                call
            }
        };
        // python-a2a has one path for both kinds of stream.
        let is_named = call.operation == operation
            || (resource.path == STREAMS_OF_0_1 && call.operation == Operation::Subscribe);
        if !is_named || call.operation.method(call.dialect) != call.operation.method(Dialect::Rpc01) {
            return Err(other_method());
        }
        call.dialect = Dialect::Rpc01;
        call.resource = Some(Resource { query: None, ..resource.clone() });
        Ok(call)
    }

    /// Agno posts JSON-RPC to a URL for each method, some of which are REST's.
    pub(super) fn rpc_at_route(
        &self,
        root: Json<'_>,
        operation: Operation,
        reply: &mut ReplyTo,
    ) -> Result<Call, Refusal> {
        let missing = || Reason::InvalidRequest.because("this route takes a JSON-RPC call");
        let call = self.framed(root, reply)?.ok_or_else(missing)?;
        if call.operation == operation { Ok(call) } else { Err(other_method()) }
    }

    /// Nothing for bare parameters.
    fn framed(&self, root: Json<'_>, reply: &mut ReplyTo) -> Result<Option<Call>, Refusal> {
        const FRAME: Fields<3> = Fields::new(["method", "params", "message"]);
        match FRAME.read(root)? {
            [None, None, _] => Ok(None),
            [_, _, None] => self.rpc(root, reply).map(Some),
            _ => Err(ambiguous("the body has both a JSON-RPC frame and bare parameters")),
        }
    }
}

fn other_method() -> Refusal {
    Reason::ConflictingNames.because("the path and the body name different methods")
}

/// Where 0.1 and 0.3 share a method, it counts as 0.3's.
fn look_up(method: &str) -> Result<(Dialect, Operation), Refusal> {
    let known = || {
        let dialects = [Dialect::Rpc1, Dialect::Rpc03, Dialect::Rpc01].into_iter();
        let pairs = dialects.flat_map(|dialect| Operation::ALL.map(|operation| (dialect, operation)));
        pairs.filter_map(|(dialect, operation)| Some((operation.method(dialect)?, dialect, operation)))
    };
    if let Some((_, dialect, operation)) = known().find(|(name, ..)| *name == method) {
        return Ok((dialect, operation));
    }
    // An agent that took it for the real method would run it with none of that method's checks.
    let mut checked = known().map(|(name, ..)| name).chain(["tasks/list", "tools/call"]);
    match checked.find(|name| is_same_name(name, method.trim())) {
        Some("tools/call") if method == "tools/call" => Ok((Dialect::PlainRpc, Operation::Custom)),
        Some(_) => Err(Reason::MethodNotFound.because(format!("there is no method {}", quoted(method)))),
        None => Ok((Dialect::PlainRpc, Operation::Custom)),
    }
}
