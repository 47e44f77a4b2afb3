//! Signed envelopes: `{"envelope": {...}}` in, a bare envelope out.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};
use time::{Duration, OffsetDateTime};

use crate::canonical::{self, Fields};
use crate::new_id;
use crate::signing::Key;

const MAX_CLOCK_SKEW: Duration = Duration::minutes(5);

#[derive(Debug, Serialize, Deserialize)]
pub struct Envelope {
    pub message_id: String,
    pub correlation_id: Option<String>,
    #[serde(with = "time::serde::rfc3339")]
    pub timestamp: OffsetDateTime,
    pub sender: String,
    pub receiver: String,
    pub verb: String,
    pub payload: Map<String, Value>,
    pub key_id: Option<String>,
    pub signature: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum EnvelopeError {
    #[error("the body is not an envelope: {0}")]
    Malformed(#[from] serde_json::Error),
    #[error("the envelope's signature is missing or wrong")]
    BadSignature,
    #[error("the envelope's timestamp is more than 5 minutes from now")]
    Stale,
}

impl Envelope {
    /// Reads a request body. With a key, it must be signed by that key and dated near `now`.
    pub fn open(body: &[u8], key: Option<&Key>, now: OffsetDateTime) -> Result<Self, EnvelopeError> {
        #[derive(Deserialize)]
        struct Body<'a> {
            #[serde(borrow)]
            envelope: &'a RawValue,
        }

        let text = serde_json::from_slice::<Body<'_>>(body)?.envelope.get();
        let envelope: Self = serde_json::from_str(text)?;
        let Some(key) = key else { return Ok(envelope) };
        let signature = envelope.signature.as_deref().unwrap_or_default();
        if !signed_forms(text)?.iter().any(|form| key.has_signed(form, signature)) {
            return Err(EnvelopeError::BadSignature);
        }
        if (now - envelope.timestamp).abs() > MAX_CLOCK_SKEW {
            return Err(EnvelopeError::Stale);
        }
        Ok(envelope)
    }

    /// The unsigned answer to this envelope.
    pub fn reply(self, payload: Map<String, Value>) -> Self {
        Self {
            message_id: new_id(),
            correlation_id: Some(self.message_id),
            timestamp: OffsetDateTime::now_utc(),
            sender: self.receiver,
            receiver: self.sender,
            verb: self.verb,
            payload,
            key_id: None,
            signature: None,
        }
    }

    pub fn sign(&mut self, key: &Key) -> serde_json::Result<()> {
        self.key_id = Some(key.id().to_owned());
        let [form, ..] = signed_forms(&serde_json::to_string(self)?)?;
        self.signature = Some(key.sign(&form));
        Ok(())
    }
}

/// The texts that a signer may have signed: some fill in `key_id` only afterwards.
fn signed_forms(envelope: &str) -> serde_json::Result<[String; 3]> {
    let mut fields: Fields<'_> = serde_json::from_str(envelope)?;
    fields.remove("signature");
    let as_sent = canonical::object(&fields)?;
    fields.insert("key_id".to_owned(), RawValue::NULL);
    let with_null_key_id = canonical::object(&fields)?;
    fields.remove("key_id");
    Ok([as_sent, with_null_key_id, canonical::object(&fields)?])
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Made with Python's json and hmac modules: with `key_id` set, null and absent.
    const SIGNATURES: [&str; 3] = [
        "877dbf120b1d6b39d6366a1d475ce82975fd39810a9f72c940a2a0ca7c3477c6",
        "918f8e694762391cdf5dc21043225937eb5d1d61a12c0431f5bb7e96da76b9c6",
        "743c60312d6b1a5bf43b5c9a95d0864b5a473daf5ac0be522aa69295305fedbc",
    ];

    fn key() -> Key {
        Key::new("k1", "vector-secret-for-tests-only-0123456789")
    }

    fn body(signature: &str) -> String {
        format!(
            r#"{{"envelope": {{"message_id": "m-1", "correlation_id": null,
                "timestamp": "2026-01-15T04:00:00+00:00", "sender": "shopping_agent",
                "receiver": "merchant_agent", "verb": "quote",
                "payload": {{"sku": "SKU002", "qty": 2, "destination": "Hanoi"}},
                "key_id": "k1", "signature": "{signature}"}}}}"#
        )
    }

    fn open(body: &str, key: Option<&Key>, seconds_later: i64) -> Result<Envelope, EnvelopeError> {
        let now = OffsetDateTime::from_unix_timestamp(1_768_449_600 + seconds_later).unwrap();
        Envelope::open(body.as_bytes(), key, now)
    }

    #[test]
    fn python_signatures_verify_whenever_the_key_id_was_filled_in() {
        for signature in SIGNATURES {
            assert_eq!(open(&body(signature), Some(&key()), 0).unwrap().verb, "quote");
        }
    }

    #[test]
    fn a_changed_or_unsigned_envelope_is_refused_only_when_there_is_a_key() {
        let signed = body(SIGNATURES[0]);
        let added_field = signed.replace(r#""verb""#, r#""priority": 1, "verb""#);
        for body in [signed.replace("Hanoi", "Paris"), added_field, body(""), body("not hex")] {
            assert!(matches!(open(&body, Some(&key()), 0), Err(EnvelopeError::BadSignature)), "{body}");
            assert!(open(&body, None, 0).is_ok());
        }
    }

    #[test]
    fn a_signature_holds_for_five_minutes_either_side() {
        let signed = body(SIGNATURES[0]);
        for sign in [1, -1] {
            assert!(open(&signed, Some(&key()), sign * 300).is_ok());
            assert!(matches!(open(&signed, Some(&key()), sign * 301), Err(EnvelopeError::Stale)));
        }
    }

    #[test]
    fn a_signed_reply_goes_back_to_the_sender_and_verifies() {
        let mut reply = open(&body(""), None, 0).unwrap().reply(Map::new());
        reply.sign(&key()).unwrap();

        let body = serde_json::json!({"envelope": reply}).to_string();
        let reply = Envelope::open(body.as_bytes(), Some(&key()), reply.timestamp).unwrap();
        assert_eq!((&*reply.sender, &*reply.receiver), ("merchant_agent", "shopping_agent"));
        assert_eq!(reply.correlation_id.as_deref(), Some("m-1"));
    }
}
