//! Envelopes as A2A messages: the verb is the skill, and the payload is a data part.

use std::borrow::Cow;
use std::time::UNIX_EPOCH;

use bytes::Bytes;
use serde_json::{Value, json};
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use super::{
    Postmark,
    digest::Digest,
    event, inexpressible, invalid, no_such_operation,
    object::{self, Object, set},
    packed,
    shape::Form,
    value,
};
use crate::{
    base::refusal::{Reason, Refusal},
    wire::{
        Call, Dialect, Operation,
        json::{is_same_name, write_canonical},
    },
};

/// The keys of metadata that name a skill, which is the verb's job.
const SKILL_KEYS: [&str; 2] = ["skillId", "skill"];
const DATA_SKILL_KEYS: [&str; 2] = ["skillId", "skill_id"];

pub fn read_request(call: &Call) -> Result<Value, Refusal> {
    let envelope = value::parse_member(&call.body, "envelope", value::parse)?.unwrap_or_default();
    let verb = envelope["verb"].as_str().ok_or_else(|| invalid("the envelope has no `verb`"))?.to_owned();
    // An A2A agent would take this for the skill, and only the verb has been judged.
    let mut members = envelope["payload"].as_object().into_iter().flatten();
    if members.any(|(key, skill)| is_same_name(key, "skillId") && *skill != verb) {
        return Err(Reason::ConflictingNames.because("the payload's `skill_id` is not the envelope's verb"));
    }
    let mut message = message(envelope, "ROLE_USER")?;
    let mut metadata = take_metadata(&mut message)?;
    set(&mut metadata, "skillId", verb);
    set(&mut message, "metadata", metadata);
    Ok(json!({"message": message}))
}

pub fn read_answer(body: &[u8]) -> Result<Value, Refusal> {
    let mut answer = value::parse(body)?;
    let envelope = answer.get_mut("envelope").map(Value::take).unwrap_or(answer);
    Ok(json!({"message": message(envelope, "ROLE_AGENT")?}))
}

fn message(mut envelope: Value, role: &str) -> Result<Object, Refusal> {
    let envelope = object::of(&mut envelope)?;
    envelope.retain(|_, value| !value.is_null());
    let id = envelope.shift_remove("message_id").filter(Value::is_string);
    let payload = envelope.shift_remove("payload").ok_or_else(|| invalid("the envelope has no `payload`"))?;
    let mut message = Object::new();
    set(&mut message, "messageId", id.ok_or_else(|| invalid("the envelope has no `message_id`"))?);
    set(&mut message, "role", role);
    set(&mut message, "parts", json!([{"data": payload}]));
    object::transfer(envelope, &mut message, &[("metadata", "metadata"), ("extensions", "extensions")])?;
    Ok(message)
}

fn take_metadata(owner: &mut Object) -> Result<Object, Refusal> {
    let mut metadata = packed::unpack(object::take_object(owner, "metadata")?.unwrap_or_default())?;
    metadata.retain(|key, _| !SKILL_KEYS.iter().any(|name| is_same_name(key, name)));
    Ok(metadata)
}

