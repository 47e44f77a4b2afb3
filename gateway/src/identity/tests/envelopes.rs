//! Envelopes that other implementations have signed.

use serde_json::Value;

use crate::{
    base::refusal::Reason,
    identity::{Authenticator, Credentials},
    policy,
    wire::decode::tests::request,
};

#[test]
fn envelope_vectors_verify_exactly_when_they_are_valid() {
    const NOW: u64 = 1_768_449_600;
    let vectors: Value =
        serde_json::from_str(include_str!("../../../testdata/envelope-vectors.json")).unwrap();
    let policy = serde_json::json!({
        "version": 1,
        "listeners": [{"address": "127.0.0.1:0"}],
        "auth": {"hmac": [{"key_id": vectors["key_id"], "secret": vectors["secret"], "caller": "shopping_agent"}]},
        "agents": {"a": {"endpoints": ["http://127.0.0.1:1"]}},
    });
    let auth = Authenticator::new(&policy::from_text("policy.yaml", &policy.to_string()).unwrap(), "", None)
        .unwrap();
    let cases = vectors["cases"].as_array().unwrap();
    assert_eq!(cases.len(), 14);
    for case in cases {
        let call = request("POST", "/a2a/messages", case["body"].as_str().unwrap()).unwrap();
        let (seal, sender) = (call.seal.unwrap(), call.sender.unwrap());
        let check = |now| {
            auth.check_envelope(&mut Credentials::default(), &seal, &sender, now).map_err(|it| it.reason)
        };
        if case["valid"] == true {
            let signed = case["signed_text"].as_str().unwrap().as_bytes();
            assert!(seal.signed_forms().iter().any(|form| form.concat() == signed), "{}", case["name"]);
            assert_eq!([NOW, NOW + 300, NOW + 301].map(check), [Ok(()), Ok(()), Err(Reason::StaleSignature)]);
        } else {
            assert_eq!(check(NOW), Err(Reason::InvalidSignature), "{}", case["name"]);
        }
    }
}
