//! Signed envelopes.

use serde_json::Value;

use super::calls::{assert_nothing_unseen, decoded};
use crate::wire::path::Binding;

/// The signed text is all of the envelope but its signature, and translation adds nothing unseen.
pub fn envelopes(bytes: &[u8]) {
    let Some(call) = decoded(&Binding::Envelope, bytes).pop() else { return };
    assert_nothing_unseen(&call);
    // serde_json cannot hold every number.
    let Ok(mut body) = serde_json::from_slice::<Value>(&call.body) else { return };
    assert_eq!(body.as_object().unwrap().len(), 1);
    let envelope = body["envelope"].as_object_mut().unwrap();
    assert_eq!(envelope["verb"].as_str(), call.skill.as_deref());
    assert_eq!(envelope["sender"].as_str(), call.sender.as_deref());
    assert_eq!(envelope["message_id"].as_str(), call.message_id.as_deref());

    envelope.remove("signature");
    let forms = call.seal.as_ref().unwrap().signed_forms().map(|pieces| pieces.concat());
    let read = |text: &[u8]| serde_json::from_slice::<Value>(text).unwrap();
    assert_eq!(read(&forms[0]).as_object().unwrap(), envelope);
    if envelope.contains_key("key_id") {
        envelope["key_id"] = Value::Null;
        assert_eq!(read(&forms[1]).as_object().unwrap(), envelope);
        envelope.remove("key_id");
        assert_eq!(read(&forms[2]).as_object().unwrap(), envelope);
    }
}
