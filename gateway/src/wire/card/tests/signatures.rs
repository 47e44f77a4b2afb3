use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256, PKCS_ECDSA_P384_SHA384, PKCS_ED25519, PKCS_RSA_SHA256};
use serde_json::{Value, json};

use super::{Offer, card, dialects, offer, recorded_cards, skills};
use crate::wire::card::{Signer, Verifier, canonical::Form, serve};

fn keys() -> (Signer, Verifier) {
    let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap();
    let signer = Signer::from_pem(key.serialize_pem().as_bytes(), Some("one")).unwrap();
    (signer, Verifier::from_bytes(key.public_key_pem().as_bytes()).unwrap())
}

fn signed_card(signer: &Signer) -> Value {
    serve(&Offer { signer: Some(signer), ..offer(&[&recorded_cards()[0]]) })
}

/// As an SDK would sign it.
fn signed_only_as(form: Form, signer: &Signer) -> Value {
    let mut served = signed_card(signer);
    assert_eq!(served["signatures"].as_array().unwrap().len(), Form::ALL.len());
    let index = Form::ALL.iter().position(|each| *each == form).unwrap();
    served["signatures"] = json!([served["signatures"][index]]);
    served
}

#[test]
fn each_kind_of_key_signs_cards_and_tokens() {
    for (kind, algorithm) in [
        (&PKCS_ECDSA_P256_SHA256, Algorithm::ES256),
        (&PKCS_ECDSA_P384_SHA384, Algorithm::ES384),
        (&PKCS_ED25519, Algorithm::EdDSA),
        (&PKCS_RSA_SHA256, Algorithm::RS256),
    ] {
        let key = KeyPair::generate_for(kind).unwrap();
        let signer = Signer::from_pem(key.serialize_pem().as_bytes(), None).unwrap();
        let served = card(signed_card(&signer));
        for public in [key.public_key_pem(), json!({"keys": [signer.jwk()]}).to_string()] {
            assert_eq!(Verifier::from_bytes(public.as_bytes()).unwrap().verify(&served), Ok(()), "{public}");
        }
        assert!(keys().1.verify(&served).is_err());

        let jwk: jsonwebtoken::jwk::Jwk = serde_json::from_value(signer.jwk()).unwrap();
        assert_eq!(signer.jwk()["kid"], jwk.thumbprint(jsonwebtoken::jwk::ThumbprintHash::SHA256).unwrap());
        let claims = json!({"exp": 99_999_999_999_u64});
        let (token, public) = (signer.jwt(&claims).unwrap(), DecodingKey::from_jwk(&jwk).unwrap());
        assert_eq!(
            jsonwebtoken::decode::<Value>(token, &public, &Validation::new(algorithm)).unwrap().claims,
            claims
        );
    }
}

#[test]
fn the_canonical_text_is_the_one_in_the_specification() {
    let example = json!({
        "name": "Example Agent", "description": "", "skills": [],
        "capabilities": {"streaming": false, "pushNotifications": false, "extensions": []},
    });
    assert_eq!(
        Form::Spec1.text(&Form::Spec1.covered(example.as_object().unwrap())).unwrap(),
        br#"{"capabilities":{"pushNotifications":false,"streaming":false},"description":"","name":"Example Agent","skills":[]}"#
    );
}

#[test]
fn unsigned_members_add_nothing_to_a_card_signed_as_1_0() {
    let (signer, verifier) = keys();
    let mut served = signed_only_as(Form::Sdk1, &signer);
    let before = card(served.clone());
    served["url"] = "http://other/added".into();
    served["supported_interfaces"] = json!([{"url": "http://other/added"}]);
    served["Skills"] = skills(&["added"]);
    let after = card(served.clone());
    assert_eq!(verifier.verify(&after), Ok(()));
    assert_eq!((&after.interfaces, &after.skills), (&before.interfaces, &before.skills));

    served["supportedInterfaces"][0]["transport"] = "HTTP+JSON".into();
    served["skills"].as_array_mut().unwrap().push(json!({"id": "added"}));
    assert!(verifier.verify(&card(served)).unwrap_err().contains("no signature"));
}

#[test]
fn a_card_signed_as_0_3_cannot_gain_interfaces() {
    let (signer, verifier) = keys();
    let mut served = signed_only_as(Form::Python03, &signer);
    assert!(verifier.verify(&card(served.clone())).unwrap_err().contains("does not cover"));
    served.as_object_mut().unwrap().remove("supportedInterfaces");
    assert_eq!(verifier.verify(&card(served.clone())), Ok(()));

    served.as_object_mut().unwrap().remove("protocolVersion");
    let versionless = card(served);
    assert_eq!(dialects(&versionless).len(), 3);
    assert!(verifier.verify(&versionless).unwrap_err().contains("does not cover"));
}

#[test]
fn unsigned_cards_and_unusable_keys_are_refused() {
    assert_eq!(keys().1.verify(&recorded_cards()[1]).unwrap_err(), "the card is not signed");
    let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P521_SHA512).unwrap();
    assert!(Signer::from_pem(key.serialize_pem().as_bytes(), None).err().unwrap().contains("P-256"));
    assert!(
        Signer::from_pem(key.public_key_pem().as_bytes(), None)
            .err()
            .unwrap()
            .contains("no unencrypted private")
    );
    for (keys, cause) in [
        (key.serialize_pem().as_str(), "private key"),
        ("{", "not JSON"),
        ("", "found no"),
        (r#"{"keys": [{"kty": "oct", "k": "AAAA"}]}"#, "found no"),
        ("-----BEGIN PUBLIC KEY-----\nAAAA\n-----END PUBLIC KEY-----", "block 1"),
    ] {
        assert!(Verifier::from_bytes(keys.as_bytes()).err().unwrap().contains(cause), "{cause}");
    }
}
