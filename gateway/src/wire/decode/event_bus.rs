//! What event-bus agents take: MCP-style and custom methods, and `{"protocol": "A2A", ...}` messages.

use super::{Reader, agree, fingerprint, invalid, object};
use crate::{
    base::refusal::Refusal,
    wire::{
        Call, Dialect, Operation,
        call::MessageId,
        json::{Fields, Json},
    },
};

impl Reader<'_> {
    pub(super) fn custom_method(
        &self,
        call: &mut Call,
        method: String,
        params: Option<Json<'_>>,
    ) -> Result<(), Refusal> {
        const ROUTING: Fields<2> = Fields::new(["_agentId", "metadata"]);
        const TOOL: Fields<2> = Fields::new(["name", "arguments"]);
        call.fingerprint = fingerprint::of_values(&[&method], &[params]);
        let is_tool_call = method == "tools/call";
        call.verb = Some(method);
        let Some(params) = params else {
            return if is_tool_call { Err(invalid("`params` is missing")) } else { Ok(()) };
        };
        let [agent, metadata] = ROUTING.read(params)?;
        call.agent = self.id(agent, "_agentId")?;
        self.skill_in_metadata(call, metadata)?;
        if !is_tool_call {
            call.payloads.push(params.span());
            return Ok(());
        }
        let [name, arguments] = TOOL.read(params)?;
        call.payloads.extend(arguments.map(Json::span));
        agree(&mut call.skill, Some(self.required_id(name, "name")?), "skill")
    }

    pub(super) fn bus_message(&self, root: Json<'_>) -> Result<Call, Refusal> {
        const MESSAGE: Fields<7> = Fields::new([
            "protocol",
            "messageType",
            "messageId",
            "sourceAgent",
            "targetAgent",
            "payload",
            "metadata",
        ]);
        let [protocol, kind, id, source, target, payload, metadata] = MESSAGE.read(root)?;
        if protocol.and_then(Json::as_str).as_deref() != Some("A2A") {
            return Err(invalid(r#"`protocol` must be "A2A""#));
        }
        let mut call = Call::new(Dialect::Bus, Operation::Custom, self.body.clone());
        call.verb = Some(self.required_id(kind, "messageType")?);
        call.message_id = self.id_as(id, "messageId")?.map(MessageId);
        call.sender = self.agent_id(object(source, "sourceAgent")?)?;
        call.agent = self.agent_id(object(target, "targetAgent")?)?;
        call.payloads.extend(payload.map(Json::span));
        self.skill_in_metadata(&mut call, metadata)?;
        self.skill_in_metadata(&mut call, payload)?;
        call.fingerprint = fingerprint::of_values(&[], &[kind, source, target, payload, metadata]);
        Ok(call)
    }

    fn agent_id(&self, agent: Option<Json<'_>>) -> Result<Option<String>, Refusal> {
        const AGENT: Fields<1> = Fields::new(["agentId"]);
        let Some(agent) = agent else { return Ok(None) };
        let [id] = AGENT.read(agent)?;
        self.id(id, "agentId")
    }
}
