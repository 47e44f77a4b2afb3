//! The parameters of A2A's operations.
//!
//! Agents that speak several versions accept one version's fields under another's method. So every
//! version's places for an id or a webhook are read, whatever the dialect.

use super::{Reader, agree, ambiguous, fingerprint, invalid, list, missing, object};
use crate::{
    base::refusal::Refusal,
    wire::{
        Call, Dialect, Operation,
        call::{ALIAS_MARK, ContextId, MessageId, Style, TaskId},
        json::{Fields, Json, is_same_name},
        webhook::WAYS_IN,
    },
};

const MAX_REFERENCES: usize = 100;

impl Reader<'_> {
    /// `task` is the one that a REST path names.
    pub(super) fn params(
        &self,
        call: &mut Call,
        params: Option<Json<'_>>,
        mut task: Option<String>,
    ) -> Result<(), Refusal> {
        const PARAMS: Fields<9> = Fields::new([
            "id",
            "taskId",
            "contextId",
            "sessionId",
            "tenant",
            "_agentId",
            "message",
            "request",
            "metadata",
        ]);
        let [id, task_id, context_id, session, tenant, agent, message, request, metadata] = match params {
            Some(params) => PARAMS.read(params)?,
            None => Default::default(),
        };
        let operation = call.operation;
        agree(&mut call.tenant, self.id(tenant, "tenant")?, "tenant")?;
        call.agent = self.id(agent, "_agentId")?;

        let id_is_task = match operation {
            Operation::Send | Operation::Stream => call.dialect == Dialect::Rpc01,
            Operation::GetTask | Operation::Cancel | Operation::Subscribe => true,
            _ => operation.is_push() && matches!(call.dialect, Dialect::Rpc03 | Dialect::Rpc01),
        };
        let needs_task = id_is_task || operation.is_push();
        if id_is_task {
            agree(&mut task, self.id(id, "id")?, "task")?;
        }
        if needs_task || operation.is_message() {
            agree(&mut task, self.id(task_id, "taskId")?, "task")?;
        }
        if needs_task && task.is_none() {
            return Err(missing(if id_is_task { "id" } else { "taskId" }));
        }

        if operation.is_message() {
            if request.is_some() {
                return Err(ambiguous("`request` is another name for `message`: send `message`"));
            }
            let message = object(message, "message")?.ok_or_else(|| missing("message"))?;
            let mut context = self.id(context_id, "contextId")?;
            agree(&mut context, self.id(session, "sessionId")?, "context")?;
            self.message(call, message, &mut task, &mut context)?;
            self.skill_in_metadata(call, metadata)?;
            // python-a2a puts a message into a new task each time that it sends it.
            let is_rewrapped =
                call.dialect == Dialect::Rpc01 && params.is_some_and(|it| it.get("status").is_some());
            let labels =
                [&task, &context].map(|id| id.as_deref().filter(|_| !is_rewrapped).unwrap_or_default());
            call.fingerprint = fingerprint::of_message(call.dialect, labels, message, metadata);
            if context.as_deref().is_some_and(|id| id.starts_with(ALIAS_MARK)) {
                return Err(invalid("a context id cannot start with U+0000"));
            }
            call.context = context.map(ContextId::from);
        } else if !operation.only_reads() {
            let labels = [Some(operation.name()), task.as_deref(), call.push_config.as_deref()];
            call.fingerprint = fingerprint::of_values(&labels.map(Option::unwrap_or_default), &[params]);
        }
        if let Some(params) = params.filter(|_| operation.is_message() || operation == Operation::CreatePush)
        {
            self.webhooks(call, params, &mut task, operation == Operation::CreatePush)?;
        }
        call.limits_history = operation == Operation::GetTask
            && (call.resource.as_ref().is_some_and(|resource| resource.query.is_some())
                || params
                    .into_iter()
                    .flat_map(Json::members)
                    .any(|(key, _)| is_same_name(&key, "historyLength")));
        call.task = task.map(TaskId::from);
        Ok(())
    }

    fn message(
        &self,
        call: &mut Call,
        message: Json<'_>,
        task: &mut Option<String>,
        context: &mut Option<String>,
    ) -> Result<(), Refusal> {
        const MESSAGE: Fields<7> = Fields::new([
            "messageId",
            "taskId",
            "contextId",
            "referenceTaskIds",
            "parts",
            "content",
            "metadata",
        ]);
        let [id, task_id, context_id, references, parts, content, metadata] = MESSAGE.read(message)?;
        call.message_id = self.id_as(id, "messageId")?.map(MessageId);
        agree(task, self.id(task_id, "taskId")?, "task")?;
        agree(context, self.id(context_id, "contextId")?, "context")?;
        for reference in list(references, "referenceTaskIds")? {
            if call.references.len() == MAX_REFERENCES {
                return Err(invalid(format!("`referenceTaskIds` may hold {MAX_REFERENCES} ids")));
            }
            call.references.push(self.required_id(Some(reference), "referenceTaskIds")?.into());
        }
        self.skill_in_metadata(call, metadata)?;
        if parts.is_some() && content.is_some() {
            return Err(ambiguous("`parts` and `content` are two names for one field: send one"));
        }
        // python-a2a has one `content` in place of the parts: a text, or else data.
        if let Some(content) = content.filter(|content| call.dialect == Dialect::Rpc01 && content.is_object())
        {
            self.part(call, content, false)?;
            let is_text = content.get("text").is_some()
                && content.members().all(|(key, _)| matches!(&*key, "text" | "type" | "metadata"));
            return if is_text { Ok(()) } else { self.data(call, content) };
        }
        if call.dialect == Dialect::Rpc03 && parts.is_some_and(|parts| has_no_kinds(message, parts)) {
            let has_1_0_enums = message.get("role").is_some_and(|role| role.raw().starts_with("\"ROLE_"));
            call.style = Style::Hybrid { has_1_0_enums };
        }
        // Protobuf's JSON for 0.3 wraps a part's data once more.
        let is_wrapped = call.dialect == Dialect::Rest03;
        list(parts.or(content), "parts")?.try_for_each(|part| self.part(call, part, is_wrapped))
    }

    fn part(&self, call: &mut Call, part: Json<'_>, is_wrapped: bool) -> Result<(), Refusal> {
        const PART: Fields<2> = Fields::new(["data", "text"]);
        let [mut data, text] = PART.read(part)?;
        call.texts.extend(text.map(Json::span));
        if let Some(wrapper) = data.filter(|_| is_wrapped) {
            [data, _] = PART.read(wrapper)?;
        }
        data.map_or(Ok(()), |data| self.data(call, data))
    }

    fn data(&self, call: &mut Call, data: Json<'_>) -> Result<(), Refusal> {
        const DATA: Fields<2> = Fields::new(["skillId", "parameters"]);
        call.payloads.push(data.span());
        // The keys of data that names no skill are the caller's own business.
        if let [Some(_), _] = DATA.find(data) {
            let [skill, _] = DATA.read(data)?;
            agree(&mut call.skill, self.id(skill, "skill_id")?, "skill")?;
        }
        Ok(())
    }

    pub(super) fn skill_in_metadata(
        &self,
        call: &mut Call,
        metadata: Option<Json<'_>>,
    ) -> Result<(), Refusal> {
        let Some(metadata) = metadata else { return Ok(()) };
        for (key, value) in metadata.members().filter(|(_, value)| !value.is_null()) {
            if is_same_name(&key, "skillId") || (is_same_name(&key, "skill") && value.is_string()) {
                agree(&mut call.skill, self.id(Some(value), "skillId")?, "skill")?;
            }
        }
        Ok(())
    }

    /// Collects the `url` of every object on the ways to a push configuration.
    fn webhooks(
        &self,
        call: &mut Call,
        holder: Json<'_>,
        task: &mut Option<String>,
        is_config: bool,
    ) -> Result<(), Refusal> {
        const HOLDER: Fields<8> = {
            let [a, b, c, d, e] = WAYS_IN;
            Fields::new(["url", "taskId", "name", a, b, c, d, e])
        };
        let [url, task_id, name, inner @ ..] = HOLDER.read(holder)?;
        if is_config {
            if let Some(url) = url {
                let url = url.as_str().ok_or_else(|| ambiguous("a webhook's `url` must be a string"))?;
                call.push_urls.push(url.into_owned());
            }
            // A hook on someone else's task would report that task to the caller.
            agree(task, self.id(task_id, "taskId")?, "task")?;
            agree(task, self.task_in_name(name)?, "task")?;
        }
        for value in inner.into_iter().flatten() {
            object(Some(value), "a push configuration")?;
            self.webhooks(call, value, task, true)?;
        }
        Ok(())
    }

    /// The task in a 0.3 resource name: `tasks/{id}`, perhaps with more after it.
    pub(super) fn task_in_name(&self, name: Option<Json<'_>>) -> Result<Option<String>, Refusal> {
        let Some(name) = name else { return Ok(None) };
        let name = name.as_str().ok_or_else(|| ambiguous("a resource name must be a string"))?;
        match name.strip_prefix("tasks/").and_then(|rest| rest.split('/').next()) {
            Some(task) => Ok(Some(task.to_owned())),
            None if name.is_empty() => Ok(None),
            None => Err(invalid("a resource name must start with `tasks/`")),
        }
    }
}

/// 0.2 and 0.3 mark a message and each part with a `kind`, and 1.0 does not.
fn has_no_kinds(message: Json<'_>, parts: Json<'_>) -> bool {
    let is_marked =
        |object: Json<'_>| ["kind", "type", "file"].into_iter().any(|key| object.get(key).is_some());
    !is_marked(message) && parts.items().next().is_some() && !parts.items().any(is_marked)
}