pub fn write_request(
    operation: Operation,
    mut params: Value,
    postmark: &Postmark<'_>,
) -> Result<Bytes, Refusal> {
    let refuse = |what: &str| inexpressible(what, Dialect::Envelope);
    if !matches!(operation, Operation::Send | Operation::Stream) {
        return Err(no_such_operation(operation, Dialect::Envelope));
    }
    let stateful =
        ["/message/taskId", "/message/referenceTaskIds", "/configuration/taskPushNotificationConfig"];
    if let Some(path) =
        stateful.iter().find(|path| params.pointer(path).is_some_and(|v| !object::is_empty(v)))
    {
        return Err(refuse(&path[1..].replace('/', ".")));
    }
    let params = object::of(&mut params)?;
    let mut message = object::take_structure(params, "message")?;
    let mut parts: Vec<_> = packed::items(&message.shift_remove("parts").unwrap_or_default())
        .take(2)
        .map(|part| part.map(Cow::into_owned))
        .collect::<Result<_, _>>()?;
    let part = match parts.as_mut_slice() {
        [Value::Object(part)] if part.get("data").is_some_and(Value::is_object) => part,
        _ => return Err(refuse("message.parts other than one data part that holds an object")),
    };
    let payload = parameters(object::take_object(part, "data")?.unwrap_or_default());
    let mut metadata = Object::new();
    for owner in [params, &mut message, part] {
        for (key, value) in take_metadata(owner)? {
            if *metadata.entry(&key).or_insert_with(|| value.clone()) != value {
                return Err(refuse(&format!("metadata.{key} with two values")));
            }
        }
    }
    object::drop_empty(&mut message, &["messageId", "contextId"]);
    let mut envelope = json!({
        "message_id": message.get("messageId").ok_or_else(|| invalid("`message.messageId` is missing"))?,
        "correlation_id": message.get("contextId"),
        "sender": postmark.sender,
        "receiver": postmark.receiver,
        "verb": postmark.verb.ok_or_else(|| refuse("a message that names no skill"))?,
        "payload": null,
        "metadata": metadata,
        "extensions": message.get("extensions"),
    });
    // Moved in, since `json!` copies.
    envelope["payload"] = payload;
    object::drop_empty(object::of(&mut envelope)?, &["metadata", "extensions"]);
    Ok(packed::between(&[br#"{"envelope":"#], &seal(envelope, postmark)?, b"}"))
}

fn parameters(mut data: Object) -> Value {
    let names_skill = DATA_SKILL_KEYS.map(|key| data.shift_remove(key)).iter().any(Option::is_some);
    let is_wrapper = names_skill && data.len() == 1;
    let wrapped = data.get_mut("parameters").filter(|parameters| is_wrapper && parameters.is_object());
    wrapped.map(Value::take).unwrap_or(Value::Object(data))
}

pub fn write_answer(call: &Call, result: Value, postmark: &Postmark<'_>) -> Result<Bytes, Refusal> {
    let result = event::write(Form::answer(Dialect::Rpc1), result)?;
    let request_id = call.message_id.as_deref();
    let own_id = result["message"]["messageId"].as_str().filter(|id| !id.is_empty());
    let Digest { payload, metadata, extensions } = Digest::of(&result)?;
    let mut envelope = json!({
        "message_id": own_id.map_or_else(|| format!("re-{}", request_id.unwrap_or_default()), str::to_owned),
        "correlation_id": request_id,
        "sender": call.receiver.as_deref().unwrap_or(postmark.sender),
        "receiver": call.sender.as_deref().unwrap_or(postmark.receiver),
        "verb": call.verb.as_deref().or(postmark.verb),
        "payload": null,
        "metadata": metadata,
        "extensions": extensions,
    });
    envelope["payload"] = payload;
    object::drop_empty(object::of(&mut envelope)?, &["metadata", "extensions"]);
    Ok(packed::to_bytes(&seal(envelope, postmark)?))
}

/// Dates the envelope, and signs it if there is a key.
fn seal(mut envelope: Value, postmark: &Postmark<'_>) -> Result<Value, Refusal> {
    let seconds = postmark.now.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    let now =
        i64::try_from(seconds).ok().and_then(|seconds| OffsetDateTime::from_unix_timestamp(seconds).ok());
    let fields = object::of(&mut envelope)?;
    set(fields, "timestamp", now.and_then(|now| now.format(&Rfc3339).ok()));
    set(fields, "key_id", postmark.key.map(|(id, _)| id));
    let mut signature = None;
    if let Some((_, sign)) = postmark.key {
        let (text, mut canonical) = (packed::to_bytes(&envelope), Vec::new());
        write_canonical(value::document(&text)?.root(), &mut |bytes| canonical.extend_from_slice(bytes));
        signature = Some(sign(&canonical));
    }
    set(object::of(&mut envelope)?, "signature", signature);
    Ok(envelope)
}
