//! Signed requests and signed envelopes, written from the documented formats.

use std::fmt;

use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::Sha256;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use crate::with;

/// Unix seconds.
pub fn now() -> i64 {
    OffsetDateTime::now_utc().unix_timestamp()
}

#[derive(Clone)]
pub struct HmacKey {
    pub id: String,
    pub secret: String,
    pub caller: String,
}

impl HmacKey {
    pub fn of(caller: &str) -> Self {
        let secret = format!("{caller}-hmac-secret-for-tests-0123456789");
        Self { id: format!("{caller}-key"), secret, caller: caller.to_owned() }
    }

    pub fn sign(&self, text: &str) -> String {
        let mac = Hmac::<Sha256>::new_from_slice(self.secret.as_bytes()).unwrap();
        hex::encode(mac.chain_update(text).finalize().into_bytes())
    }

    /// The headers of a signed request.
    pub fn headers(&self, time: i64, method: &str, path: &str, body: &str) -> [(&'static str, String); 3] {
        [
            ("x-a2a-key-id", self.id.clone()),
            ("x-a2a-timestamp", time.to_string()),
            ("x-a2a-signature", self.sign(&format!("{time}\n{method}\n{path}\n{body}"))),
        ]
    }

    /// A signed envelope from this key's caller to `shop`.
    pub fn envelope(&self, message_id: &str, verb: &str) -> Envelope {
        let fields = json!({
            "message_id": message_id,
            "correlation_id": null,
            "sender": self.caller,
            "receiver": "shop",
            "verb": verb,
            "payload": {"sku": "SKU002", "qty": 2},
            "key_id": self.id,
        });
        Envelope(fields).dated(now()).signed(self)
    }
}

/// An envelope's fields. A change does not renew the signature.
#[derive(Clone)]
pub struct Envelope(pub Value);

impl Envelope {
    pub fn set(self, path: &str, value: impl Into<Value>) -> Self {
        Self(with(self.0, path, value))
    }

    pub fn dated(self, time: i64) -> Self {
        self.set("timestamp", OffsetDateTime::from_unix_timestamp(time).unwrap().format(&Rfc3339).unwrap())
    }

    pub fn without(mut self, field: &str) -> Self {
        self.0.as_object_mut().unwrap().remove(field);
        self
    }

    pub fn signed(self, key: &HmacKey) -> Self {
        let mut unsigned = self.without("signature");
        unsigned.0.sort_all_objects();
        let signature = key.sign(&ascii_only(&unsigned.0.to_string()));
        unsigned.set("signature", signature)
    }
}

impl fmt::Display for Envelope {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        json!({"envelope": self.0}).fmt(formatter)
    }
}

/// Escapes as Python's `json.dumps` does.
fn ascii_only(json: &str) -> String {
    let escape = |unit: u16| match u8::try_from(unit) {
        Ok(byte) if byte < 0x7f => char::from(byte).to_string(),
        _ => format!("\\u{unit:04x}"),
    };
    json.encode_utf16().map(escape).collect()
}
