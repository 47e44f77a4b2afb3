//! Like an alias, a session is stored as a context, under a name that no request can have.

use std::sync::Arc;

use super::Request;
use crate::{
    base::{
        digest::digest,
        refusal::{Reason, Refusal},
    },
    directory::Agent,
    wire::{Dialect, call::ALIAS_MARK, headers::MCP_SESSION},
};

/// An agent may give one context to two callers, and their sessions still differ.
pub fn hosted_name(request: &Request<'_>, agent: &Agent, kind: &str, id: &str) -> Arc<str> {
    let is_private = agent.settings.tasks.private || kind == "message";
    stored_name(&["session", if is_private { &request.caller.name } else { "" }, kind, id])
}

/// The name of the MCP session that the call is in.
pub fn mcp_name(request: &Request<'_>) -> Result<Option<Arc<str>>, Refusal> {
    if request.call.dialect != Dialect::PlainRpc {
        return Ok(None);
    }
    let mut ids = request.source.headers.all.get_all(MCP_SESSION).iter();
    match (ids.next(), ids.next()) {
        (Some(id), None) => Ok(Some(name_of_mcp(id.to_str().map_err(|_| unknown_mcp())?))),
        (None, _) => Ok(None),
        _ => Err(Reason::AmbiguousRequest.because("Mcp-Session-Id is repeated")),
    }
}

/// Another caller's session looks like one that has ended.
pub fn unknown_mcp() -> Refusal {
    Reason::UnknownSession.because("there is no such session: initialize a new one")
}

pub fn name_of_mcp(id: &str) -> Arc<str> {
    stored_name(&["mcp", "", "", id])
}

/// With four parts, it is no alias's.
fn stored_name(parts: &[&str; 4]) -> Arc<str> {
    format!("{ALIAS_MARK}{}", hex::encode(digest(parts))).into()
}
