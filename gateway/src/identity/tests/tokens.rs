//! Algorithms and claims.

use aws_lc_rs::{rand::SystemRandom, rsa, signature as scheme};

use super::*;

const SHARED: &str = "{jwt: [{name: idp, issuer: me, audience: a2a, secret: one},
                             {name: staff, issuer: me, audience: inner, secret: one}]}";

fn hs256(header: &Value, claims: &Value) -> String {
    token(header, claims, |text| hex::decode(crate::identity::sign(b"one", &[text])).unwrap())
}

fn with_claim(name: &str, value: Option<Value>) -> String {
    let mut claims = claims("me");
    match value {
        Some(value) => claims[name] = value,
        None => drop(claims.as_object_mut().unwrap().remove(name)),
    }
    hs256(&json!({"alg": "HS256"}), &claims)
}

fn from_file(keys: &[Value]) -> Result<Authenticator, policy::Problem> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, json!({"keys": keys}).to_string()).unwrap();
    let auth = format!("{{jwt: [{{name: idp, issuer: me, audience: a2a, jwks_file: {:?}}}]}}", file.path());
    Authenticator::new(&policy_with(&auth, ""), "", None)
}

#[tokio::test]
async fn each_algorithm_verifies_with_its_own_key_only() {
    let (random, ed) = (SystemRandom::new(), EdKey::new("ed"));
    let (mut keys, mut tokens) = (vec![json!("junk"), json!({"kty": "RSA"}), ed.jwk()], vec![ed.token("me")]);
    let pair = rsa::KeyPair::generate(rsa::KeySize::Rsa2048).unwrap();
    let public = rsa::PublicKeyComponents::<Vec<u8>>::from(pair.public_key());
    keys.push(json!({"kty": "RSA", "kid": "rsa", "n": encode([&[0], &public.n[..]].concat()), "e": "AQAB"}));
    for (name, padding) in [
        ("RS256", &scheme::RSA_PKCS1_SHA256),
        ("RS384", &scheme::RSA_PKCS1_SHA384),
        ("RS512", &scheme::RSA_PKCS1_SHA512),
        ("PS256", &scheme::RSA_PSS_SHA256),
        ("PS384", &scheme::RSA_PSS_SHA384),
        ("PS512", &scheme::RSA_PSS_SHA512),
    ] {
        tokens.push(token(&json!({"alg": name, "kid": "rsa"}), &claims("me"), |text| {
            let mut signature = vec![0; 256];
            pair.sign(padding, &random, text, &mut signature).unwrap();
            signature
        }));
    }
    for (name, curve, method) in [
        ("ES256", "P-256", &scheme::ECDSA_P256_SHA256_FIXED_SIGNING),
        ("ES384", "P-384", &scheme::ECDSA_P384_SHA384_FIXED_SIGNING),
        ("ES512", "P-521", &scheme::ECDSA_P521_SHA512_FIXED_SIGNING),
    ] {
        let pair = scheme::EcdsaKeyPair::generate(method).unwrap();
        let point = &pair.public_key().as_ref()[1..];
        let (x, y) = point.split_at(point.len() / 2);
        keys.push(json!({"kty": "EC", "crv": curve, "kid": name, "x": encode(x), "y": encode(y)}));
        let sign = |text: &[u8]| pair.sign(&random, text).unwrap().as_ref().into();
        tokens.push(token(&json!({"alg": name}), &claims("me"), sign));
    }
    keys.push(json!({"kty": "oct", "kid": "oct", "k": encode("one")}));

    let gate = from_file(&keys).unwrap();
    for token in tokens {
        assert_eq!(&*present(&gate, &token, NOW).await.unwrap().name, "idp:ann");
        let other_claims = with_claim("sub", Some(json!("bob")));
        let mut parts: Vec<_> = token.split('.').collect();
        parts[1] = other_claims.split('.').nth(1).unwrap();
        assert_refused(present(&gate, &parts.join("."), NOW).await, Reason::InvalidToken, "does not match");
    }
    for (header, words) in [
        (json!({"alg": "HS256", "kid": "rsa"}), "does not fit"),
        (json!({"alg": "ES256", "kid": "ES384"}), "does not fit"),
        (json!({"alg": "HS256", "kid": "oct"}), "no key"),
        (json!({"alg": "none"}), "not accepted"),
        (json!({"alg": "RS256", "crit": ["b64"]}), "crit"),
    ] {
        assert_refused(
            present(&gate, &hs256(&header, &claims("me")), NOW).await,
            Reason::InvalidToken,
            words,
        );
    }
}

#[test]
fn a_file_whose_keys_are_all_for_other_uses_is_a_problem() {
    for (name, value) in [("use", json!("enc")), ("alg", json!("RS256")), ("key_ops", json!(["encrypt"]))] {
        let mut key = EdKey::new("a").jwk();
        key[name] = value;
        assert!(from_file(&[key]).err().unwrap().message.contains("no usable signing key"));
    }
}

#[tokio::test]
async fn bad_or_missing_claims_are_named() {
    let gate = authenticator(SHARED);
    for (name, wrong, words) in [
        ("iss", json!("you"), "issuer"),
        ("aud", json!(["other"]), "audience"),
        ("exp", json!("tomorrow"), "expir"),
        ("exp", json!(NOW - 30), "expir"),
        ("sub", json!(""), "`sub`"),
        ("sub", json!("a".repeat(513)), "`sub`"),
    ] {
        for value in [Some(wrong), None] {
            assert_refused(present(&gate, &with_claim(name, value), NOW).await, Reason::InvalidToken, words);
        }
    }
    for start in [json!(NOW + 31), json!("soon")] {
        assert_refused(
            present(&gate, &with_claim("nbf", Some(start)), NOW).await,
            Reason::InvalidToken,
            "nbf",
        );
    }
    assert!(present(&gate, &with_claim("nbf", Some(json!(NOW + 30))), NOW).await.is_ok());
    for junk in ["", ".", "..", "a.b.c", "e30.e30.e30.e30", "W10.W10.", "é.é.é"] {
        assert_refused(present(&gate, junk, NOW).await, Reason::InvalidToken, "well-formed");
    }
}

#[tokio::test]
async fn the_audience_picks_the_entry_and_scopes_are_split() {
    let gate = authenticator(SHARED);
    let staff = present(&gate, &with_claim("aud", Some(json!(["x", "inner"]))), NOW).await.unwrap();
    assert_eq!(&*staff.name, "staff:ann");
    for (name, value) in [("scope", json!("a  b")), ("scp", json!(["a", "b"]))] {
        assert_eq!(present(&gate, &with_claim(name, Some(value)), NOW).await.unwrap().scopes, ["a", "b"]);
    }
}

#[tokio::test]
async fn a_token_is_cached_until_it_expires_or_the_policy_changes() {
    let (gate, token) = (authenticator(SHARED), with_claim("jti", None));
    let first = present(&gate, &token, NOW).await.unwrap();
    assert!(Arc::ptr_eq(&first, &present(&gate, &token, NOW + 89).await.unwrap()));
    assert_refused(present(&gate, &token, NOW + 90).await, Reason::InvalidToken, "expired");
    let next = Authenticator::new(&policy_with(&SHARED.replace("one", "two"), ""), "", Some(&gate)).unwrap();
    assert_refused(present(&next, &token, NOW).await, Reason::InvalidToken, "does not match");
}
