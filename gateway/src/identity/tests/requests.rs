//! API keys, signed requests, and how credentials combine.

use super::*;
use crate::identity::{Certificate, Credentials, sign};

const KEYS: &str = "{anonymous: true, mtls: [{san: shop.test, caller: shop}],
  hmac: [{key_id: k1, secret: one, caller: shop},
         {key_id: old, secret: two, caller: shop, expires: '2026-01-15T04:00:01Z'}],
  api_keys: [{key: shop-key, caller: shop, expires: '2026-01-15T04:00:01Z'},
             {sha256: BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD, caller: ops}]}";

async fn signed(
    id: &str,
    secret: &str,
    time: u64,
    api_key: Option<&str>,
    now: u64,
) -> Result<Arc<Caller>, Refusal> {
    let signature = sign(secret.as_bytes(), &[format!("{time}\nPOST\n/a2a?x=1\n{{}}").as_bytes()]);
    let time = time.to_string();
    let mut pairs = vec![("x-a2a-key-id", id), ("x-a2a-timestamp", &time), ("x-a2a-signature", &signature)];
    pairs.extend(api_key.map(|key| ("x-api-key", key)));
    call(&authenticator(KEYS), &pairs, now).await
}

#[test]
fn signing_matches_rfc_4231() {
    let expected = "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843";
    assert_eq!(sign(b"Jefe", &[b"what do ya want ", b"for nothing?"]), expected);
}

#[tokio::test]
async fn api_keys_work_by_value_or_digest_until_they_expire() {
    let gate = authenticator(KEYS);
    assert_eq!(&*call(&gate, &[("x-api-key", "abc")], NOW).await.unwrap().name, "ops");
    assert_eq!(&*call(&gate, &[("x-api-key", "shop-key")], NOW).await.unwrap().name, "shop");
    assert_refused(
        call(&gate, &[("x-api-key", "shop-key")], NOW + 1).await,
        Reason::InvalidApiKey,
        "expired",
    );
    assert_refused(call(&gate, &[("x-api-key", "abd")], NOW).await, Reason::InvalidApiKey, "not known");
}

#[tokio::test]
async fn a_signature_is_good_for_five_minutes_either_way() {
    for time in [NOW - 300, NOW + 300] {
        assert_eq!(&*signed("k1", "one", time, None, NOW).await.unwrap().name, "shop");
    }
    for time in [0, NOW - 301, NOW + 301, u64::MAX] {
        assert_refused(signed("k1", "one", time, None, NOW).await, Reason::StaleSignature, "clock");
    }
}

#[tokio::test]
async fn unknown_expired_and_wrong_keys_get_one_refusal() {
    assert!(signed("old", "two", NOW, None, NOW).await.is_ok());
    let wrong = signed("k1", "two", NOW, Some("abc"), NOW).await.unwrap_err();
    assert_eq!(wrong.reason, Reason::InvalidSignature);
    for id in ["old", "k9"] {
        assert_eq!(signed(id, "two", NOW, None, NOW + 1).await.unwrap_err().to_string(), wrong.to_string());
    }
}

#[tokio::test]
async fn a_signature_counts_only_once_the_body_has_matched() {
    let gate = authenticator(KEYS);
    let (time, signature) = (NOW.to_string(), sign(b"one", &[format!("{NOW}\nGET\n/\n").as_bytes()]));
    let pairs = [("x-a2a-key-id", "k1"), ("x-a2a-timestamp", &time), ("x-a2a-signature", &signature)];
    let mut credentials = gate.check_headers(&headers(&pairs), NOW).await.unwrap();
    assert!(gate.check_body(&mut credentials, "GET", "/", b"x").is_err());
    assert_refused(gate.identify(&credentials, None, NOW), Reason::InvalidSignature, "not verified");
    assert_eq!(credentials.signed_at(), None);
    gate.check_body(&mut credentials, "GET", "/", b"").unwrap();
    assert_eq!(credentials.signed_at(), Some(NOW));
    assert_refused(call(&gate, &pairs[1..], NOW).await, Reason::InvalidSignature, "needs X-A2A-Key-Id");
}

#[tokio::test]
async fn several_credentials_must_agree() {
    assert!(signed("k1", "one", NOW, Some("shop-key"), NOW).await.is_ok());
    assert_refused(signed("k1", "one", NOW, Some("abc"), NOW).await, Reason::ConflictingCredentials, "two");
    assert_refused(signed("k1", "one", NOW, Some("bad"), NOW).await, Reason::InvalidApiKey, "not known");
    let twice = call(&authenticator(KEYS), &[("x-api-key", "abc"); 2], NOW).await;
    assert_refused(twice, Reason::ConflictingCredentials, "repeated");
}

#[tokio::test]
async fn an_unconfigured_kind_is_bad_unless_an_agent_takes_credentials() {
    let strict = authenticator("{anonymous: true}");
    let lax =
        Authenticator::new(&policy_with("{anonymous: true}", "forward_credentials: true"), "", None).unwrap();
    for (pair, reason) in [
        (("authorization", "Bearer x"), Reason::InvalidToken),
        (("authorization", "Basic eA=="), Reason::InvalidToken),
        (("x-api-key", "x"), Reason::InvalidApiKey),
        (("x-a2a-signature", "x"), Reason::InvalidSignature),
    ] {
        assert_refused(call(&strict, &[pair], NOW).await, reason, "not accepted");
        assert_eq!(&*call(&lax, &[pair], NOW).await.unwrap().name, "anonymous");
    }
}

#[tokio::test]
async fn a_credential_comes_before_a_certificate_and_that_before_anonymous() {
    let certificate = |sans: &[&str]| Certificate {
        thumbprint: String::new(),
        sans: sans.iter().map(|san| (*san).into()).collect(),
        subject: String::new(),
        issuer: String::new(),
        serial: String::new(),
        expires: NOW as i64,
    };
    let (gate, none) = (authenticator(KEYS), Credentials::default());
    let name = |credentials, sans, now| gate.identify(credentials, Some(&certificate(sans)), now).unwrap();
    let ops = gate.check_headers(&headers(&[("x-api-key", "abc")]), NOW).await.unwrap();
    assert_eq!(&*name(&ops, &["shop.test"], NOW).name, "ops");
    assert_eq!(&*name(&none, &["urn:a", "shop.test"], NOW).name, "shop");
    assert_eq!(&*name(&none, &["urn:a", "b.test"], NOW).name, "cert:urn:a");
    assert_eq!(&*name(&none, &["shop.test"], NOW + 1).name, "anonymous");
    let long = certificate(&[&"a".repeat(513)]);
    assert_refused(gate.identify(&none, Some(&long), NOW), Reason::MissingCredentials, "512 bytes");

    let closed = authenticator("{api_keys: [{key: abc, caller: ops}]}");
    assert!(!closed.may_identify(&none, Some(&long)));
    assert!(closed.may_identify(&none, Some(&certificate(&["urn:a"]))));
    assert_refused(closed.identify(&none, None, NOW), Reason::MissingCredentials, "X-API-Key");
    assert_eq!(
        closed.challenges.for_refusal(&Reason::MissingCredentials.because(""), "/", false).unwrap(),
        r#"ApiKey realm="a2a-gateway""#
    );
}
