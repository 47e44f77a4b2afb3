//! Signed envelopes.

use time::{OffsetDateTime, PrimitiveDateTime, format_description::well_known};

use super::{Reader, ambiguous, fingerprint, invalid, missing, object};
use crate::{
    base::refusal::Refusal,
    wire::{
        Call, Dialect, Operation,
        call::Seal,
        json::{self, Fields, Json},
    },
};

impl Reader<'_> {
    pub(super) fn envelope(&self, root: Json<'_>) -> Result<Call, Refusal> {
        const ENVELOPE: Fields<8> = Fields::new([
            "message_id",
            "timestamp",
            "sender",
            "receiver",
            "verb",
            "payload",
            "key_id",
            "signature",
        ]);
        let envelope = object(root.get("envelope"), "envelope")?.ok_or_else(|| missing("envelope"))?;
        if root.members().count() > 1 {
            return Err(ambiguous("the signature covers only `envelope`, so the body may have no other key"));
        }
        let [id, timestamp, sender, receiver, verb, payload, key_id, signature] = ENVELOPE.read(envelope)?;

        let mut call = Call::new(Dialect::Envelope, Operation::Send, self.body.clone());
        call.message_id = Some(self.required_id(id, "message_id")?.into());
        call.sender = Some(self.required_id(sender, "sender")?);
        call.receiver = self.id(receiver, "receiver")?;
        call.skill = Some(self.required_id(verb, "verb")?);
        call.verb.clone_from(&call.skill);
        call.payloads.extend(payload.map(Json::span));

        let mut seal = Seal {
            key_id: self.id(key_id, "key_id")?,
            signature: signature.and_then(Json::as_str).map(Into::into),
            timestamp: unix_seconds(timestamp.ok_or_else(|| missing("timestamp"))?)
                .ok_or_else(|| invalid("`timestamp` must be like 2026-01-15T04:00:00Z"))?,
            text: Vec::with_capacity(envelope.raw().len()),
            key_member: 0..0,
        };
        write_signed_text(envelope, &mut seal);
        call.fingerprint = fingerprint::of_envelope(envelope);
        call.seal = Some(Box::new(seal));
        Ok(call)
    }
}

fn write_signed_text(envelope: Json<'_>, seal: &mut Seal) {
    let text = &mut seal.text;
    text.push(b'{');
    for (key, value) in json::sorted_members(envelope).filter(|(key, _)| key != "signature") {
        let start = text.len();
        json::write_string(&key, &mut |bytes| text.extend_from_slice(bytes));
        text.push(b':');
        json::write_canonical(value, &mut |bytes| text.extend_from_slice(bytes));
        text.push(b',');
        if key == "key_id" {
            seal.key_member = start..text.len();
        }
    }
    text.pop();
    text.push(b'}');
}

/// A time with no offset, as Python's `utcnow()` writes it, is UTC.
fn unix_seconds(timestamp: Json<'_>) -> Option<i64> {
    let text = timestamp.as_str()?;
    let moment = OffsetDateTime::parse(&text, &well_known::Rfc3339)
        .or_else(|_| OffsetDateTime::parse(&text, &well_known::Iso8601::DEFAULT))
        .or_else(|_| {
            PrimitiveDateTime::parse(&text, &well_known::Iso8601::DEFAULT).map(|time| time.assume_utc())
        });
    moment.ok().map(OffsetDateTime::unix_timestamp)
}
